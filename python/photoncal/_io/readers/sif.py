"""Andor's SIF: a header of text, then frames of float32."""

import io
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from photoncal._base import require
from photoncal._base.header import recorded
from photoncal._io.readers.raw import raw_scene
from photoncal._io.readers.units import to_seconds
from photoncal._io.scene import Scene, no_whole_frame, spacing
from photoncal._io.selection import Selection

# On these models the gain is an intensifier's, not that of an EM register.
INTENSIFIED = "DH"


def open_sif(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    # Its public functions read or map all frames, and fail on a file that is cut short.
    parser = require("sif_parser._sif_open", extra="formats", purpose="Reading SIF")
    with _Ending(path) as file:
        _, (width, height), count, info = parser._open(file)
    scene = raw_scene(
        path, stack, offset=info["offset"], axes="TYX", shape=(count, height, width), dtype=np.dtype("<f4")
    )
    kind = info["DataType"].decode(errors="replace")
    header = recorded(
        processing=[]
        if kind.strip().lower() in ("counts", "counts (bg corrected)")
        else [f"a conversion ({kind})"],
        summed=info["AccumulatedCycles"],
        em_gain=None if info["DetectorType"].startswith(INTENSIFIED) else info["GainDAC"],
        settings={"DetectorType": info["DetectorType"]},
    )
    return [replace(scene, headers=(header,), spacing=spacing(T=to_seconds(info["CycleTime"], "s")))]


class _Ending(io.BufferedReader):
    """The parser would wait for ever for the end of a word in a header that is cut short."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))

    def read(self, size: int | None = -1, /) -> bytes:
        if not (data := super().read(size)) and size:
            raise no_whole_frame()
        return data
