"""What single pages of a TIFF say about themselves, which counts for more than the file's header."""

import html
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from photoncal._base.header import NO_HEADER, Header, recorded, shared
from photoncal._io.readers import micromanager
from photoncal._io.readers.frames import Place, channels_of, scene_of_frames
from photoncal._io.readers.multiplication import is_plain_mode
from photoncal._io.readers.origin import corner_of, date_in, named
from photoncal._io.readers.units import duration
from photoncal._io.scene import MAX_CHANNELS, Scene

# So many first pages show any channels that take turns. A few more, spread out, show those in blocks.
FIRST_PAGES, SPREAD_PAGES = 16, 8
NAMED_DETECTOR = re.compile(
    r"""(?i)\b(?:channel|camera|detector|wavelength)(?:[ _]?(?:name|index|id))?"""
    r"""["']?\s*[:=]\s*["']?([^\r\n,;"'<}]+)"""
)
# Bio-Formats labels ImageJ's slices so, and they stay when the hyperstack is flattened.
SLICE_CHANNEL = re.compile(r"\bc:(\d+)/\d+")
METAMORPH_SETTINGS = ("Binning", "Gain", "Digitizer", "Electronic Shutter", "Baseline Clamp Enabled")
# The width, height, left and top, in unbinned pixels.
METAMORPH_REGION = re.compile(r"(\d+) x (\d+), offset at \((\d+), (\d+)\)")


class Note(NamedTuple):
    header: Header = NO_HEADER
    place: tuple[str, str] | None = None  # its position and plane


def note_of(page: Any, label: str = "") -> Note:
    """`label` is the slice's in ImageJ."""
    shape = page.imagelength, page.imagewidth
    if isinstance(tags := page.tags.valueof("MicroManagerMetadata"), dict):
        return Note(micromanager.header_of(tags, shape), micromanager.place_of(tags))
    if page.is_metaseries or page.is_stk:
        return Note(_metamorph(page.description, shape))
    if found := SLICE_CHANNEL.search(label):
        return Note(recorded(detector=f"c{found[1]}"))
    if page.is_ome or page.is_imagej or page.is_scanimage:
        return Note()
    text = f"{page.description}\n{page.tags.valueof('PageName', '')}"
    return Note(recorded(detector=" ".join(name.strip() for name in NAMED_DETECTOR.findall(text))))


def as_pages_say(scene: Scene, page_axes: int, note: Callable[[int], Note], *, regroup: bool) -> Scene:
    """With each channel's header from its pages. With `regroup`, pages of different channels are parted.

    `note` takes a page's number within the scene.
    """
    outer = scene.shape[: len(scene.shape) - page_axes]
    there = (
        np.ones((), bool)
        if scene.present is None
        else scene.present.reshape(scene.present.shape[: len(outer)])
    )
    if not there.flat[0] and not there.any():
        return scene
    numbers = (
        range(math.prod(outer)) if scene.present is None else np.flatnonzero(np.broadcast_to(there, outer))
    )
    if note(int(numbers[0])).header == NO_HEADER:
        return scene

    def along(number: int, letters: str) -> tuple[int, ...]:
        index = np.unravel_index(number, outer) if outer else ()
        return tuple(int(n) for n, letter in zip(index, scene.axes, strict=False) if letter in letters)

    sizes = [size for size, letter in zip(outer, scene.axes, strict=False) if letter == "C"]
    if math.prod(sizes) > MAX_CHANNELS:  # which is refused, unless the user names the axes otherwise
        return scene
    probed = {
        *range(min(FIRST_PAGES, len(numbers))),
        *np.linspace(0, len(numbers) - 1, SPREAD_PAGES * math.prod(sizes), dtype=int),
    }
    headers: defaultdict[tuple[int, ...], list[Header]] = defaultdict(list)
    for number in (int(numbers[n]) for n in sorted(probed)):
        headers[along(number, "C")].append(note(number).header)
    detectors = [{header.detector for header in found} for found in headers.values()]
    if not regroup or all(len(names) == 1 or "" in names for names in detectors):
        stated = (
            shared([h for h in headers[c] if h != NO_HEADER] or [NO_HEADER]) for c in np.ndindex(*sizes)
        )
        return replace(scene, headers=tuple(stated))

    frames: dict[Place, tuple[int, Header]] = {}
    channels: dict[str, int] = {}
    times: Counter[Place] = Counter()
    for number in map(int, numbers):
        header, place = note(number)
        position, z = place or (along(number, "P"), along(number, "Z"))
        field = Place(
            str(position),
            0,
            z if place else f"{z!s:>24}",
            channels.setdefault(header.detector, len(channels)),
        )
        frames[field._replace(time=times[field])] = number, header
        times[field] += 1
    parted = scene_of_frames(
        frames,
        lambda frame: scene.page(along(frame[0], scene.axes)),
        scene.shape[len(outer) :],
        scene.dtype,
        scene.axes[len(outer) :],
    )
    return replace(
        parted,
        name=scene.name,
        channel_names=tuple(channels),
        headers=tuple(header for _, header in channels_of(frames).values()),
        spacing=scene.spacing,
        findings=scene.findings,
        files=scene.files,
    )


def _metamorph(description: str, shape: tuple[int, int]) -> Header:
    """Its properties are XML, in which one holds lines of "key: value". Older files have only those lines."""
    values = {
        key: html.unescape(value)
        for key, value in re.findall(r'id="([^"]*)"[^>]*? value="([^"]*)"', description)
    }
    lines = values.get("Description", description)
    values = dict(re.findall(r"^([^:\r\n]+): *([^\r\n]*)", lines, re.MULTILINE)) | values
    driver, serial = re.search(r"Acquired from ([^\r\n]+)", lines), values.get("Instrument Serial Number")
    region = METAMORPH_REGION.match(values.get("Region", ""))
    binning = values.get("Binning", "").split("x")[::-1]
    return recorded(
        processing=_metamorph_steps(values),
        averaged=values.get("Frames to Average"),
        bit_depth=values.get("Camera Bit Depth"),
        em_gain=None
        if is_plain_mode(values.get("Digitizer"))
        else values.get("Multiplication Gain") or values.get("EM Gain"),
        settings={key: values.get(key) for key in METAMORPH_SETTINGS},
        exposure=duration(values.get("Exposure Time") or values.get("Exposure", "")),
        detector=values.get("_IllumSetting_"),
        instrument=driver and named(driver[1], serial),
        camera=bool(driver and serial),  # a plate reader's; elsewhere one driver may serve two cameras
        acquired=date_in(values.get("acquisition-time-local"), "%Y%m%d %H:%M:%S"),
        corner=region and corner_of(region.group(4, 3), region.group(2, 1), shape, binning),
    )


def _metamorph_steps(values: Mapping[str, str]) -> Iterator[str]:
    # The best focus is one plane, chosen from the stack.
    if (method := values.get("Z Projection Method", "")) not in ("", "None", "Best Focus"):
        yield f"a projection (Z Projection Method: {method})"
    for key in ("ShadingCorrection", "Shading"):
        if values.get(key, "Off").strip().lower() not in ("off", "none", "no", "0", ""):
            yield f"shading correction ({key}: {values[key]})"
            return
