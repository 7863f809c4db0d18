"""Decides, step by step, which frames belong to the current estimate and when the detector has changed."""

import functools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from photoncal._base import Finding
from photoncal._methods.protocol import Method, Step
from photoncal._result.change import Change
from photoncal._running.changes import CHANGE_CHI2, PERSISTENT_STEPS, find_change, is_blank, joined
from photoncal._running.pool import Pool
from photoncal._running.trend import Difference, Trend, compare, trend_of

# Steps stay open to review this long, which is how far back a change can be placed.
REVIEWED_STEPS = 24
# One step that differs by this much is not pooled unless those after it agree.
ODD_DIFFERENCE = 0.10
# Searching the open steps is skipped while the newest is this close to the rest.
UNREMARKABLE_CHI2 = 3.0

PAUSED = Finding(
    "frames_left_out",
    "The latest frames are blank or saturated, so this result rests on those before. Nothing needs doing.",
)


class Wording(NamedTuple):
    """What differs between callers in the finding of a change."""

    when: str = "at"  # or "by", where frames were passed over and the change may lie among them
    advice: str = "Calibrate the two parts separately, or use photoncal series."


PLAIN_WORDING = Wording()


class OpenStep(NamedTuple):
    """A step that is still under review."""

    step: Step
    number: int  # by which the user knows its frame
    trend: Trend  # empty unless the step can be pooled
    odd: bool = False
    blank: bool = False

    @property
    def kept(self) -> Step | None:
        """What goes on to the pool: of an odd step only that it disagrees, and nothing if it is blank too."""
        if not self.odd:
            return self.step
        return None if self.blank else self.step._replace(summary=None, disagrees=True)

    @property
    def is_pooled(self) -> bool:
        return not (self.trend.is_empty or self.odd)


class Snapshot(NamedTuple):
    """The state at one moment. It stays valid while the tracker moves on."""

    settled: Pool
    steps: tuple[Step | None, ...]  # not yet added to `settled`; None for one that was left out
    findings: tuple[Finding, ...]

    def pool(self) -> Pool:
        return functools.reduce(_pooled, self.steps, self.settled)


