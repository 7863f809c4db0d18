"""Princeton Instruments' SPE. imageio reads the header; it would misplace the frames of version 3."""

import struct
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from photoncal._base import CalibrationError, require
from photoncal._base.header import Header, recorded
from photoncal._io.readers.origin import corner_of, date_in, named
from photoncal._io.readers.raw import raw_scene
from photoncal._io.readers.units import to_seconds
from photoncal._io.scene import Scene
from photoncal._io.selection import Selection

HEADER_BYTES = 4100
PIXEL_FORMATS = {"MonochromeUnsigned16": "<u2", "MonochromeUnsigned32": "<u4", "MonochromeFloating32": "<f4"}
CORRECTIONS = {"FlatfieldCorrection": "shading correction", "CosmicRayCorrection": "despeckling"}
# The fields of WinView's header that imageio leaves out, with their types and places.
WINVIEW = {
    "exp_sec": ("<f", 10),
    "lavgexp": ("<i", 668),
    "flatFieldApplied": ("<h", 706),
    "CosmicApplied": ("<h", 1438),
    "AvGainUsed": ("<h", 4094),
    "AvGain": ("<h", 4096),
}
WINVIEW_CORRECTIONS = {"flatFieldApplied": "shading correction", "CosmicApplied": "despeckling"}
WINVIEW_SETTINGS = ("gain", "adc_rate", "adc_type", "adc_offset")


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
    return [replace(scene, headers=(_winview_header(path, described, properties.shape[-2:]),))]


def _winview_header(path: Path, described: dict[str, Any], shape: tuple[int, ...]) -> Header:
    """The program SDT-control has the EM gain and its switch in the comments instead."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
    own = {name: struct.unpack_from(code, start, place)[0] for name, (code, place) in WINVIEW.items()}
    in_comments = described.get("em_gain") if described.get("em_active") else None
    region, *others = described["ROIs"]
    first, last, binning = (np.array(region[key][::-1]) for key in ("top_left", "bottom_right", "bin"))
    is_plain = not others and not described.get("geometric")  # which lists turns and mirrorings
    return recorded(
        processing=[f"{step} ({name})" for name, step in WINVIEW_CORRECTIONS.items() if own[name] == 1],
        summed=own["lavgexp"],
        em_gain=in_comments or (own["AvGain"] if own["AvGainUsed"] else None),
        exposure=described.get("exposure_time") or own["exp_sec"],
        settings={key: described.get(key) or None for key in WINVIEW_SETTINGS}
        | {"Binning": f"{binning[1]}x{binning[0]}" if binning.all() else None},
        camera=True,
        acquired=described.get("datetime")
        or date_in(f"{described.get('date')} {described.get('time_local')}", "%d%b%Y %H%M%S"),
        corner=corner_of([*first - 1], [*last - first + 1], shape, [*binning]) if is_plain else None,
    )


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
        scenes.append(
            replace(scene, name=f"region {number}", headers=(_header(root, region, scene.shape[1:]),))
        )
        offset += int(region.attrib["stride"])
    return scenes


def _header(root: Any, region: Any, shape: tuple[int, ...]) -> Header:
    def attributes(path: str) -> dict[str, str]:
        return {} if (found := root.find(path)) is None else dict(found.attrib)

    def setting(path: str) -> str:
        """LightField also writes those that had no effect, and marks them."""
        found = root.find("./" + "".join(f"/{{*}}{tag}" for tag in path.split("/")))
        return "" if found is None or found.get("relevance") == "False" else found.text or ""

    method, count = setting("FrameCombination/Method"), setting("FrameCombination/FramesCombined")
    camera = attributes(".//{*}Cameras/{*}Camera[@model]")
    own = region.get("calibrations", "").split(",")
    area: Any = next((each for each in root.iterfind(".//{*}SensorMapping") if each.get("id") in own), {})
    start, size, binning = (
        [area.get(key) for key in keys]
        for keys in (("y", "x"), ("height", "width"), ("yBinning", "xBinning"))
    )
    is_upright = attributes(".//{*}SensorInformation").get("orientation", "Normal") == "Normal"
    return recorded(
        processing=[
            f"{step} ({tag})"
            for tag, step in CORRECTIONS.items()
            if setting(f"{tag}/Enabled").lower() == "true"
        ],
        averaged=count if method == "Average" else None,
        summed=count if method == "Sum" else None,
        bit_depth=setting("Adc/BitDepth"),
        em_gain=setting("Adc/EMGain") if setting("Adc/Quality") == "ElectronMultiplied" else None,
        exposure=to_seconds(setting("ShutterTiming/ExposureTime"), "ms"),
        settings={key: setting(f"Adc/{key}") for key in ("Speed", "AnalogGain", "Quality")}
        | {"Binning": f"{binning[1]}x{binning[0]}" if all(binning) else None},
        instrument=named(camera.get("model"), camera.get("serialNumber")),
        camera=True,
        acquired=attributes(".//{*}Origin").get("created"),
        corner=corner_of(start, size, shape, binning) if is_upright else None,
    )
