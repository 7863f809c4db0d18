"""Reads a plain array at a known place in a file.

A memory map would be simpler, but every page that it touches counts as resident memory, and it kills the
process if the file shrinks.
"""

import math
from contextlib import ExitStack
from dataclasses import replace
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Pixels
from photoncal._io.scene import Box, Scene, box_shape, check_frame_count, cut_short, keep_pages

# The most that is read in one go only to pick some of it out.
MAX_SPAN_BYTES = 2**24
# Reading more than this between two wanted pieces, such as another channel's frame, costs more than a seek.
MAX_GAP_BYTES = 2**17


def raw_scene(
    path: Path,
    stack: ExitStack,
    *,
    offset: int,
    axes: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    page_axes: int = 2,
) -> Scene:
    """An array in C order from `offset` on, shortened to the whole pages that the file holds."""
    array = _RawArray(stack.enter_context(path.open("rb")), offset, shape, dtype)
    scene = Scene(axes=axes, shape=shape, dtype=dtype, read=array.read)
    available = max(path.stat().st_size - offset, 0) // max(dtype.itemsize, 1)
    if available >= math.prod(shape):
        return scene
    page = math.prod(shape[-page_axes:])
    claimed = math.prod(shape[:-page_axes])
    check_frame_count(claimed)
    kept, present = keep_pages(shape, page_axes, available // page)
    return replace(scene, shape=kept, present=present, findings=(cut_short(available // page, claimed),))


class _RawArray:
    def __init__(
        self, file: BufferedReader, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
    ) -> None:
        self._file = file
        self._offset = offset
        self._dtype = dtype
        self._strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]

    def read(self, box: Box) -> Pixels:
        block = np.empty(box_shape(box), self._dtype)
        self._fill(block, self._offset + sum(p.start * s for p, s in zip(box, self._strides, strict=True)))
        return block

    def _fill(self, block: Pixels, start: int) -> None:
        span = block.itemsize + sum((n - 1) * s for n, s in zip(block.shape, self._strides, strict=True))
        if span == block.nbytes:
            self._read_into(block, start)
            return
        axis = next(axis for axis, size in enumerate(block.shape) if size > 1)
        gap = block.shape[axis] * self._strides[axis] - span
        if span <= MAX_SPAN_BYTES and gap <= MAX_GAP_BYTES:
            buffer = np.empty(span, np.uint8)
            self._read_into(buffer, start)
            block[...] = np.ndarray(block.shape, self._dtype, buffer, strides=self._strides)
        else:
            half = block.shape[axis] // 2
            first, second = np.split(block, [half], axis)
            self._fill(first, start)
            self._fill(second, start + half * self._strides[axis])

    def _read_into(self, target: Pixels, start: int) -> None:
        self._file.seek(start)
        if self._file.readinto(target.reshape(-1).view(np.uint8).data) < target.nbytes:
            raise CalibrationError("the file became shorter while it was being read")
