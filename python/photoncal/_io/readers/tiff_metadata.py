"""What the dialects of TIFF say about axes, channels and pixel size."""

import html
import json
import math
import re
import struct
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from photoncal._base import Finding
from photoncal._base.header import NO_HEADER, Header, as_number, recorded
from photoncal._io.join import join
from photoncal._io.names import MAX_DETECTORS
from photoncal._io.readers import scanimage
from photoncal._io.readers.origin import DAY, date_after, date_in, named
from photoncal._io.readers.units import to_microns, to_seconds
from photoncal._io.record import recorded_unit
from photoncal._io.scene import Scene, Volumes, lossy, spacing

# tifffile's letters. Wavelengths (E) and exposures (L) may have their own settings; tiles and angles do not.
TIFFFILE_AXES = {**{a: a for a in "TZCSYX"}, "E": "C", "L": "C", **dict.fromkeys("RMPAHJK", "P")}
LSM_MEAN, LSM_SUM = 1, 2
LSM_EPOCH = datetime(1899, 12, 30)
LSM_SETTINGS = ("DetectorGainFirst", "AmplifierGainFirst", "AmplifierOffsFirst", "IntegrationMode")
OME_SETTINGS = ("Gain", "Voltage", "Offset", "Binning", "ReadOutRate")
OME_CAMERAS = ("CCD", "IntensifiedCCD", "EMCCD", "EBCCD", "CMOS")
JPEG_CODES = {6, 7, 33007, 34892}
MAYBE_LOSSY_CODES = {
    **dict.fromkeys([33003, 33004, 33005, 34712], "JPEG 2000"),
    **dict.fromkeys([22610, 34934], "JPEG XR"),
    **dict.fromkeys([50002, 52546], "JPEG XL"),
    **dict.fromkeys([34927, 50001], "WebP"),
    34887: "LERC",
}


class Layout(NamedTuple):
    """How a run of like pages is arranged."""

    axes: str
    shape: tuple[int, ...]
    page_axes: str = ""  # if the metadata knows better than the page
    channel_names: tuple[str, ...] = ()
    headers: tuple[Header, ...] = ()
    volumes: Volumes | None = None
    cut: bool = False


def axis_letters(axes: str) -> str:
    return "".join(TIFFFILE_AXES.get(letter, "?") for letter in axes.upper())


def layout(tiff: tifffile.TiffFile, count: int) -> Layout:
    """The arrangement that the file claims, given that it has `count` whole pages."""
    first = tiff.pages.first
    if first.is_scanimage:
        return _scanimage(tiff, count)
    if first.is_imagej:
        return _imagej(tiff.imagej_metadata or {}, first)
    if first.is_shaped and first.shaped_description and first.shaped_description.startswith("{"):
        return _shaped(json.loads(first.shaped_description), first)
    return Layout("", ())


def _shaped(described: dict[str, Any], first: tifffile.TiffPage) -> Layout:
    shape = [int(size) for size in described["shape"]]
    axes = axis_letters(described.get("axes", "")).ljust(len(shape), "?")
    long = [(letter, size) for letter, size in zip(axes, shape, strict=False) if size != 1]
    outer, inner = long[: -first.ndim], long[-first.ndim :]
    if tuple(size for _, size in inner) != first.shape:
        return Layout("", ())  # another program has rewritten the pixels and kept the description
    page_axes = "".join(letter for letter, _ in inner)
    return Layout(
        "".join(a for a, _ in outer), tuple(n for _, n in outer), "" if "?" in page_axes else page_axes
    )


def _imagej(described: dict[str, Any], first: tifffile.TiffPage) -> Layout:
    sizes = {
        a: max(int(described.get(k, 1)), 1) for a, k in [("T", "frames"), ("Z", "slices"), ("C", "channels")]
    }
    images = int(described.get("images", 1))
    page_axes = ""
    if sizes["C"] == first.samplesperpixel > 1 and (
        first.axes[0] == "S" or images == sizes["T"] * sizes["Z"]
    ):
        sizes["C"], page_axes = 1, first.axes.replace("S", "C")
    if math.prod(sizes.values()) == 1:
        return Layout("?", (images,), page_axes) if images > 1 else Layout("", (), page_axes)
    order = str(described.get("order", "czt")).upper()[::-1]
    axes = "".join(a for a in (order if sorted(order) == sorted("TZC") else "TZC") if sizes[a] > 1)
    return Layout(axes, tuple(sizes[a] for a in axes), page_axes)


