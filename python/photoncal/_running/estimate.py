"""The running estimate behind `Calibrator` and `Monitor`."""

from collections.abc import Sequence

import numpy as np

from photoncal._base import CalibrationError, Pixels
from photoncal._base.options import Options
from photoncal._core import copy_frame
from photoncal._methods.factory import make_method
from photoncal._methods.protocol import memory_within
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change, with_gains
from photoncal._running.forks import fork_safe_lock
from photoncal._running.jumps import observe
from photoncal._running.tracker import PLAIN_WORDING, Snapshot, Tracker, Wording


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
        self.threads, self._window, self._wording = options.threads, window, wording
        self._memory = memory_within(window)
        self._options = options
        # `result` takes only the second lock, which is never held during the work on pixels.
        self._updating = fork_safe_lock()
        self._tracking = fork_safe_lock()
        self.reset()

    def reset(self) -> None:
        with self._updating, self._tracking:
            self._tracker = Tracker(self._window, self._wording)
            # The last frames. The list is replaced and never changed, since `result` reads it unlocked.
            self._earlier: list[Pixels] = []
            self._spare: list[Pixels] = []
            self._count = 0

    def add(self, frames: list[Pixels]) -> list[Change]:
        """The caller keeps the frames' buffers."""
        with self._updating:
            # The method copies the last frame on a thread that would otherwise wait.
            copies = [self._room_for(frames[-1])] if self._memory else []
            changes = self._observe(frames, range(self._count, self._count + len(frames)), *copies)
            for frame in frames[-self._memory : -1] if copies else ():
                copy_frame(frame, copy := self._room_for(frame), self.threads)
                self._spare += self._remember([copy])
            self._spare += self._remember(copies)
        return changes

    def adopt(self, frames: list[Pixels], numbers: Sequence[int]) -> tuple[list[Change], list[Pixels]]:
        """`add` without the copies: the caller gives up the buffers, and gets any that have become free."""
        with self._updating:
            return self._observe(frames, numbers), self._remember(frames)

    def result(self) -> Calibration:
        with self._tracking:
            snapshot = self._tracker.snapshot()
        example = next(reversed(self._earlier), None)
        return snapshot.pool().fit(self.method, snapshot.findings, example)

    def _observe(
        self, frames: list[Pixels], numbers: Sequence[int], copy: Pixels | None = None
    ) -> list[Change]:
        steps = observe(
            self.method, self._options, self._count, frames, self._earlier, numbers, self._window, copy
        )
        self._count += len(frames)
        with self._tracking:
            # The snapshot is taken at the step that confirms a change, so that blocks do not alter its gains.
            found = [
                (*ended, self._tracker.snapshot())
                for ended in map(self._tracker.add, steps, numbers)
                if ended is not None
            ]
        return [with_gains(change, self._fit(before), self._fit(after)) for change, before, after in found]

    def _fit(self, snapshot: Snapshot) -> Calibration | None:
        try:
            return snapshot.pool().fit(self.method)
        except CalibrationError:
            return None

    def _room_for(self, frame: Pixels) -> Pixels:
        spare = self._spare.pop() if self._spare else None
        return (
            spare if spare is not None and spare.dtype == frame.dtype else np.empty(frame.shape, frame.dtype)
        )

    def _remember(self, frames: list[Pixels]) -> list[Pixels]:
        """Gives the frames that this pushes out."""
        known = [*self._earlier, *frames]
        gone = max(len(known) - self._memory, 0)
        self._earlier = known[gone:]
        return known[:gone]
