"""A folder or a glob, read as one recording."""

import errno
import glob
import itertools
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from photoncal._base import CalibrationError, Finding
from photoncal._base.header import NO_HEADER
from photoncal._io import formats
from photoncal._io.join import join, padded
from photoncal._io.likeness import alike
from photoncal._io.names import Group, group_files, is_preview, natural_order
from photoncal._io.scene import NoImageError, Scene
from photoncal._io.selection import Selection
from photoncal._io.sequence import first_frame, open_sequence

# Each keeps a file open, and macOS allows a process 256.
MAX_GROUPS = 200
# Beside images, these hold the results of an analysis.
ARCHIVES = (".npz", ".mat")


def find_files(path: Path, selection: Selection, *, all_levels: bool = False) -> list[Path]:
    """The images in a folder, or the matches of a glob, in natural order and without previews.

    Subfolders count with `all_levels`, or if the folder itself holds no image.
    """
    if path.is_dir():
        found = _images_in(path, selection, all_levels)
        if not found:
            raise CalibrationError(f"the folder holds no image files. {formats.WAY_OUT}")
    elif path.exists():
        raise CalibrationError("this is a device or a pipe, not a file")
    else:
        matches = map(Path, glob.glob(os.fspath(path), recursive=True))  # noqa: PTH207
        found = [match for match in matches if match.is_file() or formats.is_zarr(match)]
        found = [match for match in found if formats.has_image_suffix(match, selection)] or found
        if not found:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
    return sorted(_without_previews(found), key=natural_order)


def each_file(name: str, selection: Selection, passed_over: Sequence[Path]) -> list[str]:
    """The file itself, or all images under a folder. Masks and dark frames often lie among them."""
    if Path(name).is_file() or formats.is_zarr(Path(name)):
        return [name]
    known = {path.resolve() for path in passed_over}
    found = find_files(Path(name), selection, all_levels=True)
    return [str(path) for path in found if path.resolve() not in known]


def find_groups(files: list[Path], selection: Selection, *, one_detector: bool) -> tuple[list[Group], bool]:
    """Files stay apart unless their names, their pixels or the user say that they are from one detector.

    Also tells whether any were parted only because they show different things.
    """
    told = one_detector or "T" in (selection.axes or "")
    named = group_files(files)
    groups = [part for group in named for part in _settled(group, selection, told)]
    return groups, len(groups) > len(named)


def open_folder(groups: list[Group], selection: Selection, stack: ExitStack) -> list[Scene]:
    opened = _open_groups(groups, selection, stack)
    if len(opened) == 1:
        return opened[0][1]
    scenes = [replace(s, name=f"{group.name} {s.name}".strip()) for group, found in opened for s in found]
    layouts = {(scene.axes, scene.shape[1:], scene.dtype) for scene in scenes}
    sequences = all(scene.named and scene.axes[0] == "T" and "C" not in scene.axes for scene in scenes)
    if len(layouts) > 1 or not sequences:
        return scenes
    longest = max(scene.shape[0] for scene in scenes)
    joined = join([padded(scene, longest) for scene in scenes], "C")
    headers = tuple((*scene.headers, NO_HEADER)[0] for scene in scenes)
    return [replace(joined, name="", channel_names=tuple(scene.name for scene in scenes), headers=headers)]


def _images_in(folder: Path, selection: Selection, all_levels: bool) -> list[Path]:
    # Hidden files include the "._" twins that macOS leaves on shared disks.
    entries = [entry for entry in folder.iterdir() if entry.name[0] != "."]
    images = [entry for entry in entries if formats.has_image_suffix(entry, selection)]
    if not all_levels and not all(is_preview(image.name) for image in images):
        return [image for image in images if image.suffix.lower() not in ARCHIVES] or images
    # A link may lead back up. An OIF's folder holds only its parts.
    below = [e for e in entries if e.is_dir() and not e.is_symlink() and not e.name.endswith(".oif.files")]
    for entry in _without_previews(sorted(set(below) - set(images))):
        try:
            images += [entry] if formats.is_zarr(entry) else _images_in(entry, selection, all_levels)
        except OSError:
            if not all_levels:
                raise
            images.append(entry)  # and opening it will fail by itself, with its cause
    return images


def _without_previews(paths: list[Path]) -> list[Path]:
    return [path for path in paths if not is_preview(path.name)] or paths


def _settled(group: Group, selection: Selection, told: bool) -> list[Group]:
    if told or not group.alternative:
        return [group]
    try:
        frames = [first_frame(part.files[0], selection) for part in group.alternative]
    except (CalibrationError, OSError):
        return [group]  # and opening it will tell what is wrong, or leave an unfinished file out
    return [group] if all(itertools.starmap(alike, itertools.pairwise(frames))) else group.alternative


def _open_groups(
    groups: list[Group], selection: Selection, stack: ExitStack
) -> list[tuple[Group, list[Scene]]]:
    """Without the files that another one brings along, as the parts of an OME set or an HDF5 master's."""
    opened: list[tuple[Group, list[Scene]]] = []
    covered: set[Path] = set()
    empty: list[NoImageError] = []
    for group in groups:
        if group.files[0].absolute() in covered:
            continue
        if len(opened) == MAX_GROUPS:
            raise CalibrationError(
                f"it holds more than {MAX_GROUPS} recordings; add --each for a result for each file"
            )
        try:
            scenes = open_sequence(group.files, selection, stack)
        except NoImageError as error:
            empty.append(error)
            continue
        parts = {file.absolute() for scene in scenes for file in scene.files}
        opened = [*(each for each in opened if each[0].files[0].absolute() not in parts), (group, scenes)]
        covered |= parts
    if not opened:
        raise empty[0]
    notes = tuple(Finding("scene_skipped", f"A file was left out. {error}.") for error in empty)
    return [(group, [replace(s, findings=s.findings + notes) for s in scenes]) for group, scenes in opened]
