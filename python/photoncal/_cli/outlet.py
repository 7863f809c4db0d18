"""Writes lines on a thread of its own, so that a slow reader holds nothing up."""

import errno
import io
import threading
import time
from collections import deque

from photoncal._base.system import WINDOWS
from photoncal._cli.inlet import RETRY

# Bounds the memory, at some 20 MB, if the reader never returns.
MAX_LINES = 10_000


class Outlet:
    """A line that still waits gives way to the next, unless it is to be kept."""

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._lines: deque[tuple[str, bool]] = deque(maxlen=MAX_LINES)
        self._writing = False
        self._error: OSError | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="photoncal output", daemon=True).start()

    def put(self, line: str, *, keep: bool) -> None:
        with self._changed:
            if self._lines and not self._lines[-1][1]:
                self._lines.pop()
            self._lines.append((line, keep))
            self._changed.notify_all()

    def check(self) -> None:
        """Raises what ended the writing, if anything did."""
        if self._error is not None:
            raise self._error

    def drain(self, timeout: float) -> bool:
        """Whether the writing came to an end in this time."""
        with self._changed:
            return self._changed.wait_for(
                lambda: self._error is not None or not (self._lines or self._writing), timeout
            )

    def _run(self) -> None:
        while self._error is None:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                (line, _), self._writing = self._lines.popleft(), True
            try:
                self._write(f"{line}\n".encode())
            except OSError as error:
                gone = WINDOWS and error.errno == errno.EINVAL  # its word for a pipe without a reader
                self._error = BrokenPipeError(errno.EPIPE, "the reader has gone") if gone else error
            with self._changed:
                self._writing = False
                self._changed.notify_all()

    def _write(self, data: bytes) -> None:
        while data:
            if count := self._file.write(data):
                data = data[count:]
            else:
                time.sleep(RETRY)
