"""Files that follow one another in time."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._io import formats
from photoncal._io.axes import with_named_axes
from photoncal._io.join import join_lazily, with_axis
from photoncal._io.scene import Box, Scene, reading
from photoncal._io.selection import Selection
from photoncal._io.volumes import folded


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


def first_frame(path: Path, selection: Selection) -> Pixels:
    with ExitStack() as stack, reading(path.name):
        return _with_time(formats.open_file(path, selection, stack)[0], selection).frame({})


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
        joined = join_lazily(known, self._lengths, "T", self._part, self._files)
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
            scene = _with_time(scenes[0], self._selection)
        sizes = " × ".join(f"{n} {a}" for a, n in zip(scene.axes, scene.shape, strict=True) if a != "T")
        layout = f"{sizes} of {scene.dtype.name}"
        if detectors := [header.detector for header in scene.headers if header.detector]:
            layout += f" from {', '.join(detectors)}"
        self._layout = self._layout or layout
        if layout != self._layout or (self._lengths and _duration(scene) != self._lengths[index]):
            raise _OtherLayoutError(
                f"{path.name} ({_duration(scene)} T × {layout}) does not match {self._files[0].name} "
                f"({self._layout}), so they are not one recording; add --each, or give a narrower glob"
            )
        return replace(scene, read=lambda box: _read(scene, box, path.name))


class _OtherLayoutError(CalibrationError):
    pass


def _with_time(scene: Scene, selection: Selection) -> Scene:
    """The user's axes may describe one file, or all of them with time in front."""
    axes = selection.axes
    if axes:
        scene = folded(scene)
        axes = axes[1:] if axes[0] == "T" and len(axes) == len(scene.shape) + 1 else axes
    return with_axis(with_named_axes(scene, axes), "T")


def _read(scene: Scene, box: Box, name: str) -> Pixels:
    with reading(name):
        return scene.read(box)


def _duration(scene: Scene) -> int:
    return scene.shape[scene.axes.index("T")]
