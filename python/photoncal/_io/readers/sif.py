"""Andor's SIF: a header of text, then frames of float32."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from photoncal._base import require
from photoncal._base.header import recorded
from photoncal._io.readers.multiplication import is_andor_emccd
from photoncal._io.readers.origin import date_after, named
from photoncal._io.readers.raw import raw_scene
from photoncal._io.readers.units import to_seconds
from photoncal._io.room import BoundedFile
from photoncal._io.scene import Scene, no_whole_frame, spacing
from photoncal._io.selection import Selection

# The third line up to its 43rd field, the amplifier, and then the pre-amplifier's gain and the serial
# number. The parser skips these. Some fields are one raw byte.
AMPLIFIER = re.compile(
    rb"(?s)[^\n]*\n[^\n]*\n(?:\S+ ){6}(?:. ){5}(?:\S+ ){5}. (?:\S+ ){10}(?:. ){2}(?:\S+ ){13}(\d+)\s"
    rb"(?:([\d.]+) (\d+)\s)?"
)
EM_AMPLIFIER = b"0"


def open_sif(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    # Its public functions read or map all frames, and fail on a file that is cut short.
    parser = require("sif_parser._sif_open", extra="formats", purpose="Reading SIF")
    with _Ending(path) as file:
        _, (width, height), count, info = parser._open(file)
        file.seek(0)
        amplifier = AMPLIFIER.match(file.read(1024))  # the oldest versions have none
    multiplies = is_andor_emccd(info["DetectorType"]) and (amplifier is None or amplifier[1] == EM_AMPLIFIER)
    scene = raw_scene(
        path, stack, offset=info["offset"], axes="TYX", shape=(count, height, width), dtype=np.dtype("<f4")
    )
    kind = info["DataType"].decode(errors="replace")
    port, preamplifier, serial = map(bytes.decode, amplifier.groups(b"")) if amplifier else ("", "", "")
    header = recorded(
        processing=[]
        if kind.strip().lower() in ("counts", "counts (bg corrected)")
        else [f"a conversion ({kind})"],
        summed=info["AccumulatedCycles"],
        em_gain=info["GainDAC"] if multiplies else None,
        exposure=info["ExposureTime"],
        settings={
            "DetectorType": info["DetectorType"],
            "Binning": f"{info['xbin']}x{info['ybin']}",
            "PixelReadoutTime": info["PixelReadoutTime"],
            "OutputAmplifier": port,
            "PreAmpGain": preamplifier,
        },
        instrument=named(info["DetectorType"], serial.lstrip("0")),
        camera=True,
        acquired=date_after(info["ExperimentTime"]),
    )
    return [replace(scene, headers=(header,), spacing=spacing(T=to_seconds(info["CycleTime"], "s")))]


class _Ending(BoundedFile):
    """The parser would wait for ever for the end of a word in a header that is cut short."""

    def read(self, size: int | None = -1, /) -> bytes:
        if not (data := super().read(size)) and size:
            raise no_whole_frame()
        return data
