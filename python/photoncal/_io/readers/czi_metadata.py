"""What the XML of a CZI file says about a channel."""

import contextlib
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from photoncal._base.header import Header, recorded
from photoncal._io.readers.origin import corner_of, named
from photoncal._io.readers.units import to_seconds

# By words in the names of ZEN's steps. Others, such as CreateSubset, leave the pixels as they are.
STEPS = {
    "Airyscan": "Airyscan processing",
    "Deconvolution": "deconvolution",
    "Shading": "shading correction",
    "Denois": "denoising",
    "BackgroundSubtraction": "background subtraction",
    "Unmixing": "unmixing",
    "Projection": "a projection",
}
PROCESSED_TYPES = {
    **dict.fromkeys(["AiryScanSr", "AiryScanVp"], "Airyscan processing"),
    **dict.fromkeys(["SimHR", "SimDWF", "PalHR"], "a reconstruction"),
    "OnlineUnmixing": "unmixing",
}
CAMERA_FILTERS = {"NoiseFilter": "denoising", "UnsharpMask": "sharpening"}
SETTINGS = ("Gain", "Voltage", "DigitalGain", "Offset", "Binning", "PhotonConversionFactor")
CAMERA_SETTINGS = ("ReadoutSpeed", "ReadoutPort", "AnalogGainModeList", "GainBoost")


def channel_of(described: Element, number: int) -> Element:
    listed = described.findall(".//Information/Image/Dimensions/Channels/Channel")
    return listed[number] if 0 <= number < len(listed) else Element("Channel")


def is_camera(described: Element, channel: Element) -> bool:
    """Then H counts the phases of structured illumination, and otherwise an Airyscan's elements."""
    if channel.findtext("ChannelType", "").startswith("Airy") or channel.find("LaserScanInfo") is not None:
        return False
    if channel.findtext("AiryscanSettings/Mode", "Off") != "Off":
        return False
    types = [detector.findtext("Type", "") for detector in _detectors(described, channel)]
    return (
        channel.findtext("AcquisitionMode") in ("StructuredIllumination", "WideField")
        or channel.findtext("ChannelType", "").startswith("Sim")
        or channel.find("ExposureTime") is not None
        or (bool(types) and all(kind.endswith(("CMOS", "CCD")) for kind in types))
    )


def header_of(described: Element, channel: Element, shape: tuple[int, int], *, has_elements: bool) -> Header:
    steps = [*_steps(described, channel), *_camera_filters(described, channel)]
    count = channel.findtext("LaserScanInfo/Averaging")
    is_sum = {method.text for method in described.iterfind(".//AcquisitionModeSetup/FilterMethod")} == {"Sum"}
    camera, detectors, modes = (
        is_camera(described, channel),
        _detectors(described, channel),
        _modes(described, channel),
    )
    detector = detectors[0] if len(detectors) == 1 else Element("Detector")
    parameters = _parameters(described, detector)
    if camera:
        instrument = named(detector.findtext("Manufacturer/Model"), detector.get("Name"))
    else:  # an Airyscan's elements share one name, but not one gain
        instrument = "" if has_elements else _scanners_detector(described, channel, detector)
    return recorded(
        # Airyscan processing would have merged the elements.
        processing=[step for step in steps if not (has_elements and step.startswith("Airyscan"))],
        averaged=None if is_sum else count,
        summed=count if is_sum else None,
        bit_depth=channel.findtext("ComponentBitCount")
        or described.findtext(".//Information/Image/ComponentBitCount"),
        em_gain=channel.findtext("DetectorSettings/EMGain"),
        settings={name: channel.findtext(f"DetectorSettings/{name}") for name in SETTINGS}
        | {name: parameters.findtext(name) for name in CAMERA_SETTINGS}
        | {"DetectorMode": next(iter(modes)) if len(modes) == 1 else None},
        integrating=modes == {"Integration"},
        exposure=to_seconds(channel.findtext("ExposureTime"), "ns"),
        dwell_time=channel.findtext("LaserScanInfo/PixelTime"),
        instrument=instrument,
        camera=camera and bool(instrument),
        acquired=described.findtext(".//Information/Image/AcquisitionDateAndTime")
        or described.findtext(".//Information/Document/CreationDate"),
        corner=_corner(parameters, shape),
    )


def _parameters(described: Element, detector: Element) -> Element:
    """A camera's, which are kept among those of all other devices."""
    name = detector.get("Name")
    found = (
        each
        for each in described.iter("ParameterCollection")
        if name and each.findtext("CameraDisplayName") == name
    )
    return next(found, Element("ParameterCollection"))


def _corner(parameters: Element, shape: tuple[int, int]) -> tuple[int, int] | None:
    """ImageFrame has the left, top, width and height in binned pixels. ZEN may turn or mirror the image."""
    frame = parameters.findtext("ImageFrame", "").split(",")
    return (
        corner_of(frame[1::-1], frame[:1:-1], shape)
        if parameters.findtext("ImageOrientation") == "0"
        else None
    )


def _scanners_detector(described: Element, channel: Element, detector: Element) -> str:
    names = {each.findtext("DetectorIdentifier") for each in _in_tracks(described, channel)}
    name = detector.get("Name") or (names.pop() if len(names) == 1 else None)
    return named(described.findtext(".//Microscopes/Microscope/System"), name) if name else ""


def _detectors(described: Element, channel: Element) -> list[Element]:
    """The one that the channel names, or else all."""
    chosen = {each.get("Id") for each in channel.iterfind("DetectorSettings/Detector")}
    listed = described.findall(".//Instrument/Detectors/Detector")
    return [detector for detector in listed if detector.get("Id") in chosen] or listed


def _steps(described: Element, channel: Element) -> Iterator[str]:
    done = [
        ("Processing", step.tag)
        for step in described.iterfind(".//Information/Processing/*")
        if len(step) or step.text
    ]
    for trail in described.iterfind(".//CustomAttributes/AuditTrail"):
        with contextlib.suppress(ParseError):  # it is XML of its own, stored as text
            done += [
                ("AuditTrail", step.tag) for step in (trail if len(trail) else fromstring(trail.text or ""))
            ]
    for place, tag in done:
        yield from (f"{name} ({place}/{tag})" for word, name in STEPS.items() if word.lower() in tag.lower())
    if (kind := channel.findtext("ChannelType", "")) in PROCESSED_TYPES:
        yield f"{PROCESSED_TYPES[kind]} ({kind})"


def _camera_filters(described: Element, channel: Element) -> Iterator[str]:
    """Cameras that were not used have settings too, and are told apart only by their model."""
    models = tuple(f".{each.findtext('Manufacturer/Model')}" for each in _detectors(described, channel))
    cameras = [each for each in described.iter("ParameterCollection") if each.get("Id", "").endswith(models)]
    for name, step in CAMERA_FILTERS.items():
        if {camera.findtext(name) for camera in cameras} == {"true"}:
            yield f"{step} ({name})"


def _modes(described: Element, channel: Element) -> set[str | None]:
    """ZEN blue has the mode with the channel, and ZEN black with the track."""
    if mode := channel.findtext("DetectorSettings/DetectorMode"):
        return {mode}
    return {detector.findtext("DetectorMode") for detector in _in_tracks(described, channel)}


def _in_tracks(described: Element, channel: Element) -> list[Element]:
    """ZEN black's records of the channel's detector. It adds the track to the channel's name."""
    name = channel.get("Name", "")
    return [
        detector
        for detector in described.iterfind(".//TrackSetup/Detectors/Detector")
        if detector.findtext("ImageChannelName") in (name, re.sub(r"-T\d+$", "", name))
    ]
