"""NumPy's NPY."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from photoncal._base import CalibrationError, Pixels
from photoncal._base.pixels import check_shape, core_dtype
from photoncal._io.readers.raw import raw_scene
from photoncal._io.scene import Box, Scene
from photoncal._io.selection import Selection


def open_npy(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    core_dtype(dtype)
    if len(shape) >= 2:
        check_shape(shape)
    stored = shape[::-1] if fortran else shape
    page_axes = 3 if len(stored) > 2 and stored[-1] == 3 else 2
    scene = raw_scene(
        path, stack, offset=offset, axes="?" * len(shape), shape=stored, dtype=dtype, page_axes=page_axes
    )
    frames_last = (selection.axes or "YX").removesuffix("S").endswith("YX")
    if scene.findings and frames_last == fortran:
        raise CalibrationError("the file is cut short, and its frames are interleaved, so none is whole")
    if not fortran:
        return [scene]

    def read(box: Box) -> Pixels:
        return scene.read(box[::-1]).T

    present = None if scene.present is None else scene.present.T
    return [replace(scene, shape=scene.shape[::-1], read=read, chunks=shape, present=present)]
