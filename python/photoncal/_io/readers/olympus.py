"""Olympus's OIB, OIF and OIR."""

import functools
import re
import sys
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._base.header import recorded
from photoncal._io.readers.frames import Place, channels_of, scene_of_frames
from photoncal._io.readers.units import to_microns
from photoncal._io.scene import Scene, no_whole_frame, spacing
from photoncal._io.selection import Selection

# Each frame is a TIFF such as s_C001Z002T003.tif. Those with R in their names are references and regions.
FRAME_NAME = re.compile(r"s_((?:[CZTL]\d+)+)\.tif")
# Wavelengths have detectors of their own.
OIR_AXES = {**{axis: axis for axis in "TZCSYX"}, "L": "C"}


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
    first = file.asarray(next(iter(frames.values())))
    reference = file.mainfile.get("Reference Image Parameter", {})
    channels = [file.mainfile.get(f"Channel {number} Parameters", {}) for number, _ in channels_of(frames)]
    steps = {
        axis: to_microns(reference.get(f"{side}ConvertValue"), reference.get(f"{side}Unit"))
        for axis, side in (("X", "Width"), ("Y", "Height"))
    }
    return [
        replace(
            scene_of_frames(frames, file.asarray, first.shape, first.dtype),
            channel_names=tuple(str(channel.get("CH Name", "")) for channel in channels),
            headers=(recorded(bit_depth=reference.get("ValidBitCounts")),),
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

    @functools.cache
    def whole() -> Pixels:
        """The reader gives all frames or none, so they go to a temporary file."""
        return np.asarray(file.asarray(out="memmap"))

    stack.callback(whole.cache_clear)
    shape = tuple(file.sizes.values())
    return [
        Scene(
            axes="".join(OIR_AXES.get(axis, "U") for axis in file.sizes),
            shape=shape,
            dtype=file.dtype,
            read=lambda box: np.array(whole()[box]),
            channel_names=tuple(map(str, file.coords.get("C", ()))),
            headers=(recorded(bit_depth=file.bitspersample),),
            spacing=spacing(**file.coord_scales),
            files=tuple(map(Path, file.companion_files)),
        )
    ]
