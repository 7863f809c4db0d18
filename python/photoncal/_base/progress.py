"""Shows on standard error how far a job is."""

import datetime
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from photoncal._base.text import printable

Item = TypeVar("Item")

SECONDS_BETWEEN_REDRAWS = 0.2
# A log, unlike a terminal, keeps every line.
SECONDS_BETWEEN_LINES = 10.0
# The rate and the time left settle at once, so later lines can be further apart.
LINE_SPACING_SHARE = 0.1
# The rate is that of the last half minute, or since the last line, so that a slow start is forgotten.
REDRAWS_IN_RATE = 150


class Progress:
    """Shows nothing."""

    def skip(self, frames: int) -> None:
        """These were done by an earlier run, and do not count for the rate."""

    def advance(self, frames: int = 1) -> None:
        """So many more are done."""

    def note(self, text: str) -> None:
        """Something that explains a wait."""


def counted(frames: Iterable[Item], progress: Progress) -> Iterator[Item]:
    for frame in frames:
        yield frame
        progress.advance()


class _Shown(Progress):
    """A bar on a terminal, or else a line now and then."""

    def __init__(self, label: str, total: int | None, frame_bytes: float | None, bar: Any) -> None:
        self._label, self._total, self._frame_bytes, self._bar = label, total, frame_bytes, bar
        self._task = None if bar is None else bar.add_task(label, total=total, status="")
        self._skipped = self._done = 0
        self._began = time.monotonic()
        self._earlier = deque([(self._began, 0)], 1 if bar is None else REDRAWS_IN_RATE)
        self._due = self._began + (SECONDS_BETWEEN_LINES if bar is None else 0)

    def skip(self, frames: int) -> None:
        self._skipped += frames

    def advance(self, frames: int = 1) -> None:
        self._done += frames
        if (now := time.monotonic()) < self._due:
            return
        status = self._status(now)
        self._earlier.append((now, self._done))
        if self._bar is None:
            self.note(f"{self._label}: {status}")
            self._due = now + max(SECONDS_BETWEEN_LINES, LINE_SPACING_SHARE * (now - self._began))
        else:
            self._bar.update(self._task, completed=self._skipped + self._done, status=status, refresh=True)
            self._due = now + SECONDS_BETWEEN_REDRAWS

    def note(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    def _status(self, now: float) -> str:
        then, done_then = self._earlier[0]
        rate, done = (self._done - done_then) / max(now - then, 1e-9), self._skipped + self._done
        speed = f"{rate:,.{int(rate < 10)}f}"
        speed += (
            "/s" if self._frame_bytes is None else f" frames/s, {rate * self._frame_bytes / 1e6:,.0f} MB/s"
        )
        if self._total is None:
            return f"{done:,} frames, {speed}"
        left = datetime.timedelta(seconds=round((self._total - done) / rate))
        return f"{done:,}/{self._total:,}, {speed}, {left} left"


@contextmanager
def show_progress(
    label: str, total: int | None, frame_bytes: float | None, *, log: bool
) -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, a line now and then if `log`, or else nothing.

    Without `frame_bytes`, it counts whatever `label` names.
    """
    label = printable(label)
    if not sys.stderr.isatty():
        yield _Shown(label, total, frame_bytes, None) if log else Progress()
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False, table_column=Column(max_width=16, no_wrap=True)),
        bars.BarColumn(None),
        bars.TextColumn("{task.fields[status]}"),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        yield _Shown(label, total, frame_bytes, bar)