@dataclass
class Tracker:
    """Pools the steps since the last change, or those within `window` frames. One thread at a time.

    Its fields are all its state, so that a checkpoint can hold it.
    """

    _method: Method
    _window: int | None = None
    _wording: Wording = PLAIN_WORDING
    _change: Change | None = None
    _change_order: int = 0
    _latest: int = -1
    # A window stands still while a shutter is closed on a scene, or else it would end up empty.
    _lit: bool = False
    _paused: Snapshot | None = None
    # The rest is of the frames since the last change.
    _averaged: bool = False
    _open: list[OpenStep] = field(default_factory=list)
    _settled: Pool = field(default_factory=Pool)
    _settled_trend: Trend = field(default_factory=Trend)
    _settled_steps: int = 0
    _trend: Trend = field(default_factory=Trend)  # of all steps that are not odd
    _windowed: deque[tuple[int, Step | None]] = field(default_factory=deque)

    def add(self, step: Step, number: int) -> tuple[Change, Snapshot] | None:
        """If this step confirms a change, returns it with the stretch of frames that it ended.

        `number` is the frame's in its source. Changes and findings count by it.
        """
        self._latest = step.order
        remarkable = self._admit(step, number)
        if self._window is not None:
            self._pause_while_blank(self._open[-1])
        if not remarkable:
            return None
        places = [place for place, o in enumerate(self._open) if not o.trend.is_empty]
        trends = [self._open[place].trend for place in places]
        found = find_change(self._settled_trend, trends, paired=step.span > 1)
        return None if found is None else self._split(places[found.start], found.kind)

    def snapshot(self) -> Snapshot:
        return self._paused or self._present()

    def _pause_while_blank(self, newest: OpenStep) -> None:
        if newest.step.usable and not is_blank(newest.trend, self._trend):
            self._lit, self._paused = newest.trend.has_gain or (self._lit and newest.odd), None
        elif self._lit and self._paused is None:
            present = self._present()
            self._paused = present._replace(findings=(*present.findings, PAUSED))

    def _present(self) -> Snapshot:
        steps = [*self._windowed, *((o.step.order, o.kept) for o in self._open)]
        first = 0 if self._window is None else self._latest + 1 - self._window
        inside = [_within(step, first) for frame, step in steps if frame >= first]
        # A window may be shorter than the time between two checks for averaged frames.
        settled = self._settled._replace(averaged=self._averaged)
        return Snapshot(settled, tuple(inside), tuple(self._findings(first)))

    def _admit(self, step: Step, number: int) -> bool:
        """Opens a step for review, and says whether it differs enough to look for a change."""
        poolable = step.usable and not step.single_frame_fallback
        trend = trend_of(*self._method.points(step.summary), self._trend) if poolable else Trend()
        difference = compare(self._trend, trend)
        odd = _is_odd(difference) and _is_odd(compare(self._trend, trend, self._trend.harmless_shift))
        if poolable and not odd:
            # The odd steps just before this one were a passing event.
            self._open = [o._replace(trend=Trend()) if o.odd else o for o in self._open]
            self._trend = self._trend.join(trend)
        self._open.append(OpenStep(step, number, trend, odd, odd and is_blank(trend, self._trend)))
        if len(self._open) > REVIEWED_STEPS:
            self._settle(self._open.pop(0))
        return difference.chi_square > UNREMARKABLE_CHI2

    def _settle(self, oldest: OpenStep) -> None:
        step = oldest.kept
        if step is not None and not oldest.odd:
            self._settled_trend = self._settled_trend.join(oldest.trend)
            self._settled_steps += not oldest.trend.is_empty
            self._averaged = self._averaged if step.averaged is None else step.averaged
        if self._window is None:
            self._settled = _pooled(self._settled, step)
        else:
            self._windowed.append((oldest.step.order, step))
            if len(self._windowed) > self._window:
                self._windowed.popleft()

    def _split(self, start: int, kind: Literal["gain", "offset"]) -> tuple[Change, Snapshot] | None:
        earlier, later = self._open[:start], self._open[start:]
        before = self._settled_trend.join(joined(o.trend for o in earlier if not o.odd))
        steps_before = self._settled_steps + sum(o.is_pooled for o in earlier)
        after = joined(o.trend for o in later[1:])
        self._open = earlier
        ended = self._present()._replace(findings=())
        self._open, self._windowed, self._settled = [], deque(), Pool()
        self._trend = self._settled_trend = Trend()
        self._settled_steps, self._averaged = 0, False
        for index, o in enumerate(later):
            # The first difference straddles the change, and so does the second's check for averaging.
            step = o.step._replace(averaged=None) if index < 2 else o.step
            self._admit(step._replace(usable=False) if index == 0 and step.span > 1 else step, o.number)
        if steps_before < PERSISTENT_STEPS or is_blank(
            before, after
        ):  # the first frames were the passing event
            self._settled = Pool(seen=ended.pool().seen)
            return None
        self._change, self._change_order = Change(later[0].number, kind), later[0].step.order
        return self._change, ended

    def _findings(self, first: int) -> Iterator[Finding]:
        if self._change is not None and self._change_order > first:
            frame, kind = self._change.frame, self._change.kind
            message = (
                f"The {kind} changed {self._wording.when} frame {frame}, so this result rests on the frames "
                f"since then and does not hold for those before. {self._wording.advice}"
            )
            yield Finding(f"{kind}_changed", message)
        odd = [o.trend for o in self._open if o.odd and not o.trend.is_empty]
        pooled = self._settled_steps + sum(o.is_pooled for o in self._open)
        if odd and len(odd) >= min(PERSISTENT_STEPS, pooled) and not is_blank(odd[-1], self._trend):
            message = (
                "The noise of the latest frames does not fit that of the earlier ones, on which this result "
                "rests. If the detector's settings changed, calibrate the two parts separately."
            )
            yield Finding("frames_disagree", message, serious=True)


def _is_odd(difference: Difference) -> bool:
    return difference.chi_square > CHANGE_CHI2 and difference.size > ODD_DIFFERENCE


def _within(step: Step | None, first: int) -> Step | None:
    """A difference that reaches back out of the window cannot be used."""
    return step if step is None or step.order - step.span + 1 >= first else None


def _pooled(pool: Pool, step: Step | None) -> Pool:
    return pool.skip() if step is None else pool.add(step)
