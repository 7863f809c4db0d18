"""The running estimate behind `Calibrator` and `Monitor`."""

import threading

import numpy as np

from photoncal._base import Pixels
from photoncal._base.options import Options
from photoncal._core import copy_frame
from photoncal._methods.factory import make_method
from photoncal._methods.history import History
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._running.tracker import PLAIN_WORDING, Tracker, Wording


class RunningEstimate:
    """For checked frames of one shape. Any method may be called from any thread."""

    def __init__(
        self,
        shape: tuple[int, int],
        options: Options,
        window: int | None,
        wording: Wording = PLAIN_WORDING,
    ) -> None:
        self.method = make_method(shape, options)
        self._threads, self._window, self._wording = options.threads, window, wording
        # `result` takes only the second lock, which is never held during the work on pixels.
        self._updating = threading.Lock()
        self._tracking = threading.Lock()
        self.reset()

    def reset(self) -> None:
        memory = self.method.memory
        with self._updating, self._tracking:
            self._tracker = Tracker(self.method, self._window, self._wording)
            self._history: History[Pixels] = History(min(memory, (self._window or memory + 1) - 1))
            self._count = 0

    def add(self, frame: Pixels) -> Change | None:
        """The caller keeps the frame's buffer."""
        with self._updating:
            change = self._observe(frame, self._count)
            if self._history.length:
                copy = self._history.expiring
                if copy is None or copy.dtype != frame.dtype:
                    copy = np.empty(frame.shape, frame.dtype)
                copy_frame(frame, copy, self._threads)
                self._history.push(copy)
        return change

    def adopt(self, frame: Pixels, number: int) -> tuple[Change | None, Pixels | None]:
        """`add` without the copy: the caller gives up the buffer, and may get another that is free."""
        with self._updating:
            change = self._observe(frame, number)
            free = self._history.expiring if self._history.length else frame
            self._history.push(frame)
        return change, free

    def result(self) -> Calibration:
        with self._tracking:
            snapshot = self._tracker.snapshot()
        example = next(iter(self._history.earlier), None)
        return snapshot.pool().fit(self.method, snapshot.findings, example)

    def _observe(self, frame: Pixels, number: int) -> Change | None:
        step = self.method.observe(self._count, frame, self._history.earlier)
        self._count += 1
        with self._tracking:
            ended = self._tracker.add(step, number)
        return None if ended is None else ended[0]
