"""The frames of one camera and channel, on their way from the producer to a running estimate."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.options import Options
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._running.batches import batch_length
from photoncal._running.estimate import RunningEstimate
from photoncal._running.tracker import Wording

LIVE_WORDING = Wording(advice="If that was not intended, check the settings.")
# The default queue lasts a twelfth of a second at 800 MB a second, and holds at least so many frames.
QUEUE_BYTES, MIN_QUEUE_SIZE = 2**26, 16


class Stream:
    """`take` is for one producer at a time, `use` for the worker, and `result` for any thread."""

    def __init__(
        self, camera: str, channel: str, options: Options, window: int | None, queue_size: int | None
    ) -> None:
        self.camera, self.channel = camera, channel
        self._options, self._window, self._queue_size = options, window, queue_size
        # The newest is reused first, so that a worker that keeps up needs only one or two.
        self._free: deque[Pixels] = deque()
        self._waiting: deque[tuple[int, Pixels]] = deque()
        self._format: tuple[tuple[int, ...], np.dtype[Any]] | None = None
        self._running: RunningEstimate | None = None
        self._restart: Finding | None = None
        self.only_viewed = True  # all its frames are from a core's live view
        # Each count has one writing thread.
        self.submitted = self.refused = self._taken = 0
        self.used = self.failed = 0

    def take(self, number: int, pixels: Pixels) -> bool:
        """Queue a copy, which holds its place until it is used. False if there is no place."""
        if self._taken - self.used - self.failed >= self._places(pixels):
            return False
        copy = self._free.pop() if self._free else None
        if copy is not None and copy.shape == pixels.shape and copy.dtype == pixels.dtype:
            copy[...] = pixels
        else:
            copy = pixels.copy()
        self._waiting.append((number, copy))
        self._taken += 1
        return True

    def use(self, until: int) -> list[Change]:
        """Add the next block of waiting frames, if the frame numbered `until` is still among them.

        A change's frame number counts all submitted frames, skipped ones included.
        """
        if not self._waiting or self._waiting[0][0] > until:
            return []
        numbers, copies = self._next_block()
        free = copies
        try:
            changes, free = self._estimate_for(numbers[0], copies[0]).adopt(copies, numbers)
        except BaseException:
            self.failed += len(copies)
            raise
        finally:
            self._free.extend(free)
        self.used += len(copies)
        return changes

    def release(self) -> None:
        """Give up the buffers, after the last frame."""
        self._free.clear()

    def result(self) -> Calibration:
        if (running := self._running) is None:
            raise CalibrationError("there are no frames to calibrate yet")
        result = running.result()
        return replace(result, findings=(*result.findings, *filter(None, [self._restart])))

    def _places(self, pixels: Pixels) -> int:
        return self._queue_size or max(QUEUE_BYTES // pixels.nbytes, MIN_QUEUE_SIZE)

    def _next_block(self) -> tuple[list[int], list[Pixels]]:
        """Frames of one format: at most half the queue, as their buffers are held until all are done."""
        block = [self._waiting.popleft()]
        first = block[0][1]
        most = min(batch_length(first.nbytes, self._options.threads), self._places(first) // 2)
        # The published method gains nothing from blocks, and a frame that it refuses would fail them all.
        if self._options.method == "paper":
            most = 1
        while len(block) < most and self._waiting:
            if (self._waiting[0][1].shape, self._waiting[0][1].dtype) != (first.shape, first.dtype):
                break
            block.append(self._waiting.popleft())
        return [number for number, _ in block], [copy for _, copy in block]

    def _estimate_for(self, number: int, pixels: Pixels) -> RunningEstimate:
        """A new one if the shape or type has changed, since binning and bit depth change the gain."""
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
