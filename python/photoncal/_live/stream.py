"""The frames of one camera and channel, on their way from the producer to a `Calibrator`."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from photoncal._calibration import Calibration
from photoncal._calibrator import Calibrator
from photoncal._errors import CalibrationError
from photoncal._findings import Finding
from photoncal._pixels import Pixels
from photoncal._running.tracker import Change

# Far more frames than lie between a change and its detection.
REMEMBERED = 1024

MakeCalibrator = Callable[[Any, np.dtype[Any]], Calibrator]


class Stream:
    """`take` is for one producer at a time, `use` for the worker, and `result` for any thread."""

    def __init__(self, camera: str, channel: str, make: MakeCalibrator, queue_size: int) -> None:
        self.camera, self.channel = camera, channel
        self._make = make
        # A place in the queue is a buffer, made on first use. The newest is reused first, so that a worker
        # that keeps up needs only one or two.
        self._free: deque[Pixels] = deque(np.empty(0) for _ in range(queue_size))
        self._numbers: deque[int] = deque(maxlen=REMEMBERED)
        self._format: tuple[tuple[int, ...], np.dtype[Any]] | None = None
        self._calibrator: Calibrator | None = None
        self._updates = 0
        self._restart: Finding | None = None
        self._change: Change | None = None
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
        try:
            change, copy = self._suited(number, copy)._trade(copy)  # which saves copying it again
        except BaseException:
            self.failed += 1
            raise
        finally:
            self._free.append(copy)
        self._numbers.append(number)
        self._updates += 1
        self.used += 1
        if change is None:
            return None
        back = min(self._updates - change.frame, len(self._numbers))
        self._change = replace(change, frame=self._numbers[-back])
        return self._change

    def release(self) -> None:
        """Give up the buffers, after the last frame."""
        self._free.clear()

    def result(self) -> Calibration:
        if (calibrator := self._calibrator) is None:
            raise CalibrationError("there are no frames to calibrate yet")
        result = calibrator.result()
        notes = [self._renumbered(finding) for finding in result.findings]
        return replace(result, findings=(*notes, *filter(None, [self._restart])))

    def _suited(self, number: int, pixels: Pixels) -> Calibrator:
        """Another binning or bit depth has another gain, so the old estimate goes whatever follows."""
        if self._format not in (None, (pixels.shape, pixels.dtype)):
            self._calibrator = None
            message = (
                f"The frames' shape or type changed at frame {number}, to {pixels.shape} and {pixels.dtype}, "
                "so this result rests on the frames since then. Nothing needs doing if that was intended."
            )
            self._restart = Finding("format_changed", message)
        self._format = (pixels.shape, pixels.dtype)
        if self._calibrator is None:
            self._updates, self._change = 0, None
            self._calibrator = self._make(pixels.shape, pixels.dtype)
        return self._calibrator

    def _renumbered(self, finding: Finding) -> Finding:
        """The `Calibrator` counts only the frames that reached it."""
        if (change := self._change) is None or finding.code != f"{change.kind}_changed":
            return finding
        message = (
            f"The {change.kind} changed at frame {change.frame}, so this result rests on the frames since "
            "then and does not hold for those before. If that was not intended, check the settings."
        )
        return replace(finding, message=message)
