"""The JSON that Micro-Manager writes beside each image: its place, and every device's properties."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from photoncal._base.header import Header, as_number, recorded
from photoncal._io.readers.multiplication import is_em_amplifier, is_plain_mode
from photoncal._io.readers.origin import corner_of, named
from photoncal._io.readers.units import to_seconds

OFF = {"", "0", "no", "none", "off", "false", "disabled", "no filter"}
# Photometrics' adapter gives a filter's parameters the next number, and indents them:
# "PP  4 DENOISING" is switched by "PP  5   ENABLED".
FILTER = re.compile(r"PP\s*(\d+) (\S.*)")
SWITCH = re.compile(r"PP\s*(\d+)\s+ENABLED:?\s*")
FILTERS = {
    "DESPECKLE": "despeckling",
    "B.E.R.T.": "despeckling",
    "DENOIS": "denoising",
    "ENHANCE": "denoising",
}
SHOWN = (
    "Gain",
    "Pre-Amp-Gain",
    "ReadoutMode",
    "ReadoutRate",
    "Offset",
    "CONVERSION FACTOR OFFSET",
    "Sensitivity/DynamicRange",
    "Port",
    "Output_Amplifier",
    "CCDMode",
    "ScanMode",
    "SENSOR MODE",
    "PixelReadoutRate",
    "DEFECT CORRECT MODE",
    "BaselineClamp",
)
MODELS, SERIALS = ("CameraName", "ChipName"), ("SerialNumber", "CameraID")
# Andor's adapter has "| type | model | serial number |".
ANDOR_CAMERA = re.compile(r"\|([^|]*)\|([^|]*)\|([^|]*)\|\s*")
# The left, top, width and height, in binned pixels.
REGION = re.compile(r"(\d+)-(\d+)-(\d+)-(\d+)")
TIME_AXES = ("time",)
POSITION_AXES = ("position", "row", "column")


def is_plane_axis(name: str) -> bool:
    """An axis for each focus drive is named after that."""
    return name.lower() == "z" or name.endswith("Z")


def header_of(tags: Mapping[str, Any], shape: Sequence[int] = ()) -> Header:
    """`shape` is the image's."""
    name = str(_value(tags.get("Camera")) or _value(tags.get("Core-Camera")) or "")
    camera = {
        key.removeprefix(f"{name}-"): _value(v) for key, v in tags.items() if key.startswith(f"{name}-")
    }
    channel = tags.get("Channel") or tags.get("ChannelIndex")
    # A device with several outputs stands for several cameras, or for a scanner's detectors.
    several = "Physical Camera 1" in camera or (
        as_number(tags.get("CameraChannelIndex")) > 0 and name == _value(tags.get("Core-Camera"))
    )
    region = REGION.fullmatch(str(tags.get("ROI")))
    time = tags.get("ReceivedTime") or tags.get("receivedTime") or tags.get("Time")
    return recorded(
        processing=_processing(camera),
        summed=camera.get(
            "FrameSummingCount" if _is_on(camera.get("FrameSummingEnabled")) else "AccumulateCount"
        ),
        bit_depth=tags.get("BitDepth"),
        em_gain=_em_gain(camera),
        electrons_per_adu=camera.get("CONVERSION FACTOR COEFF") or camera.get("Actual Gain e/ADU"),
        settings={"Binning": tags.get("Binning")} | {key: camera.get(key) for key in SHOWN},
        exposure=to_seconds(camera.get("Exposure") or tags.get("Exposure-ms") or tags.get("Exposure"), "ms"),
        detector=", ".join(
            str(part) for part in (channel, name, *_other_axes(tags)) if part not in (None, "")
        ),
        instrument="" if several else _instrument(name, camera, tags),
        camera=bool(name) and not several,
        acquired=str(time)[: len("2026-03-01 14:05:00")],
        corner=region and corner_of(region.group(2, 1), region.group(4, 3), shape),
    )


def _instrument(label: str, camera: Mapping[str, Any], tags: Mapping[str, Any]) -> str:
    """Without a serial number of its own, only the label tells a camera from another of its model."""
    if found := ANDOR_CAMERA.fullmatch(str(camera.get("Camera"))):
        return named(f"{found[1].strip()} {found[2].strip()}", found[3])
    model = next((camera[key] for key in MODELS if camera.get(key)), "")
    for key in SERIALS:
        if serial := camera.get(key):
            owners = sum(_value(tags[other]) == serial for other in tags if other.endswith(key))
            return named(model or label, serial if owners == 1 else label)
    return named(model, label)


def place_of(tags: Mapping[str, Any]) -> tuple[str, str]:
    """The position and the plane, as keys that sort like their numbers."""
    axes = _axes(tags)
    position = [axes[name] for name in POSITION_AXES if name in axes] or [tags.get("PositionIndex", 0)]
    plane = [value for name, value in axes.items() if is_plane_axis(name)] or [tags.get("SliceIndex", 0)]
    return "".join(f"{value!s:>12}" for value in position), "".join(f"{value!s:>12}" for value in plane)


def _axes(tags: Mapping[str, Any]) -> Mapping[str, Any]:
    return axes if isinstance(axes := tags.get("Axes"), dict) else {}


def _other_axes(tags: Mapping[str, Any]) -> Iterator[object]:
    for name, value in sorted(_axes(tags).items()):
        known = name in TIME_AXES + POSITION_AXES or is_plane_axis(name)
        if not known and value != tags.get("Channel"):
            yield value


def _value(entry: Any) -> Any:
    return entry.get("PropVal") if isinstance(entry, dict) else entry


def _is_on(value: object) -> bool:
    return value is not None and str(value).strip().lower() not in OFF


def _em_gain(camera: Mapping[str, Any]) -> object:
    if not all(is_em_amplifier(camera.get(key)) for key in ("Port", "Output_Amplifier")):
        return None
    if "EMSwitch" in camera or "Output_Amplifier" in camera:  # Andor
        return camera.get("Gain") if _is_on(camera.get("EMSwitch", "On")) else None
    # Hamamatsu's number for its plain amplifier is 1.
    if str(camera.get("CCDMode")) == "1" or any(
        is_plain_mode(camera.get(key)) for key in ("CCDMode", "ReadoutMode")
    ):
        return None
    return camera.get("MultiplierGain") or camera.get("EMGain")


def _processing(camera: Mapping[str, Any]) -> Iterator[str]:
    if _is_on(setting := camera.get("SpuriousNoiseFilter")):
        yield f"despeckling (SpuriousNoiseFilter: {setting})"
    enabled = {
        int(found[1]) for found in filter(None, map(SWITCH.fullmatch, camera)) if _is_on(camera[found[0]])
    }
    for found in filter(None, map(FILTER.fullmatch, camera)):
        if int(found[1]) + 1 in enabled:
            yield from (f"{step} ({found[2]})" for word, step in FILTERS.items() if word in found[2].upper())
