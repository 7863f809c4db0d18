"""HDF5. `hdf5_layouts` knows the formats that are built on it."""

import contextlib
import importlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from photoncal._base import CalibrationError, require
from photoncal._io.readers import hdf5_layouts
from photoncal._io.readers.containers import only_image
from photoncal._io.readers.hdf5_arrays import dataset_scene, follow, missing_file
from photoncal._io.scene import Scene
from photoncal._io.selection import Selection


def open_hdf5(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    h5py = require("h5py", extra="formats", purpose="Reading HDF5")
    with contextlib.suppress(ImportError):  # only some files need it, and those say so
        importlib.import_module("hdf5plugin")
    try:
        file = h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        if "truncated" in str(error):
            raise CalibrationError(
                "the file is cut short, and HDF5 cannot be read in part; copy it again"
            ) from None
        file = h5py.File(path, "r", locking=False, swmr=True)  # another program is writing to it
    stack.enter_context(file)
    if selection.dataset is None:
        for layout in hdf5_layouts.LAYOUTS:
            if scenes := layout(file, stack):
                return scenes
    if isinstance(named := follow(file, selection.dataset or "/", stack), h5py.Dataset):
        return [dataset_scene(named)]
    members = dict(_walk(h5py, file, "", set(), stack))
    if selection.dataset is None and (scenes := hdf5_layouts.nwb(members)):
        return scenes
    for name, member in members.items():
        # What is left may be a flat field or a mask.
        if isinstance(member, h5py.ExternalLink) and selection.dataset in (None, name, f"/{name}"):
            raise missing_file(member.filename)
    arrays = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
    return [dataset_scene(only_image(arrays, selection.dataset))]


def _walk(h5py: Any, group: Any, prefix: str, seen: set[Any], stack: ExitStack) -> Iterator[tuple[str, Any]]:
    """Each data set once, also in other files; and the links to files that are missing."""
    seen.add(group.id)
    for name in group:
        link = group.get(name, getlink=True)
        member = None if isinstance(link, h5py.SoftLink) else follow(group, name, stack)
        if member is None:
            if isinstance(link, h5py.ExternalLink):
                yield prefix + name, link
        elif member.id not in seen:
            if isinstance(member, h5py.Group):
                yield from _walk(h5py, member, f"{prefix}{name}/", seen, stack)
            else:
                seen.add(member.id)
                yield prefix + name, member
