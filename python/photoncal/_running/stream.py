"""The frames of one camera and channel, on their way from the producer to a running estimate."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.options import Options
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._running.estimate import RunningEstimate
from photoncal._running.tracker import Wording

LIVE_WORDING = Wording(advice="If that was not intended, check the settings.")


class Stream:
    """`take` is for one producer at a time, `use` for the worker, and `result` for any thread."""

    def __init__(
        self, camera: str, channel: str, options: Options, window: int | None, queue_size: int
    ) -> None:
        self.camera, self.channel = camera, channel
        self._options, self._window = options, window
        # A place in the queue is a buffer, made on first use. The newest is reused first, so that a worker
        # that keeps up needs only one or two.
        self._free: deque[Pixels] = deque(np.empty(0) for _ in range(queue_size))
        self._format: tuple[tuple[int, ...], np.dtype[Any]] | None = None
        self._running: RunningEstimate | None = None
        self._restart: Finding | None = None
        # Each count has one writing thread.
        self.submitted = self.refused = 0
        self.used = self.failed = 0

    def take(self, pixels: Pixels) -> Pixels | None:
        """A copy that holds a place in the queue until it is used, or None if there is no place."""
        if not self._free:
            return None
        copy = self._free.pop()
        try:
            if (copy.shape, copy.dtype) != (pixels.shape, pixels.dtype):
                copy = np.empty(pixels.shape, pixels.dtype)
            np.copyto(copy, pixels)
        except BaseException:
            self._free.append(copy)
            raise
        return copy

    def use(self, number: int, copy: Pixels) -> Change | None:
        """Add a frame from `take`. A change is placed by the frames submitted, skipped ones included."""
        free: Pixels | None = copy
        try:
            change, free = self._suited(number, copy).adopt(copy, number)
        except BaseException:
            self.failed += 1
            raise
        finally:
            self._free.append(np.empty(0) if free is None else free)
        self.used += 1
        return change

    def release(self) -> None:
        """Give up the buffers, after the last frame."""
        self._free.clear()

    def result(self) -> Calibration:
        if (running := self._running) is None:
            raise CalibrationError("there are no frames to calibrate yet")
        result = running.result()
        return replace(result, findings=(*result.findings, *filter(None, [self._restart])))

    def _suited(self, number: int, pixels: Pixels) -> RunningEstimate:
        """Another binning or bit depth has another gain, so the old estimate goes whatever follows."""
        if self._format not in (None, (pixels.shape, pixels.dtype)):
            self._running = None
            message = (
                f"The frames' shape or type changed at frame {number}, to {pixels.shape} and {pixels.dtype}, "
                "so this result rests on the frames since then. Nothing needs doing if that was intended."
            )
            self._restart = Finding("format_changed", message)
        self._format = (pixels.shape, pixels.dtype)
        if self._running is None:
            shape = (pixels.shape[0], pixels.shape[1])
            self._running = RunningEstimate(shape, self._options, self._window, LIVE_WORDING)
        return self._running
