"""Princeton Instruments' SPE. imageio reads the header; it would misplace the frames of version 3."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from photoncal._base import CalibrationError, require
from photoncal._base.header import Header, recorded
from photoncal._io.readers.raw import raw_scene
from photoncal._io.scene import Scene
from photoncal._io.selection import Selection

HEADER_BYTES = 4100
PIXEL_FORMATS = {"MonochromeUnsigned16": "<u2", "MonochromeUnsigned32": "<u4", "MonochromeFloating32": "<f4"}
CORRECTIONS = {"FlatfieldCorrection": "shading correction", "CosmicRayCorrection": "despeckling"}


def open_spe(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    imageio = require("imageio.v3", extra="formats", purpose="Reading SPE")
    with path.open("rb") as raw, warnings.catch_warnings(action="ignore"):
        try:
            file = imageio.imopen(raw, "r", plugin="SPE", check_filesize=False)
        except OSError:
            raise CalibrationError("the header is damaged, or this is not an SPE file") from None
        with file:
            properties, described = file.properties(), file.metadata()
    if "__xml" in described:
        return _version_3(path, described["__xml"], stack)
    scene = raw_scene(
        path, stack, offset=HEADER_BYTES, axes="TYX", shape=properties.shape, dtype=properties.dtype
    )
    return [replace(scene, headers=(recorded(em_gain=described.get("em_gain")),))]


def _version_3(path: Path, footer: bytes, stack: ExitStack) -> list[Scene]:
    """Each frame holds its regions, and then its time stamps. A scene for each region."""
    try:
        root = ElementTree.fromstring(footer)
    except ElementTree.ParseError:
        raise CalibrationError(
            "the description at the end of the file is missing, so it is cut short or still being written"
        ) from None
    (frame,) = root.findall("{*}DataFormat/{*}DataBlock")
    scenes, offset = [], HEADER_BYTES
    for number, region in enumerate(frame.findall("{*}DataBlock")):
        scene = raw_scene(
            path,
            stack,
            offset=offset,
            axes="TYX",
            shape=(int(frame.attrib["count"]), int(region.attrib["height"]), int(region.attrib["width"])),
            dtype=np.dtype(PIXEL_FORMATS[frame.attrib["pixelFormat"]]),
            page_bytes=int(frame.attrib["stride"]),
        )
        scenes.append(replace(scene, name=f"region {number}", headers=(_header(root),)))
        offset += int(region.attrib["stride"])
    return scenes


def _header(root: Any) -> Header:
    multiplies = root.findtext(".//{*}Adc/{*}Quality") == "ElectronMultiplied"
    return recorded(
        processing=[
            f"{step} ({tag})"
            for tag, step in CORRECTIONS.items()
            if root.findtext(f".//{{*}}{tag}/{{*}}Enabled", "").lower() == "true"
        ],
        bit_depth=root.findtext(".//{*}Adc/{*}BitDepth"),
        em_gain=root.findtext(".//{*}Adc/{*}EMGain") if multiplies else None,
    )