def _scanimage(tiff: tifffile.TiffFile, count: int) -> Layout:
    settings = scanimage.Settings(tiff.pages.first)
    pages: Any = (tiff.pages.get(n) for n in range(min(count, MAX_DETECTORS + 1)))
    # Programs that rewrite a file may keep a header that names too few.
    channels = max(settings.channels, scanimage.pages_of_first_frame(page.description for page in pages))
    frames = max(-(-count // channels), 1)
    names = tuple(f"Channel {n}" for n in settings.saved) if channels > 1 else ()
    return Layout("TC", (frames, channels), "", names, settings.headers(), settings.volumes(frames))


def claimed_planes(tiff: tifffile.TiffFile) -> int:
    """The number of planes that tifffile would make room for on the header's word alone."""
    claims = [0]
    if tiff.is_ome:
        text = tiff.ome_metadata or ""
        sizes = (re.findall(r"""Size[TZC]=["'](\d+)""", tag) for tag in re.findall(r"Pixels\s[^>]*", text))
        claims.append(sum(math.prod(map(int, image)) for image in sizes))
        claims += map(int, re.findall(r"""(?:PlaneCount|NumPlanes)=["'](\d+)""", text))
    if tiff.is_mmstack:
        described = tiff.micromanager_metadata or {}
        planned = [
            int(described.get("Summary", {}).get(k, 1)) for k in ("Channels", "Slices", "Frames", "Positions")
        ]
        listed = described.get("IndexMap", np.zeros((0, 5)))[:, :4].max(axis=0, initial=0).tolist()
        claims.append(math.prod(max(count, last + 1) for count, last in zip(planned, listed, strict=True)))
    return max(claims)


def lost_its_axes(tiff: tifffile.TiffFile) -> bool:
    """For a file read page by page: whether it once said, or should say, how many channels it has."""
    first = tiff.pages.first
    if first.is_imagej or first.is_shaped:
        return False
    if tiff.is_micromanager and (tiff.micromanager_metadata or {}).get("MajorVersion"):  # NDTiff
        return "Axes" not in (first.tags.valueof("MicroManagerMetadata") or ())
    if tiff.is_ome or ".ome." in tiff.filename.lower():
        return set(re.findall(r"""SizeC=["'](\d+)""", first.description)) != {"1"}
    # An OME header comes last in the file; tifffile drops a tag whose value is not there.
    tiff.filehandle.seek(first.offset)
    (declared,) = struct.unpack(tiff.tiff.tagnoformat, tiff.filehandle.read(tiff.tiff.tagnosize))
    return bool(declared > len(first.tags)) and "ImageDescription" not in first.tags


def is_thumbnail(series: Any, index: int) -> bool:
    names = ("thumbnail", "label", "macro")
    return index > 0 and (series.kind == "lsm" or series.keyframe.is_reduced or series.name.lower() in names)


def without_previews(scenes: list[Scene]) -> list[Scene]:
    """One 8-bit picture beside deeper pixels is a preview if it is in colour, lossy or smaller."""

    def size(scene: Scene, axes: str) -> int:
        return math.prod(n for n, axis in zip(scene.shape, scene.axes, strict=True) if axis in axes)

    def is_preview(scene: Scene) -> bool:
        single = scene.dtype.itemsize == 1 and size(scene, "YXS") == math.prod(scene.shape)
        return single and ("S" in scene.axes or bool(scene.findings) or size(scene, "YX") < deep)

    deep = max((size(scene, "YX") for scene in scenes if scene.dtype.itemsize > 1), default=0)
    return [scene for scene in scenes if not (deep and is_preview(scene))]


def companion_name(tiff: tifffile.TiffFile) -> str | None:
    """The file that has the OME header, if this one holds only pixels."""
    found = re.search(r"<(?:\w+:)?BinaryOnly\b[^>]*\bMetadataFile=([\"'])(.*?)\1", tiff.ome_metadata or "")
    return found and html.unescape(found[2])


def is_mosaic(tiff: tifffile.TiffFile) -> bool:
    """Whether the pixels lie under a 2 × 2 pattern of colour filters, by the tags of TIFF/EP and DNG."""
    first = tiff.pages.first
    return first.photometric == tifffile.PHOTOMETRIC.CFA and first.tags.valueof("CFARepeatPatternDim") == (
        2,
        2,
    )


def describe(tiff: tifffile.TiffFile, scenes: list[Scene]) -> list[Scene]:
    """Add channel names and pixel sizes to the scenes made from tifffile's series."""
    if tiff.is_lsm:
        described = tiff.lsm_metadata or {}
        steps = spacing(
            **{a: described.get(f"VoxelSize{a}", 0) * 1e6 for a in "XYZ"}, T=described.get("TimeIntervall")
        )
        names = tuple(described.get("ChannelColors", {}).get("ColorNames", ()))
        headers = _lsm_headers(described)
        return [replace(scene, spacing=steps, channel_names=names, headers=headers) for scene in scenes]
    if tiff.is_mmstack and len(scenes) == 1:
        summary = (tiff.micromanager_metadata or {}).get("Summary", {})
        size = summary.get("PixelSize_um")
        steps = spacing(
            X=size, Y=size, Z=summary.get("z-step_um"), T=to_seconds(summary.get("Interval_ms"), "ms")
        )
        # Its resolution tags are in other units than it says, so the OME header has the last word.
        if found := re.search(r'PhysicalSizeX="([^"]*)"', tiff.ome_metadata or ""):
            steps |= spacing(**dict.fromkeys("XY", to_microns(found[1], "µm")))
        names = scenes[0].channel_names or tuple(map(str, summary.get("ChNames") or ()))
        return [replace(scenes[0], spacing=steps, channel_names=names)]
    return _describe_ome(tiff.ome_metadata or "", scenes) if tiff.is_ome else scenes


def with_plain_tags(tiff: tifffile.TiffFile, scene: Scene) -> Scene:
    """TIFF's own tags count only where the dialect says nothing."""
    tags = tiff.pages.first.tags
    model = tags.valueof("Model")
    return _completed(
        scene,
        recorded(
            instrument=named(tags.valueof("Make"), model) if isinstance(model, str) and model else "",
            acquired=date_in(tags.valueof("DateTime"), "%Y:%m:%d %H:%M:%S"),
        ),
    )


def _completed(scene: Scene, other: Header) -> Scene:
    if not (other.acquired or other.instrument):
        return scene
    headers = (
        replace(own, acquired=own.acquired or other.acquired, instrument=own.instrument or other.instrument)
        for own in scene.headers or (NO_HEADER,)
    )
    return replace(scene, headers=tuple(headers))


def _lsm_headers(described: dict[str, Any]) -> tuple[Header, ...]:
    """The tracks' active detectors are the channels in turn. A spectral one gives several."""
    tracks = [
        track for track in described.get("ScanInformation", {}).get("Tracks", ()) if track.get("Acquire")
    ]
    ways = {(track.get("SamplingMethod"), track.get("SamplingNumber")) for track in tracks}
    method, count = ways.pop() if len(ways) == 1 else (None, None)
    times = {track.get("PixelTime") for track in tracks}
    detectors = [
        each for track in tracks for each in track.get("DetectionChannels", ()) if each.get("Acquire")
    ]
    if not (paired := 0 < len(detectors) == described.get("DimensionChannels")) and len(detectors) != 1:
        detectors = [{}]
    days = as_number(described.get("ScanInformation", {}).get("Sample0time"))
    return tuple(
        recorded(
            processing=["a calculation (TypeOfData)"] if described.get("TypeOfData") else [],
            averaged=count if method == LSM_MEAN else None,
            summed=count if method == LSM_SUM else None,
            settings={key: detector.get(key) for key in LSM_SETTINGS},
            dwell_time=to_seconds(next(iter(times)), "µs") if len(times) == 1 else None,
            instrument=detector.get("PointDetectorName") if paired else "",
            acquired=date_after(days * DAY, LSM_EPOCH),
        )
        for detector in detectors
    )


def _ome_header(pixels: Any, channel: Any, detectors: dict[str | None, dict[str, str]]) -> Header:
    """The schema has the EM gain with the detector. A channel's Gain may be any amplifier's."""
    found = channel.find("{*}DetectorSettings")
    settings = {} if found is None else found.attrib
    detector = detectors.get(settings.get("ID", ""), {})
    model, serial = detector.get("Model"), detector.get("SerialNumber")
    # Entries of one model may be several detectors, or one that is listed for each channel.
    is_known = bool(serial or (model and sum(each.get("Model") == model for each in detectors.values()) == 1))
    return recorded(
        bit_depth=pixels.get("SignificantBits"),
        averaged=settings.get("Integration"),
        em_gain=detector.get("AmplificationGain") if detector.get("Type") == "EMCCD" else None,
        settings={key: settings.get(key, detector.get(key)) for key in OME_SETTINGS},
        instrument=named(model, serial) if is_known else "",
        camera=is_known and detector.get("Type") in OME_CAMERAS,
    )


def _ome_exposures(pixels: Any) -> dict[str, float | None]:
    """By the channel's number, if all its planes agree."""
    found: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
    for plane in pixels.iterfind("{*}Plane"):
        found[plane.get("TheC")].add((plane.get("ExposureTime"), plane.get("ExposureTimeUnit", "s")))
    return {number: to_seconds(*times.pop()) or None for number, times in found.items() if len(times) == 1}


def _describe_ome(text: str, scenes: list[Scene]) -> list[Scene]:
    """Images are joined as positions only if the file records that their detector settings are the same."""
    root = ElementTree.fromstring(text)
    images = [p for p in root.findall("{*}Image/{*}Pixels") if p.find("{*}TiffData") is not None]
    unit = recorded_unit(root.findtext("{*}Image/{*}Description"))
    detectors = {each.get("ID"): each.attrib for each in root.findall("{*}Instrument/{*}Detector")}
    dates = {i.find("{*}Pixels"): i.findtext("{*}AcquisitionDate") for i in root.findall("{*}Image")}
    # For a scanner, writers take the exposure to mean a pixel's time or a frame's.
    scans = any(d.get("Type") in ("PMT", "APD", "Photodiode", "AnalogVideo") for d in detectors.values())
    if len(images) != len(scenes):
        return scenes
    described, setups = [], set()
    for scene, pixels in zip(scenes, images, strict=True):
        steps = {
            a: to_microns(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
            for a in "XYZ"
        }
        interval = to_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
        channels = pixels.findall("{*}Channel")
        names = tuple(channel.get("Name", "") for channel in channels)
        headers = scene.headers or tuple(_ome_header(pixels, channel, detectors) for channel in channels)
        times = {} if scans else _ome_exposures(pixels)
        headers = tuple(
            replace(header, unit=unit, exposure=header.exposure or times.get(str(n)))
            for n, header in enumerate(headers)
        )
        # Its pages may have overruled this header.
        names = scene.channel_names or names
        own = replace(scene, spacing=spacing(**steps, T=interval), channel_names=names, headers=headers)
        described.append(_completed(own, recorded(acquired=dates.get(pixels))))
        settings = tuple(tuple(sorted(s.items())) for s in pixels.findall("{*}Channel/{*}DetectorSettings"))
        known = any(key in ("Gain", "Voltage") for setting in settings for key, _ in setting)
        setups.add((scene.axes, scene.shape, scene.dtype, names, settings) if known else scene)
    return [join(described, "P")] if len(scenes) > 1 and len(setups) == 1 else described


def pixel_size(tiff: tifffile.TiffFile) -> dict[str, float]:
    """From the resolution tags. Inches are ignored: they are a print size, nearly always 72 to the inch."""
    first = tiff.pages.first
    described = (tiff.imagej_metadata or {}) if first.is_imagej else {}
    unit = described.get("unit", {3: "cm", 4: "mm", 5: "µm"}.get(first.resolutionunit))
    x, y = (to_microns(1 / value, unit) if value else None for value in first.resolution)
    z = to_microns(described.get("spacing"), described.get("zunit", unit))
    return spacing(X=x, Y=y, Z=z, T=to_seconds(described.get("finterval"), described.get("tunit", "s")))


def compression_findings(page: tifffile.TiffPage) -> tuple[Finding, ...]:
    if page.compression in JPEG_CODES:
        # Only the lossless mode of JPEG holds more than 12 bits.
        return (lossy("JPEG"),) if page.bitspersample <= 12 else ()
    if page.compression in MAYBE_LOSSY_CODES:
        return (lossy(MAYBE_LOSSY_CODES[page.compression], certain=False),)
    return ()
