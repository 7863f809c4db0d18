"""Takes raw frames from a pipe or a file on a thread of its own, so that their producer need not wait."""

import io
import math
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from photoncal._base import Pixels

# Linux's default of 64 kB makes the two ends take turns 16 times as often. This is the most that it allows.
PIPE_BYTES = 2**20
# What an array costs besides its pixels, which matters for tiny frames.
ARRAY_BYTES = 256
# A gain needs neighbouring frames, so even the smallest buffer holds a few.
MIN_FRAMES = 4
# Seconds between attempts, if the other program has made its pipe non-blocking.
RETRY = 0.001


class Inlet:
    """A full buffer loses its oldest frame, so that results stay current; without `skip`, the producer waits.

    Frames are numbered as they come, skipped ones included. The methods are for one consumer.
    """

    def __init__(
        self, file: io.FileIO, shape: tuple[int, int], dtype: np.dtype[Any], room: int, *, skip: bool
    ) -> None:
        self.frame_bytes = math.prod(shape) * dtype.itemsize
        self.capacity = max(room // (self.frame_bytes + ARRAY_BYTES), MIN_FRAMES)
        self.count = 0  # of whole frames so far
        self.rest = 0  # the bytes of a last frame that was cut short
        self.error: Exception | None = None  # that ended the reading
        self._file, self._shape, self._dtype, self._skip = file, shape, dtype, skip
        self._waiting: deque[Pixels] = deque()
        # The newest is reused first, so that memory is taken only as frames pile up.
        self._free: list[Pixels] = []
        self._ended = False
        self._changed = threading.Condition()
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # it is no pipe, or the user's allowance is spent
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        threading.Thread(target=self._run, name="photoncal input", daemon=True).start()

    def take(self, most: int, timeout: float) -> tuple[range, list[Pixels]] | None:
        """The oldest frames with their numbers, which are none if the time ran out. None after the last."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._ended, timeout)
            if self._ended and not self._waiting:
                return None
            first = self.count - len(self._waiting)
            frames = [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]
            self._changed.notify()
        return range(first, first + len(frames)), frames

    def give_back(self, frames: list[Pixels]) -> None:
        self._free.extend(frames)

    def _run(self) -> None:
        try:
            while self._fill(frame := self._free.pop() if self._free else np.empty(self._shape, self._dtype)):
                with self._changed:
                    self._changed.wait_for(lambda: self._skip or len(self._waiting) < self.capacity)
                    if len(self._waiting) == self.capacity:
                        self._free.append(self._waiting.popleft())
                    self._waiting.append(frame)
                    self.count += 1
                    self._changed.notify()
        except Exception as error:
            self.error = error
        with self._changed:
            self._ended = True
            self._changed.notify()

    def _fill(self, frame: Pixels) -> bool:
        """False if the input ends first."""
        memory, done = frame.reshape(-1).view(np.uint8).data, 0
        while done < self.frame_bytes:
            count: int | None = self._file.readinto(memory[done:])
            if count is None:
                time.sleep(RETRY)
            elif count == 0:
                self.rest = done
                return False
            else:
                done += count
        return True
