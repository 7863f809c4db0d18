"""A folder, a glob or a list of files, read as one recording."""

import errno
import glob
import math
import os
import re
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._io import formats
from photoncal._io.axes import name_axes
from photoncal._io.join import join, join_lazily, padded, with_axis
from photoncal._io.scene import Box, Scene, reading
from photoncal._io.selection import Selection

# What acquisition programs write before a number in a file's name.
CHANNEL_LABEL = re.compile(r"(?i:(?<![a-z])(c|ch|chn|chan|channel|w|wave|cam|camera|det|pmt)[-_ ]?$)")
PLACE_LABEL = re.compile(r"(?i:(?<![a-z])(z|slice|plane|p|pos|position|s|xy)[-_ ]?$)")
TIME_LABEL = re.compile(r"(?i:(?<![a-z])(t|time|frame)[-_ ]?$)")
# A counter beside a time stamp fills at most half of their combinations; a run stopped early, nearly all.
GRID_SHARE = 0.75


def find_files(path: Path) -> list[Path]:
    """The images in a folder, or the matches of a glob, in natural order: 2 comes before 10."""
    if path.is_dir():
        found = list(filter(_is_image, path.iterdir()))
        if not found:
            raise CalibrationError("the folder holds no image files")
    elif path.exists():
        raise CalibrationError("this is a device or a pipe, not a file")
    else:
        matches = map(Path, glob.glob(os.fspath(path), recursive=True))  # noqa: PTH207
        found = [match for match in matches if match.is_file() or formats.is_zarr(match)]
        found = [match for match in found if match.suffix.lower() in formats.SUFFIXES] or found
        if not found:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
    return sorted(found, key=_natural_order)


def find_images(path: Path) -> list[Path]:
    """A file, the matches of a glob, or every image under a folder, in natural order."""
    if path.is_file() or formats.is_zarr(path):
        return [path]
    if not path.is_dir():
        return find_files(path)
    found = []
    for parent, folders, names in os.walk(path):
        stores = [name for name in folders if formats.is_zarr(Path(parent, name))]
        folders[:] = [name for name in folders if name not in stores and name[0] != "."]
        found += [
            *filter(_is_image, (Path(parent, name) for name in names)),
            *(Path(parent, s) for s in stores),
        ]
    if not found:
        raise CalibrationError("the folder holds no image files")
    return sorted(found, key=_natural_order)


def _is_image(path: Path) -> bool:
    # Hidden files include the "._" twins that macOS leaves on shared disks.
    return path.suffix.lower() in formats.SUFFIXES and path.name[0] != "."


def _natural_order(file: Path) -> list[int | str]:
    return [int(part) if n % 2 else part for n, part in enumerate(_parts(file))]


def open_folder(files: list[Path], selection: Selection, stack: ExitStack) -> list[Scene]:
    """Files whose names differ in more than a running number may be other channels, so they stay apart."""
    scenes: list[Scene] = []
    groups = _groups(files)
    covered: set[Path] = set()
    for name, group in groups.items():
        if group[0].absolute() not in covered:
            found = open_sequence(group, selection, stack)
            scenes += (
                [replace(s, name=f"{name} {s.name}".strip()) for s in found]
                if groups.keys() - {name}
                else found
            )
            covered |= {file.absolute() for scene in found for file in scene.files}
    layouts = {(scene.axes, scene.shape[1:], scene.dtype) for scene in scenes}
    sequences = all(scene.named and scene.axes[0] == "T" and "C" not in scene.axes for scene in scenes)
    if len(scenes) < 2 or len(layouts) > 1 or not sequences:
        return scenes
    longest = max(scene.shape[0] for scene in scenes)
    joined = join([padded(scene, longest) for scene in scenes], "C")
    return [replace(joined, name="", channel_names=tuple(scene.name for scene in scenes))]


def open_sequence(files: list[Path], selection: Selection, stack: ExitStack) -> list[Scene]:
    """Join files along time, in the order given."""
    with ExitStack() as probe, reading(files[0].name):
        scenes = formats.open_file(files[0], selection, probe)
        # An OME-TIFF or Micro-Manager file brings the rest of its set along.
        covered = {file.absolute() for scene in scenes for file in scene.files}
        if all(file.absolute() in covered for file in files[1:]):
            stack.enter_context(probe.pop_all())
            return scenes
    return [_Sequence(files, selection, stack).scene()]


