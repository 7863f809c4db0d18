"""Nikon's ND2."""

import math
import re
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from photoncal._base import CalibrationError, require
from photoncal._base.header import Header, as_number, recorded
from photoncal._io.readers.multiplication import is_em_amplifier
from photoncal._io.readers.origin import DAY, corner_of, date_after, named
from photoncal._io.readers.units import duration, to_seconds
from photoncal._io.room import BoundedFile
from photoncal._io.scene import Scene, check_frame_count, cut_short, keep_pages, page_chunks, paged, spacing
from photoncal._io.selection import Selection

STEPS = {"Denoise.ai": "denoising", "Clarify.ai": "deblurring"}
SETTINGS = ("Binning", "Conversion Gain", "Scan Mode", "PMT HV", "PMT Offset", "Scan Speed")
# Each camera's driver has its own names for the rest. A readout time depends on the region.
READOUT = re.compile(r"(?m)^ *((?!.*Time)[\w ]{0,20}(?:Readout|Gain|Sensitivity)[\w ]{0,20}):")
# A scanner's detector, and its settings. One for transmitted light has no laser.
DETECTOR = re.compile(r"(\w+)\t(?:\{Laser Wavelength\}[^\n]*\n\s*)?\{PMT HV\}[^\n]*")
UNIX_JULIAN_DAY = 2440587.5


class _Device(NamedTuple):
    """What the binary metadata says of the camera or scanner that took a channel."""

    name: str = ""
    corner: tuple[int, int] | None = None
    place: int = 0  # of the channel, among those that it took at once
    channels: int = 1


UNKNOWN_DEVICE = _Device()


def open_nd2(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    nd2 = require("nd2", extra="formats", purpose="Reading ND2")
    file = stack.enter_context(nd2.ND2File(stack.enter_context(BoundedFile(path))))
    try:
        sizes = dict(file.sizes)
    except ValueError as error:
        raise CalibrationError(
            "the index at the end of the file is missing, so it is cut short or still being written; "
            "ND2 cannot be read until it is complete"
        ) from error
    shape = tuple(sizes.values())
    page_axes = sum(axis in "CYXS" for axis in sizes)
    outer = shape[:-page_axes]
    claimed, whole = math.prod(outer), file.attributes.sequenceCount
    check_frame_count(claimed)
    # A run that was stopped early keeps its planned shape, and nd2 would fill the rest with zeros.
    kept, present = keep_pages(shape, page_axes, whole)
    scene = Scene(
        axes="".join(axis if axis in "TZPCSYX" else "?" for axis in sizes),
        shape=kept,
        dtype=file.dtype,
        read=paged(
            shape, page_axes, lambda at: file.read_frame(np.ravel_multi_index(at, outer) if at else 0)
        ),
        chunks=page_chunks(shape, page_axes),
        present=present,
        channel_names=tuple(c.channel.name for c in getattr(file.metadata, "channels", None) or ()),
        spacing=_spacing(file),
        headers=_headers(file),
        findings=(cut_short(whole, claimed),) if whole < claimed else (),
    )
    return [scene]


def _spacing(file: Any) -> dict[str, float]:
    channels = getattr(file.metadata, "channels", None)
    known = channels[0].volume.axesCalibrated if channels else (False,) * 3
    steps = {
        a: size for a, size, calibrated in zip("XYZ", file.voxel_size(), known, strict=True) if calibrated
    }
    # The period is 0 where frames were taken as fast as possible.
    loops = (loop.parameters for loop in file.experiment if loop.type == "TimeLoop")
    period = next((loop.periodMs or loop.periodDiff.avg for loop in loops), None)
    return spacing(**steps, T=to_seconds(period, "ms"))


def _headers(file: Any) -> tuple[Header, ...]:
    text = file.text_info.get("description", "")
    planes = re.split(r"Plane #\d+:", text)[1:] or [text]
    name = re.search(r"Camera Name: *([^\r\n]*)", text)
    # Without the binary metadata, any two channels may be from two cameras.
    devices = [_Device(name[1] if name else "", None, n, file.sizes.get("C", 1)) for n in range(len(planes))]
    start = None
    with suppress(AttributeError, KeyError, TypeError):  # old files have none of this
        # The reader has decoded it by now. Its public side lacks the cameras, or decodes everything again.
        raw = file._rdr._cached_raw_metadata()
        start = date_after((as_number(raw.get("dTimeAbsolute")) - UNIX_JULIAN_DAY) * DAY)
        if len(found := _devices(raw["sPicturePlanes"], (file.sizes["Y"], file.sizes["X"]))) == len(planes):
            devices = found
    bits = file.attributes.bitsPerComponentSignificant
    return tuple(header_of(plane, bits, device, start) for plane, device in zip(planes, devices, strict=True))


def _devices(planes: Any, shape: tuple[int, int]) -> list[_Device]:
    setups = [plane["uiSampleIndex"] for plane in planes["sPlaneNew"].values()]
    cameras = [planes["sSampleSetting"][f"a{setup}"]["pCameraSetting"] for setup in setups]
    return [
        _Device(
            camera["CameraUserName"], _corner(camera, shape), setups[:n].count(setup), setups.count(setup)
        )
        for n, (setup, camera) in enumerate(zip(setups, cameras, strict=True))
    ]


def _corner(camera: Any, shape: tuple[int, int]) -> tuple[int, int] | None:
    with suppress(KeyError, TypeError):
        chosen, form = camera["FormatQuality"]["rectSensorUser"], camera["FormatQuality"]["fmtDesc"]
        box = chosen if chosen["right"] else form["rectSensorSource"]
        size = box["bottom"] - box["top"], box["right"] - box["left"]
        return corner_of((box["top"], box["left"]), size, shape, (form["dBinningY"], form["dBinningX"]))
    return None


def header_of(
    text: str, bit_depth: int, device: _Device = UNKNOWN_DEVICE, start: datetime | None = None
) -> Header:
    """From one channel's part of the description, in which confocal settings have braces."""
    text = re.sub(r"\t\{Scan Speed\}[^\n]*", "", text)  # those of the stimulation
    detectors = list(DETECTOR.finditer(text))
    own = detectors[device.place] if device.place < len(detectors) == device.channels else None
    if own:
        text = f"{DETECTOR.sub('', text)}\n{own[0]}"

    def setting(name: str) -> str:
        found = re.findall(rf"\b{re.escape(name)}}}?: *([^\t\r\n]*)", text)
        return found[0].strip() if len(set(found)) == 1 else ""  # or else it lists every detector's

    mode, count = setting("Line Average Mode"), setting("Line Average/Integrate Count")
    readout = READOUT.findall(text.partition("Microscope Settings")[0])
    scans = bool(detectors) or "Laser Scan" in setting("Modality")
    # Channels that were taken at once are from two cameras, or from two parts of one sensor.
    camera = not scans and bool(setting("Exposure")) and device.channels == 1
    return recorded(
        processing=[
            f"{step} ({name})" for name, step in STEPS.items() if re.search(rf"(?i){name}:? ON\b", text)
        ],
        averaged=count if mode == "Average" else None,
        summed=count if mode == "Integrate" else None,
        bit_depth=bit_depth,
        em_gain=setting("Multiplier") if is_em_amplifier(setting("Readout Mode")) else None,
        settings={name: setting(name) for name in (*SETTINGS, *readout)},
        exposure=duration(setting("Exposure")),
        instrument=named(device.name, own[1]) if own else device.name if camera else "",
        camera=camera,
        acquired=start,
        corner=device.corner if camera else None,
    )
