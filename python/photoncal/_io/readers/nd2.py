"""Nikon's ND2."""

import io
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, require
from photoncal._io.readers.units import to_seconds
from photoncal._io.scene import Scene, check_frame_count, cut_short, keep_pages, page_chunks, paged, spacing
from photoncal._io.selection import Selection


def open_nd2(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    nd2 = require("nd2", extra="formats", purpose="Reading ND2")
    file = stack.enter_context(nd2.ND2File(_Unmapped(stack.enter_context(path.open("rb")))))
    try:
        sizes = dict(file.sizes)
    except ValueError as error:
        raise CalibrationError(
            "the index at the end of the file is missing, so it is cut short or still being written; "
            "ND2 cannot be read until it is complete"
        ) from error
    shape = tuple(sizes.values())
    page_axes = sum(axis in "CYXS" for axis in sizes)
    outer = shape[:-page_axes]
    claimed, whole = math.prod(outer), file.attributes.sequenceCount
    check_frame_count(claimed)
    # A run that was stopped early keeps its planned shape, and nd2 would fill the rest with zeros.
    kept, present = keep_pages(shape, page_axes, whole)
    scene = Scene(
        axes="".join(axis if axis in "TZPCSYX" else "?" for axis in sizes),
        shape=kept,
        dtype=file.dtype,
        read=paged(
            shape, page_axes, lambda at: file.read_frame(np.ravel_multi_index(at, outer) if at else 0)
        ),
        chunks=page_chunks(shape, page_axes),
        present=present,
        channel_names=tuple(c.channel.name for c in getattr(file.metadata, "channels", None) or ()),
        spacing=_spacing(file),
        findings=(cut_short(whole, claimed),) if whole < claimed else (),
    )
    return [scene]


def _spacing(file: Any) -> dict[str, float]:
    channels = getattr(file.metadata, "channels", None)
    known = channels[0].volume.axesCalibrated if channels else (False,) * 3
    steps = {
        a: size for a, size, calibrated in zip("XYZ", file.voxel_size(), known, strict=True) if calibrated
    }
    period = next((loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"), None)
    return spacing(**steps, T=to_seconds(period, "ms"))


class _Unmapped(io.RawIOBase):
    """A file that nd2 cannot map into memory, where every frame read would stay resident."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)
