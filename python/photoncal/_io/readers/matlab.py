"""MATLAB's files up to version 7, which SciPy reads a variable at a time. Version 7.3 is HDF5."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from photoncal._base import require
from photoncal._io.axes import matlab_axes
from photoncal._io.readers.arrays import sliced_scene
from photoncal._io.readers.containers import only_image
from photoncal._io.scene import Scene
from photoncal._io.selection import Selection


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]


def open_matlab(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    io = require("scipy.io", extra="formats", purpose="Reading MATLAB's files")
    file = stack.enter_context(path.open("rb"))
    variables = {
        name: _Variable(name, shape, np.dtype(kind))
        for name, shape, kind in io.whosmat(file)
        if kind in ("single", "double") or kind.startswith(("int", "uint"))
    }
    chosen = variables.get(selection.dataset or "") or only_image(variables, selection.dataset)
    # MATLAB stores numbers in the smallest type that holds them, which is kept.
    array = io.loadmat(file, variable_names=[chosen.name])[chosen.name]
    return [replace(sliced_scene(array, matlab_axes(array.shape)), chunks=(1,) * array.ndim)]
