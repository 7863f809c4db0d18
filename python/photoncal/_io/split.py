"""Applies a selection to scenes, and splits them into channels."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from photoncal._base import CalibrationError, Finding
from photoncal._base.pixels import check_shape, core_dtype
from photoncal._io.axes import name_axes
from photoncal._io.channel import Channel
from photoncal._io.planes import Blocks, Planes
from photoncal._io.scene import Scene, check_frame_count
from photoncal._io.selection import Selection

# Spectral detectors have dozens of channels, and hyperspectral cameras hundreds.
MAX_CHANNELS = 4096
COLOURS = ("red", "green", "blue")
COLOUR = Finding(
    "colour",
    "The file is stored as a colour picture, and each colour was taken on its own. Colour cameras and "
    "exported pictures usually alter the pixel values; use the raw file if there is one. If the colours "
    "are really frames, say so with --axes.",
)


def split(scenes: list[Scene], selection: Selection, label: str, blocks: Blocks) -> list[Channel]:
    """The selected channels that hold any frames."""
    if not scenes:
        raise CalibrationError("the file holds no image")
    titles = _unique([scene.name or f"scene {n}" for n, scene in enumerate(scenes)]) if scenes[1:] else [""]
    channels: list[Channel] = []
    refusals = []
    for scene, title, position in _positions(scenes, titles, selection):
        try:
            channels += _channels(_named(scene, selection), title, position, selection, label, blocks)
        except CalibrationError as error:
            refusals.append((title, error))
    if not channels:
        raise refusals[0][1]
    if selection.channel is None and selection.z is None:
        for channel, (title, refusal) in itertools.product(channels, refusals):
            channel.findings += (Finding("scene_skipped", f"The file's {title} was left out: {refusal}."),)
    return channels


def _named(scene: Scene, selection: Selection) -> Scene:
    core_dtype(scene.dtype)
    if 0 in scene.shape:
        raise CalibrationError(f"the image is empty: its shape is {scene.shape}")
    axes = name_axes(scene.axes, scene.shape, None if scene.named else selection.axes)
    frame = (scene.shape[axes.index("Y")], scene.shape[axes.index("X")])
    check_shape(frame)
    check_frame_count(math.prod(scene.shape) // math.prod(frame))
    return replace(scene, axes=axes)


def _length(scene: Scene, letters: str) -> int:
    return math.prod(size for size, letter in zip(scene.shape, scene.axes, strict=True) if letter in letters)


def _positions(
    scenes: list[Scene], titles: list[str], selection: Selection
) -> Iterator[tuple[Scene, str, int | None]]:
    """Positions are numbered straight through the scenes."""
    wanted = selection.position
    if wanted is None or wanted in titles:
        yield from ((s, t, None) for s, t in zip(scenes, titles, strict=True) if wanted in (None, t))
        return
    first = 0
    for scene, title in zip(scenes, titles, strict=True):
        count = _length(_named(scene, selection) if selection.axes else scene, "P")
        if not isinstance(wanted, str) and wanted < first + count:
            yield scene, title, wanted - first
            return
        first += count
    raise _absent("position", wanted, first, titles if titles[1:] else [])


def _channels(
    scene: Scene, title: str, position: int | None, selection: Selection, label: str, blocks: Blocks
) -> list[Channel]:
    if (count := _length(scene, "CS")) > MAX_CHANNELS:
        raise CalibrationError(
            f"{count:,} channels are beyond the limit of {MAX_CHANNELS:,}; if they are frames, use --axes"
        )
    planes = Planes(scene, *_region(scene, selection), label, blocks)
    ranges = _ranges(scene, position, selection)

    def channel(name: str, fixed: dict[int, int], *extra: Finding) -> Channel:
        name = f"{title}/{name}" if title else name
        findings = scene.findings + extra
        return Channel(planes, name=name, scene=title, fixed=fixed, ranges=ranges, findings=findings)

    detectors = _detectors(scene)
    found: list[tuple[str, Channel]] = []
    for name, fixed in detectors:
        samples = _samples(scene)
        if len(samples) > 1 and not _is_grey([channel(name, fixed | sample) for _, sample in samples]):
            for colour, sample in samples:
                full = f"{name} {colour}" if len(detectors) > 1 else colour
                found.append((full, channel(full, fixed | sample, COLOUR)))
        else:
            found.append((name, channel(name, fixed)))
    for index, (_, each) in enumerate(found):
        each.index = index
    wanted = selection.channel
    if wanted is not None:
        chosen = [pair for n, pair in enumerate(found) if wanted in (n, pair[0], pair[1].name)]
        if not chosen:
            raise _absent("channel", wanted, len(found), [name for name, _ in found if not name.isdigit()])
        found = chosen
    if not any(len(channel) for _, channel in found):
        raise CalibrationError("the file is cut short, and holds none of the selected frames")
    return [channel for _, channel in found if len(channel)]


def _detectors(scene: Scene) -> list[tuple[str, dict[int, int]]]:
    axes = [axis for axis, letter in enumerate(scene.axes) if letter == "C"]
    places = [dict(zip(axes, index, strict=True)) for index in np.ndindex(*(scene.shape[a] for a in axes))]
    names = scene.channel_names if len(scene.channel_names) == len(places) else ("",) * len(places)
    return list(zip(_unique([name or str(n) for n, name in enumerate(names)]), places, strict=True))


def _samples(scene: Scene) -> list[tuple[str, dict[int, int]]]:
    if "S" not in scene.axes:
        return []
    axis = scene.axes.index("S")
    # A fourth sample is opacity.
    names = COLOURS if scene.shape[axis] in (3, 4) else tuple(map(str, range(scene.shape[axis])))
    return [(name, {axis: n}) for n, name in enumerate(names)]


def _is_grey(colours: list[Channel]) -> bool:
    count = min(map(len, colours))
    for index in sorted({0, count // 2, count - 1}) if count else []:
        first = colours[0].read(index)
        if not all(np.array_equal(first, colour.read(index), equal_nan=True) for colour in colours[1:]):
            return False
    return True


def _ranges(scene: Scene, position: int | None, selection: Selection) -> dict[int, range]:
    """The selected indices along the axes that count frames, slowest first."""
    axes = {letter: [a for a, found in enumerate(scene.axes) if found == letter] for letter in "PZT"}
    ranges = {axis: range(scene.shape[axis]) for group in axes.values() for axis in group}
    if selection.z is not None and selection.z >= _length(scene, "Z"):
        raise _absent("plane", selection.z, _length(scene, "Z"), [])
    for letter, wanted in [("P", position), ("Z", selection.z)]:
        if wanted is not None:
            steps = np.unravel_index(wanted, [scene.shape[axis] for axis in axes[letter]])
            ranges |= {axis: range(step, step + 1) for axis, step in zip(axes[letter], steps, strict=True)}
    if selection.frames is not None:
        timed = [axis for axis in ranges if len(ranges[axis]) > 1]
        available = ranges[timed[-1]] if timed else range(1)
        if not available[selection.frames]:
            raise CalibrationError(f"the frame range selects none of the {len(available):,} frames")
        if timed:
            ranges[timed[-1]] = available[selection.frames]
    return ranges


def _region(scene: Scene, selection: Selection) -> tuple[range, range]:
    height, width = _length(scene, "Y"), _length(scene, "X")
    rows, columns = selection.region or (slice(None), slice(None))
    if not (range(height)[rows] and range(width)[columns]):
        raise CalibrationError(f"the region holds none of the frame's {height} rows and {width} columns")
    return range(height)[rows], range(width)[columns]


def _unique(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({n})" for n, name in enumerate(names)]


def _absent(what: str, wanted: object, count: int, names: list[str]) -> CalibrationError:
    there = f"only {what} 0" if count == 1 else f"{what}s 0 to {count - 1}"
    listed = f" ({', '.join(names[:12])}{', ...' if names[12:] else ''})" if names else ""
    return CalibrationError(f"there is no {what} {wanted!r}: it has {there}{listed}")
