"""Leica's LIF."""

import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from photoncal._base import CalibrationError, Finding, require
from photoncal._base.header import Header, as_number, recorded
from photoncal._io.readers.origin import named
from photoncal._io.readers.raw import raw_scene
from photoncal._io.scene import Scene, no_whole_frame, page_chunks, paged, spacing
from photoncal._io.selection import Selection

# Emission and excitation wavelengths may have their own settings; tiles, angles and loops do not.
LIF_AXES = {**{a: a for a in "TZCSYX"}, "λ": "C", "Λ": "C", **dict.fromkeys("MALNQ", "P")}


def open_lif(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """Each image is an acquisition with its own settings, and so a scene of its own."""
    liffile = require("liffile", extra="formats", purpose="Reading LIF")
    file = stack.enter_context(liffile.LifFile(path))
    scenes, lost = [], []
    for image in file.images:
        if image.is_flim or "X" not in image.sizes:
            continue
        try:
            scenes.append(_scene(image, path, stack))
        except (KeyError, CalibrationError):
            lost.append(image.path)
    if not lost:
        return scenes
    if not scenes:
        raise no_whole_frame()
    note = Finding(
        "cut_short", f"The file is cut short or still being written, and lacks: {', '.join(lost)}."
    )
    return [replace(scene, findings=scene.findings or (note,)) for scene in scenes]


def _scene(image: Any, path: Path, stack: ExitStack) -> Scene:
    names, shape = list(image.sizes), tuple(image.shape)
    axes = [LIF_AXES.get(name[0], "?") for name in names]
    # The frame is what was scanned: X and the next fastest axis, which is Z in an xz scan.
    rows = max((n for n, letter in enumerate(axes) if letter not in "XCS"), default=None)
    if rows is not None and axes[rows] != "Y":
        axes = ["Z" if letter == "Y" else letter for letter in axes]
        axes[rows] = "Y"
    block = image.memory_block
    page_axes = len(shape) - (rows or 0)
    if block.offset >= 0 and block.size == math.prod(shape) * image.dtype.itemsize and "S" not in axes:
        scene = raw_scene(
            path,
            stack,
            offset=block.offset,
            axes="".join(axes),
            shape=shape,
            dtype=image.dtype,
            page_axes=page_axes,
        )
    else:
        # Colour images have padded rows and their own order of colours, which liffile undoes.
        read = paged(shape, page_axes, lambda at: image.frame(**dict(zip(names, at, strict=False))))
        chunks = page_chunks(shape, page_axes)
        scene = Scene(axes="".join(axes), shape=shape, dtype=image.dtype, read=read, chunks=chunks)
    steps = {
        letter: abs(float(places[1] - places[0])) * (1 if name == "T" else 1e6)
        for name, letter in zip(names, axes, strict=True)
        if (name in "XYZ" or name == letter == "T") and len(places := image.coords.get(name, ())) > 1
    }
    return replace(scene, name=image.path, spacing=spacing(**steps), headers=_headers(image))


def _headers(image: Any) -> tuple[Header, ...]:
    """A sequential scan has settings for each pass, whose active detectors are the channels in turn."""
    element = image.xml_element
    passes = element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    settings = passes or list(element.iter("ATLConfocalSettingDefinition"))
    channels = list(element.iter("ChannelDescription"))
    detectors = [
        ([setting], each)
        for setting in settings
        for each in setting.iter("Detector")
        if each.get("IsActive") == "1"
    ]
    if len(detectors) != len(channels):
        detectors = [(settings, {})] * len(channels)
    microscope, start = _microscope(element), _start(image)
    return tuple(
        recorded(
            averaged=_times(own, "LineAverage", "FrameAverage"),
            summed=_times(own, "Line_Accumulation", "FrameAccumulation"),
            bit_depth=channel.get("Resolution"),
            settings={key: detector.get(key) for key in ("Type", "Gain", "Offset", "AcquisitionModeName")},
            integrating=detector.get("AcquisitionModeName") == "PhotonIntegration",
            dwell_time=_dwell_time(own),
            instrument=named(microscope, name) if (name := detector.get("Name")) else "",
            acquired=start,
        )
        for channel, (own, detector) in zip(channels, detectors, strict=True)
    )


def _microscope(element: Any) -> str:
    keys = ("SystemTypeName", "SystemSerialNumber")
    return " ".join(found.get(key) for key in keys if (found := element.find(f".//*[@{key}]")) is not None)


def _start(image: Any) -> str | None:
    with suppress(TypeError, ValueError, LookupError, OverflowError):  # there are none, or they are damaged
        return str(image.timestamps[0])
    return None


def _dwell_time(settings: list[Any]) -> object:
    found = {each.get("PixelDwellTime") for each in settings}
    return found.pop() if len(found) == 1 else None


def _times(settings: list[Any], *keys: str) -> float:
    """The product of these counts, if all the settings agree on it."""
    found = {math.prod(as_number(each.get(key)) or 1 for key in keys) for each in settings}
    return found.pop() if len(found) == 1 else 1
