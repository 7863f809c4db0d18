"""``photoncal live``."""

import io
import os
import stat
import sys
from dataclasses import asdict, dataclass, replace
from typing import Annotated

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.findings import with_causes
from photoncal._base.options import check_count
from photoncal._base.pixels import as_frame, check_shape, core_dtype
from photoncal._cli import flags
from photoncal._cli.console import UNRELIABLE, as_strict_json, print_note
from photoncal._cli.inlet import Inlet
from photoncal._cli.outlet import Outlet
from photoncal._cli.parameters import OPTIONS, Flag, usage
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._result.entries import Result
from photoncal._running.batches import batch_length
from photoncal._running.estimate import RunningEstimate
from photoncal._running.settings import open_settings
from photoncal._running.stream import LIVE_WORDING

EXAMPLE = "camera | photoncal live --shape 2048,2048 --dtype uint16"
# 0.6 s of the fastest cameras, at 840 MB/s.
BUFFER_MB = 512
# A file can wait, so it is only read this far ahead.
FILE_BUFFER_MB = 64
# A moving sample spoils the difference across a gap, so frames that pile up are taken in runs this long.
RUN_FRAMES = 16
# No wait is longer, in seconds, so that a closed output is soon seen; on Windows, Ctrl-C too.
PATIENCE = 0.2
# On a busy machine, the estimate gives way to the producer and to the reading of its frames.
NICENESS = 5


def command(
    *,
    shape: Annotated[str | None, Flag("--shape", "Y,X", OPTIONS, "Rows and columns of a frame.")] = None,
    dtype: Annotated[
        str | None, Flag("--dtype", "TYPE", OPTIONS, "The pixel type, such as uint16, or >u2 if big-endian.")
    ] = None,
    window: Annotated[
        int | None, Flag("--window", "N", OPTIONS, "Cover only the latest N frames; by default all.")
    ] = None,
    buffer: Annotated[
        int, Flag("--buffer", "MB", OPTIONS, f"Memory for frames that wait (default {BUFFER_MB}).")
    ] = BUFFER_MB,
    no_skip: Annotated[
        bool, Flag("--no-skip", None, OPTIONS, "If that is full, let the producer wait and lose no frame.")
    ] = False,
    given: flags.MethodGroup,
) -> None:
    """Calibrate raw frames from standard input, and print each new result as a line of JSON."""
    with usage():
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError(f"pipe raw frames into this command, as in: {EXAMPLE}")
        selection = flags.make_selection(shape=shape, dtype=dtype)
        if selection.shape is None or len(selection.shape) != 2 or dtype is None:
            raise ValueError(f"give the rows and columns of one frame and the pixel type, as in: {EXAMPLE}")
        check_shape(size := (selection.shape[0], selection.shape[1]))
        window = None if window is None else check_count("--window", window)
        room = check_count("--buffer", buffer) * 10**6
    # Unbuffered files are binary on Windows too, and have no lock that a waiting thread would hold at exit.
    source = io.FileIO(sys.stdin.fileno(), "r", closefd=False)
    outlet = Outlet(io.FileIO(sys.stdout.fileno(), "w", closefd=False))
    pixel = np.dtype(selection.dtype)
    if stat.S_ISREG(os.fstat(source.fileno()).st_mode):
        no_skip, room = True, min(room, FILE_BUFFER_MB * 10**6)
    inlet = Inlet(source, size, pixel, room, skip=not no_skip)
    if sys.platform == "linux" and not no_skip:
        os.nice(NICENESS)  # of this thread and the core's, but not of the inlet's, which runs already
    with open_settings(given.options, selection) as settings:
        options = settings.options_for(None)
    running = RunningEstimate(size, options, window, LIVE_WORDING)
    layout = f"{size[0]} rows of {size[1]} {pixel.name}"
    live = _Live(inlet, outlet, running, layout, in_place=pixel == core_dtype(pixel))
    run = min(max(batch_length(inlet.frame_bytes, options.threads), RUN_FRAMES), inlet.capacity)
    try:
        while (taken := inlet.take(run, PATIENCE)) is not None:
            outlet.check()
            if taken[1]:
                live.add(*taken)
        result = live.finish()
        while not outlet.drain(PATIENCE):
            pass
        outlet.check()
    finally:
        outlet.drain(PATIENCE)
        if live.skipped:
            print_note(f"Skipped {live.skipped:,} of {live.count:,} frames.")
    raise SystemExit(0 if result.reliable else UNRELIABLE)


@dataclass
class _Live:
    """Turns frames into lines."""

    inlet: Inlet
    outlet: Outlet
    running: RunningEstimate
    layout: str  # in words
    in_place: bool  # whether the core reads the inlet's buffers, and not converted copies
    count: int = 0  # of the frames dealt with, skipped ones included
    skipped: int = 0
    refused: bool = False  # whether the lack of a result has been noted
    proven: bool = False  # a reliable result has shown the layout to be right

    def add(self, numbers: range, frames: list[Pixels]) -> None:
        if numbers.start > self.count and not self.skipped:
            print_note(
                f"Frames come too fast, so some are skipped from frame {self.count:,} on. That costs only "
                "precision. To use all, raise --buffer, or let the producer wait with --no-skip."
            )
        self.skipped += numbers.start - self.count
        self.count = numbers.stop
        changes, free = self.running.adopt(list(map(as_frame, frames)), numbers)
        self.inlet.give_back(free if self.in_place else frames)
        try:
            result = self.running.result()
        except CalibrationError as error:
            if not self.refused:
                print_note(f"No result yet: {error}")
            self.refused = True
            return
        self.proven |= result.reliable
        for change in changes or (None,):
            self._put(result, change)

    def finish(self) -> Calibration:
        """The last result, with a further line if the last frame is cut short."""
        if self.inlet.error is not None:
            raise self.inlet.error
        rest, whole = self.inlet.rest, self.inlet.frame_bytes
        if not self.count and not rest:
            raise CalibrationError(f"standard input is empty; pipe raw frames into it, as in: {EXAMPLE}")
        cut = f"{rest:,} of the {whole:,} bytes that {self.layout} take"
        if not self.count:
            raise CalibrationError(f"the input ended after {cut}; check --shape and --dtype")
        message = (
            f"The last frame is cut short, and was left out: it has {cut}. Unless the producer was stopped, "
            "check --shape and --dtype."
        )
        if rest:
            print_note(message)
        try:
            result = self.running.result()
        except CalibrationError as error:
            raise CalibrationError(with_causes(error, self._suspicions())) from None
        if rest:
            self._put(replace(result, findings=(Finding("cut_short", message), *result.findings)))
        return result

    def _suspicions(self) -> tuple[Finding, ...]:
        message = (
            f"First check --dtype and --shape: the frames were read as {self.layout}. Another byte order, "
            "packed 12-bit pixels or a header would scramble them."
        )
        return () if self.proven else (Finding("check_layout", message, serious=True),)

    def _put(self, result: Calibration, change: Change | None = None) -> None:
        result = replace(result, findings=(*self._suspicions(), *result.findings))
        fields = Result("-", "0", result).to_dict() | {"last_frame": self.count - 1, "skipped": self.skipped}
        if change is not None:
            fields["change"] = asdict(change)
        self.outlet.put(as_strict_json(fields, None), keep=change is not None)
