"""PicoQuant's PTU: single photons, which are counted in each pixel whatever their delay."""

import functools
import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._base.header import recorded
from photoncal._io.room import BoundedFile
from photoncal._io.scene import Box, Scene, cut_short, no_whole_frame
from photoncal._io.selection import Selection

RECORD_COUNT, RECORD_BYTES = "TTResult_NumberOfRecords", 4
# A marker is the number of a bit. The reader raises 2 to that power.
MAX_MARKER = 32
# Even in the dark there are two records for each line, and lines are no longer than 4,096 pixels.
MAX_PIXELS_PER_RECORD = 2048


def open_ptu(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    ptufile = require("ptufile", extra="formats", purpose="Reading PTU")
    file = stack.enter_context(ptufile.PtuFile(stack.enter_context(BoundedFile(path))))
    if not (file.is_t3 and file.is_image):
        raise CalibrationError("it holds a point or line measurement, or T2 records, but no image")
    if not all(
        0 <= file.tags.get(f"ImgHdr_{name}", 0) <= MAX_MARKER for name in ("Frame", "LineStart", "LineStop")
    ):
        raise CalibrationError("its header names a marker that no record can hold, so it is damaged")
    claimed, room = file.tags.get(RECORD_COUNT, 0), (path.stat().st_size - file.record_offset) // RECORD_BYTES
    file.tags[RECORD_COUNT] = count = min(claimed, room) if claimed > 0 else room
    shape = tuple(file.shape[:4])
    if claimed > room and file.number_lines < file.lines_in_frame:
        raise no_whole_frame()
    if math.prod(shape[1:3]) > MAX_PIXELS_PER_RECORD * count:
        raise CalibrationError(
            f"its {count:,} records cannot fill frames of {shape[1]:,} × {shape[2]:,}; it may be damaged"
        )

    @functools.cache
    def records() -> Pixels:
        return np.asarray(file.read_records())

    def read(box: Box) -> Pixels:
        counts: Pixels = file.decode_image([box[0]], records=records(), dtime=-1, dtype="u4")
        return counts[:, box[1], box[2], box[3], 0]

    # Each read goes through all the records, so it takes as many frames as there is room for.
    findings = (cut_short(shape[0]),) if claimed > room else ()
    scene = Scene(axes="TYXC", shape=shape, dtype=np.dtype("u4"), read=read, chunks=shape, findings=findings)
    header = recorded(dwell_time=file.pixel_time, acquired=str(file.tags.get("File_CreatingTime")))
    return [replace(scene, headers=(header,))]
