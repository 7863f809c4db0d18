"""PicoQuant's PTU: single photons, which are counted in each pixel whatever their delay."""

import functools
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._io.scene import Box, Scene
from photoncal._io.selection import Selection


def open_ptu(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    ptufile = require("ptufile", extra="formats", purpose="Reading PTU")
    file = stack.enter_context(ptufile.PtuFile(path))
    if not (file.is_t3 and file.is_image):
        raise CalibrationError("it holds a point or line measurement, or T2 records, but no image")
    shape = tuple(file.shape[:4])

    @functools.cache
    def records() -> Pixels:
        return np.asarray(file.read_records())

    def read(box: Box) -> Pixels:
        counts: Pixels = file.decode_image([box[0]], records=records(), dtime=-1, dtype="u4")
        return counts[:, box[1], box[2], box[3], 0]

    # Each read goes through all the records, so it takes as many frames as there is room for.
    return [Scene(axes="TYXC", shape=shape, dtype=np.dtype("u4"), read=read, chunks=shape)]
