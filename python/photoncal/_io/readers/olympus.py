"""Olympus's OIB, OIF and OIR."""

import io
import math
import re
import sys
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from photoncal._base import CalibrationError, Pixels, require
from photoncal._base.header import recorded
from photoncal._io.readers.frames import Place, channels_of, scene_of_frames
from photoncal._io.readers.origin import date_in, named
from photoncal._io.readers.tiff import check_first_page
from photoncal._io.readers.units import to_microns
from photoncal._io.scene import (
    Scene,
    check_frame_count,
    cut_short,
    no_whole_frame,
    page_chunks,
    paged,
    spacing,
)
from photoncal._io.selection import Selection

# Each frame is a TIFF such as s_C001Z002T003.tif. Those with R in their names are references and regions.
FRAME_NAME = re.compile(r"s_((?:[CZTL]\d+)+)\.tif")
# Wavelengths have detectors of their own.
OIR_AXES = {**{axis: axis for axis in "TZCSYX"}, "L": "C"}
OIB_SETTINGS = ("AnalogPMTVoltage", "AnalogPMTGain", "AnalogPMTOffset", "PMTDetectingMode")


def open_oib(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """An OIB is one file. An OIF has the same parts in a folder beside it."""
    oiffile = require("oiffile", extra="formats", purpose="Reading OIB and OIF")
    if path.suffix.lower() == ".oif" and not Path(f"{path}.files").is_dir():
        raise CalibrationError(f"its images lie in the folder {path.name}.files, which is missing")
    file = stack.enter_context(oiffile.OifFile(path))
    frames: dict[Place, str] = {}
    for name in file.glob():
        if found := FRAME_NAME.fullmatch(re.split(r"[/\\]", name)[-1]):
            at = defaultdict(int, {axis: int(n) for axis, n in re.findall(r"(\D)(\d+)", found[1])})
            frames[Place(0, at["T"], at["Z"], (at["C"], at["L"]))] = name
    if not frames:
        raise no_whole_frame()

    def read(name: str) -> Pixels:
        with file.open_file(name) as part, tifffile.TiffFile(io.BytesIO(part.read())) as tiff:
            check_first_page(tiff)
            return tiff.pages.first.asarray()

    first = read(next(iter(frames.values())))
    reference = file.mainfile.get("Reference Image Parameter", {})
    common = file.mainfile.get("Acquisition Parameters Common", {})
    averaged = common.get("IntegrationCount") if "Kalman" in str(common.get("IntegrationType")) else None
    channels = [file.mainfile.get(f"Channel {number} Parameters", {}) for number, _ in channels_of(frames)]
    headers = tuple(
        recorded(
            bit_depth=reference.get("ValidBitCounts"),
            averaged=averaged,
            settings={key: channel.get(key) for key in OIB_SETTINGS},
            # This name, such as CHS1, is the hardware's. The dye's is kept apart.
            instrument=named(common.get("Acquisition Device"), name)
            if (name := channel.get("CH Name"))
            else "",
            acquired=date_in(common.get("ImageCaputreDate"), "%Y-%m-%d %H:%M:%S"),  # so spelt
        )
        for channel in channels
    )
    steps = {
        axis: to_microns(reference.get(f"{side}ConvertValue"), reference.get(f"{side}Unit"))
        for axis, side in (("X", "Width"), ("Y", "Height"))
    }
    return [
        replace(
            scene_of_frames(frames, read, first.shape, first.dtype),
            channel_names=tuple(str(channel.get("CH Name", "")) for channel in channels),
            headers=headers,
            spacing=spacing(**steps),
            files=() if file.is_oib else (Path(f"{path}.files"),),
        )
    ]


def open_oir(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    if sys.version_info < (3, 12):
        raise CalibrationError(
            "OIR's reader needs Python 3.12 or later; use that, or export the file as OIB or TIFF"
        )
    oirfile = require("oirfile", extra="formats", purpose="Reading OIR")
    file = stack.enter_context(oirfile.OirFile(path))
    if not {"Y", "X"} <= file.sizes.keys():
        raise CalibrationError("it holds a map or a line scan, but no image")

    shape, paths = tuple(file.sizes.values()), [path, *map(Path, file.companion_files)]
    check_frame_count(claimed := math.prod(shape[:-2]))
    frames, present = _whole_frames(file), np.zeros((*shape[:-2], 1, 1), bool)
    if not frames:
        raise no_whole_frame()
    for index in frames:
        present[index] = True

    def read_page(index: tuple[int, ...]) -> Pixels:
        parts = [np.fromfile(paths[n], np.uint8, size, offset=offset) for n, offset, size in frames[index]]
        return np.frombuffer(b"".join(parts), file.dtype, math.prod(shape[-2:]))

    return [
        Scene(
            axes="".join(OIR_AXES.get(axis, "U") for axis in file.sizes),
            shape=shape,
            dtype=file.dtype,
            read=paged(shape, 2, read_page),
            chunks=page_chunks(shape, 2),
            present=None if present.all() else present,
            channel_names=tuple(map(str, file.coords.get("C", ()))),
            headers=(recorded(bit_depth=file.bitspersample),),
            spacing=spacing(**file.coord_scales),
            findings=() if present.all() else (cut_short(len(frames), claimed),),
            files=tuple(paths[1:]),
        )
    ]


def _whole_frames(file: Any) -> dict[tuple[int, ...], list[tuple[int, int, int]]]:
    """For each frame's index, its pieces: the number of a file, a place in that, and a size.

    The reader's public side gives all frames or none, with zeros for those that a stopped recording lacks.
    """
    limits = [file.filesize, *(Path(name).stat().st_size for name in file.companion_files)]
    needed = file.sizes["Y"] * file.sizes["X"] * file.dtype.itemsize
    channels, firsts = file._get_ordered_channel_guids(), [first for first, _ in file._axis_extents]
    frames = {}
    for (*steps, channel), pieces in file._pixel_map.items():
        at = {axis: step - first for axis, step, first in zip("TLZ", steps, firsts, strict=True)}
        inside = all(offset + size <= limits[n] for n, offset, size in pieces)
        if inside and sum(size for _, _, size in pieces) >= needed:
            frames[tuple(at.get(axis, channels.index(channel)) for axis in file.dims[:-2])] = pieces
    return frames