class _Sequence:
    """Keeps one file open at a time."""

    def __init__(self, files: list[Path], selection: Selection, stack: ExitStack) -> None:
        self._files = [file.absolute() for file in files]
        self._selection = selection
        self._stack = stack.enter_context(ExitStack())
        self._open: tuple[int, Scene] | None = None
        self._layout: str | None = None
        self._lengths: list[int] = []

    def scene(self) -> Scene:
        known = {0: self._part(0)}
        findings: tuple[Finding, ...] = ()
        try:
            known[len(self._files) - 1] = self._part(len(self._files) - 1)
        except _OtherLayoutError:
            raise
        except (CalibrationError, PermissionError):  # Windows keeps readers out of some files that are open
            message = f"{self._files.pop().name} is cut short or still being written, and was left out."
            findings = (Finding("cut_short", message),)
        # Opening each of a million single frames would take minutes; they are checked as they are read.
        if any(_duration(scene) > 1 for scene in known.values()):
            known = {n: self._part(n) for n in range(len(self._files))}
        self._lengths = [_duration(known[n]) if n in known else 1 for n in range(len(self._files))]
        joined = join_lazily(known, self._lengths, "T", self._part)
        return replace(joined, name="", findings=joined.findings + findings, named=True)

    def _part(self, index: int) -> Scene:
        if self._open is None or self._open[0] != index:
            self._open = None
            self._stack.close()
            self._open = (index, self._load(index))
        return self._open[1]

    def _load(self, index: int) -> Scene:
        path = self._files[index]
        with reading(path.name):
            scenes = formats.open_file(path, self._selection, self._stack)
            if len(scenes) != 1:
                raise CalibrationError(f"it holds {len(scenes)} scenes, so give the files one by one")
            scene = scenes[0]
            scene = with_axis(
                replace(scene, axes=name_axes(scene.axes, scene.shape, self._given(scene))), "T"
            )
        sizes = " × ".join(f"{n} {a}" for a, n in zip(scene.axes, scene.shape, strict=True) if a != "T")
        layout = f"{sizes} of {scene.dtype.name}"
        self._layout = self._layout or layout
        if layout != self._layout or (self._lengths and _duration(scene) != self._lengths[index]):
            raise _OtherLayoutError(
                f"{path.name} ({_duration(scene)} T × {layout}) does not match {self._files[0].name} "
                f"({self._layout}), so they are not one recording; give them one by one, or a narrower glob"
            )
        return replace(scene, read=lambda box: _read(scene, box, path.name))

    def _given(self, scene: Scene) -> str | None:
        """The user's axes may describe one file, or all of them with time in front."""
        axes = self._selection.axes
        return axes[1:] if axes and axes[0] == "T" and len(axes) == len(scene.shape) + 1 else axes


class _OtherLayoutError(CalibrationError):
    pass


def _read(scene: Scene, box: Box, name: str) -> Pixels:
    with reading(name):
        return scene.read(box)


def _duration(scene: Scene) -> int:
    return scene.shape[scene.axes.index("T")]


def _parts(file: Path) -> list[str]:
    """Text and numbers in turn, text first."""
    return re.split(r"([0-9]+)", os.fspath(file))


def _groups(files: list[Path]) -> dict[str, list[Path]]:
    """The files of each channel, under a name such as ``img_t*_ch1.tif``."""
    root = os.path.commonpath([file.parent for file in files])
    alike: defaultdict[tuple[str, ...], list[tuple[list[str], Path]]] = defaultdict(list)
    for file in files:
        parts = _parts(Path(os.fspath(file)[len(root) :].lstrip(os.sep)))
        alike[tuple(parts[::2])].append((parts, file))
    groups: defaultdict[str, list[Path]] = defaultdict(list)
    for members in alike.values():
        running, places = _number_roles([parts for parts, _ in members])
        for parts, file in sorted(members, key=lambda member: [int(member[0][n]) for n in places]):
            groups["".join("*" if n in running else part for n, part in enumerate(parts))].append(file)
    return groups


def _number_roles(names: list[list[str]]) -> tuple[set[int], list[int]]:
    """Which numbers in names of one pattern count frames, and which of those are a plane or a position."""
    text = names[0]
    counts = {n: len({name[n] for name in names}) for n in range(1, len(text), 2)}
    running = {n for n, count in counts.items() if count > 1 and not CHANNEL_LABEL.search(text[n - 1])}
    places = sorted(n for n in running if PLACE_LABEL.search(text[n - 1]))
    times = [n for n in running if TIME_LABEL.search(text[n - 1])]
    unlabelled = running - {*places, *times}
    # Numbers that come in most combinations are separate axes, as in 488_001 and 561_001; a clock's are not.
    clock = all(len(text[n]) == 2 for n in unlabelled) and any(
        text[n - 1] in set("-:.hm") for n in unlabelled
    )
    if unlabelled and not clock and len(names) >= GRID_SHARE * math.prod(counts.values()):
        time = times or [max(unlabelled, key=lambda n: (counts[n], n))]
        running = {*places, *time}
    return running, places
