"""Decides, step by step, which frames belong to the current estimate and when the detector has changed."""

import functools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from photoncal._findings import Finding
from photoncal._running.changes import PERSISTENT, SIGNIFICANT, find_change, is_blank, joined
from photoncal._running.pool import Pool
from photoncal._running.step import Estimator, Step
from photoncal._running.trend import Difference, Trend, compare, trend_of

# Steps stay open to review this long, which is how far back a change can be placed.
REVIEWED = 24
# One step that differs by this much is not pooled unless those after it agree.
ODD = 0.10
# Searching the open steps is skipped while the newest is this close to the rest.
UNREMARKABLE = 3.0

PAUSED = Finding(
    "frames_left_out",
    "The latest frames are blank or saturated, so this result rests on those before. Nothing needs doing.",
)


@dataclass(frozen=True)
class Change:
    """The detector's response changed.

    Attributes
    ----------
    frame : int
        The first frame with the new response, counted from 0.
    kind : str
        ``"gain"``, or ``"offset"`` if the gain stayed the same.
    """

    frame: int
    kind: Literal["gain", "offset"]

    __module__ = "photoncal"


class _Open(NamedTuple):
    step: Step
    trend: Trend  # empty unless the step can be pooled
    odd: bool = False


class Snapshot(NamedTuple):
    """The state at one moment. It stays valid while the tracker moves on."""

    settled: Pool
    steps: tuple[Step | None, ...]  # not yet added to `settled`; None for one that was left out
    findings: tuple[Finding, ...]

    def pool(self) -> Pool:
        return functools.reduce(_pooled, self.steps, self.settled)


class Tracker:
    """Pools the steps since the last change, or those within `window` frames. One thread at a time."""

    # A window stands still while a shutter is closed on a scene, or else it would end up empty.
    _lit = False
    _paused: Snapshot | None = None

    def __init__(self, estimator: Estimator, window: int | None = None) -> None:
        self._estimator = estimator
        self._window = window
        self._change: Change | None = None
        self._latest = -1
        self._averaged = False
        self._restart()

    def _restart(self) -> None:
        self._open: list[_Open] = []
        self._settled = Pool()
        self._settled_trend = Trend()
        self._settled_steps = 0
        self._trend = Trend()  # of all steps that are not odd
        self._windowed: deque[tuple[int, Step | None]] = deque(maxlen=self._window)

    def add(self, step: Step) -> tuple[Change, Snapshot] | None:
        """If this step confirms a change, returns it with the stretch of frames that it ended."""
        self._latest = step.frame
        remarkable = self._admit(step)
        if self._window is not None:
            self._pause_while_blank(self._open[-1])
        if not remarkable:
            return None
        places = [place for place, o in enumerate(self._open) if o.trend.weight > 0]
        trends = [self._open[place].trend for place in places]
        found = find_change(self._settled_trend, trends, paired=step.span > 1)
        return None if found is None else self._split(places[found.start], found.kind)

    def snapshot(self) -> Snapshot:
        return self._paused or self._present()

    def _pause_while_blank(self, newest: _Open) -> None:
        if newest.step.usable and not is_blank(newest.trend, self._trend):
            self._lit, self._paused = newest.trend.has_gain or (self._lit and newest.odd), None
        elif self._lit and self._paused is None:
            present = self._present()
            self._paused = present._replace(findings=(*present.findings, PAUSED))

    def _present(self) -> Snapshot:
        steps = [*self._windowed, *((o.step.frame, None if o.odd else o.step) for o in self._open)]
        first = 0 if self._window is None else self._latest + 1 - self._window
        inside = [_within(step, first) for frame, step in steps if frame >= first]
        # A window may be shorter than the time between two checks for averaged frames.
        settled = self._settled._replace(averaged=self._averaged)
        return Snapshot(settled, tuple(inside), tuple(self._findings(first)))

    def _admit(self, step: Step) -> bool:
        """Opens a step for review, and says whether it differs enough to look for a change."""
        poolable = step.usable and not step.stopgap
        trend = trend_of(*self._estimator.points(step.summary), self._trend) if poolable else Trend()
        difference = compare(self._trend, trend)
        odd = _is_odd(difference) and _is_odd(compare(self._trend, trend, self._trend.harmless_shift))
        if poolable and not odd:
            # The odd steps just before this one were a passing event.
            self._open = [o._replace(trend=Trend()) if o.odd else o for o in self._open]
            self._trend = self._trend.join(trend)
        self._open.append(_Open(step, trend, odd))
        if len(self._open) > REVIEWED:
            self._settle(self._open.pop(0))
        return difference.chi_square > UNREMARKABLE

    def _settle(self, oldest: _Open) -> None:
        step = None if oldest.odd else oldest.step
        if step is not None:
            self._settled_trend = self._settled_trend.join(oldest.trend)
            self._settled_steps += oldest.trend.weight > 0
            self._averaged = self._averaged if step.averaged is None else step.averaged
        if self._window is None:
            self._settled = _pooled(self._settled, step)
        else:
            self._windowed.append((oldest.step.frame, step))

    def _split(self, start: int, kind: Literal["gain", "offset"]) -> tuple[Change, Snapshot] | None:
        earlier, later = self._open[:start], self._open[start:]
        before = self._settled_trend.join(joined(o.trend for o in earlier if not o.odd))
        steps_before = self._settled_steps + sum(o.trend.weight > 0 and not o.odd for o in earlier)
        after = joined(o.trend for o in later[1:])
        self._open = earlier
        ended = self._present()._replace(findings=())
        self._restart()
        self._averaged = False
        for index, o in enumerate(later):
            # The first difference straddles the change, and so does the second's check for averaging.
            step = o.step._replace(averaged=None) if index < 2 else o.step
            self._admit(step._replace(usable=False) if index == 0 and step.span > 1 else step)
        if steps_before < PERSISTENT or is_blank(before, after):  # the first frames were the passing event
            self._settled = Pool(seen=ended.pool().seen)
            return None
        self._change = Change(later[0].step.frame, kind)
        return self._change, ended

    def _findings(self, first: int) -> Iterator[Finding]:
        if self._change is not None and self._change.frame > first:
            frame, kind = self._change.frame, self._change.kind
            message = (
                f"The {kind} changed at frame {frame}, so this result rests on the frames since then and "
                "does not hold for those before. Calibrate the two parts separately, or use photoncal series."
            )
            yield Finding(f"{kind}_changed", message)
        odd = [o.trend for o in self._open if o.odd and o.trend.weight > 0]
        pooled = self._settled_steps + sum(o.trend.weight > 0 and not o.odd for o in self._open)
        if odd and len(odd) >= min(PERSISTENT, pooled) and not is_blank(odd[-1], self._trend):
            message = (
                "The noise of the latest frames does not fit that of the earlier ones, on which this result "
                "rests. If the detector's settings changed, calibrate the two parts separately."
            )
            yield Finding("frames_disagree", message, serious=True)


def _is_odd(difference: Difference) -> bool:
    return difference.chi_square > SIGNIFICANT and difference.size > ODD


def _within(step: Step | None, first: int) -> Step | None:
    """A difference that reaches back out of the window cannot be used."""
    return step if step is None or step.frame - step.span + 1 >= first else None


def _pooled(pool: Pool, step: Step | None) -> Pool:
    return pool.skip() if step is None else pool.add(step)
