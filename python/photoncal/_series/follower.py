"""Takes one channel's readings in order, and makes rows, changes and stretches of them."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from photoncal._calibration import Calibration
from photoncal._errors import CalibrationError
from photoncal._findings import Finding
from photoncal._running.pool import AVERAGED, Pool
from photoncal._running.step import Estimator
from photoncal._running.tracker import REVIEWED, Change, Snapshot, Tracker
from photoncal._series.history import Drift, Overview
from photoncal._series.meter import OVERLAP, Estimate, Reading
from photoncal._series.result import Course, Stretch
from photoncal._series.rows import Row, round_off

# What a stretch needs for its own plot takes about 100 kB, so only the first ones keep it.
MOST_WITH_EVIDENCE = 100
MOST_CHANGES_NAMED = 5


class _Held(NamedTuple):
    """A frame whose row must wait, because a change may yet be placed at it."""

    order: int
    number: int
    mean: float
    estimate: Estimate
    paired: bool
    repeated: bool
    averaged: bool | None
    change: str = ""


@dataclass
class Follower:
    """Its fields are all that a checkpoint needs."""

    file: str
    channel: str
    findings: tuple[Finding, ...]  # about the file
    estimator: Estimator
    tracker: Tracker
    offset_known: bool  # then every fit passes through it, and no drift can show
    count: int = 0
    changes: list[Change] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    ended: Pool = field(default_factory=Pool)  # of those stretches
    first: int = 0  # the number of the frame that began the current stretch
    held: deque[_Held] = field(default_factory=deque)
    last: int = 0  # the number of the last frame that has its row
    since_change: int = OVERLAP
    averaged: bool = False
    overview: Overview = field(default_factory=Overview)
    drift: Drift = field(default_factory=Drift)

    def add(self, reading: Reading) -> Iterator[Row]:
        """Yields the rows that have become final."""
        step, number, mean, estimate, paired = reading
        if self.count == 0:
            self.first = number
        self.count += 1
        self.held.append(_Held(step.frame, number, mean, estimate, paired, step.repeated, step.averaged))
        if (ended := self.tracker.add(step)) is not None:
            self._end_stretch(*ended)
        while len(self.held) > REVIEWED + 1:
            yield self._release()

    def last_rows(self) -> Iterator[Row]:
        while self.held:
            yield self._release()

    def course(self) -> Course:
        """The result, once all rows are out."""
        snapshot = self.tracker.snapshot()
        doubts = [finding for finding in snapshot.findings if finding.serious]
        pool = snapshot.pool()
        stretches = (*self.stretches, Stretch(self.first, self.last, self._try_fit(pool, doubts)))
        course = Course(self.file, self.channel, tuple(self.changes), stretches, self.overview)
        try:
            pooled = self._fit_across(pool, stretches) if self.changes else self._fit(pool, doubts)
        except CalibrationError as error:
            causes = " ".join(finding.message for finding in self.findings if finding.serious)
            return replace(course, failure=f"{error}. {causes}" if causes else str(error))
        drift = None if self.offset_known else self.drift.over(self.count - 1)
        return replace(course, calibration=pooled, drift=drift)

    def _end_stretch(self, change: Change, snapshot: Snapshot) -> None:
        place = change.frame - self.held[0].order
        self.held[place] = self.held[place]._replace(change=change.kind)
        pool = snapshot.pool()
        last = self.held[place - 1].number if place else self.last
        self.stretches.append(Stretch(self.first, last, self._try_fit(pool, [])))
        self.ended = self.ended.join(pool)
        self.first = self.held[place].number
        self.changes.append(Change(self.first, change.kind))

    def _release(self) -> Row:
        frame = self.held.popleft()
        following = self.held[0] if self.held else None
        self.since_change = 0 if frame.change else self.since_change + 1
        # The check for averaged frames looks back, and across a change it means nothing.
        for each, behind in [(frame, self.since_change), (following, self.since_change + 1)]:
            if each and each.averaged is not None and behind >= OVERLAP and not each.change:
                self.averaged = each.averaged
        estimate, own = _estimate_for(frame, following)
        codes = [*(finding.code for finding in self.findings), *estimate.codes]
        codes += [f"{frame.change}_changed"] * bool(frame.change) + ["repeated_frames"] * frame.repeated
        codes += [AVERAGED.code] * self.averaged
        spoiled = self.averaged or any(finding.serious for finding in self.findings)
        row = Row(
            self.file,
            self.channel,
            frame.number,
            round_off(frame.mean),
            round_off(estimate.gain),
            round_off(estimate.gain_error),
            round_off(estimate.offset),
            bool(estimate.reliable and not spoiled),
            " ".join(dict.fromkeys(codes)),
        )
        self.last = frame.number
        self.overview.add(row)
        if frame.change:
            self.drift.begin_stretch()
        if row.reliable and own:
            self.drift.add(frame.order, estimate.offset, estimate.offset_error)
        return row

    def _fit(self, pool: Pool, doubts: Iterable[Finding]) -> Calibration:
        result = pool.fit(self.estimator, doubts)
        return replace(result, findings=self.findings + result.findings)

    def _try_fit(self, pool: Pool, doubts: Iterable[Finding]) -> Calibration | None:
        try:
            result = self._fit(pool, doubts)
        except CalibrationError:
            return None
        return result if len(self.stretches) < MOST_WITH_EVIDENCE else replace(result, _evidence=None)

    def _fit_across(self, pool: Pool, stretches: Iterable[Stretch]) -> Calibration:
        """Mixing stretches bends the curve. What the fit makes of that is no true cause, and is dropped."""
        result = self._fit(self.ended.join(pool), [])
        fits = [stretch.calibration for stretch in stretches if stretch.calibration]
        seen = {(finding.code, finding.serious) for fit in fits for finding in fit.findings}
        kept = [finding for finding in result.findings if (finding.code, finding.serious) in seen]
        sound = all(fit.reliable for fit in fits)
        return replace(result, findings=(*_describe(self.changes, sound=sound), *kept))


def _estimate_for(frame: _Held, following: _Held | None) -> tuple[Estimate, bool]:
    """From the frame and the one before; else the one after; else the frame alone. True if not borrowed."""
    if frame.paired and not frame.change:
        return frame.estimate, True
    if following and following.paired and not following.change:
        return following.estimate, False
    return (frame.estimate._replace(reliable=False) if frame.paired else frame.estimate), True


def _describe(changes: list[Change], *, sound: bool) -> Iterator[Finding]:
    for kind in ("gain", "offset"):
        if frames := [str(change.frame) for change in changes if change.kind == kind]:
            more = len(frames) - MOST_CHANGES_NAMED
            named = ", ".join(frames[:MOST_CHANGES_NAMED]) + (f" and {more:,} more" if more > 0 else "")
            message = (
                f"The {kind} changed at frame{'s' * (len(frames) > 1)} {named}, so no one calibration "
                "holds for all frames. Use the calibration of each stretch."
            )
            if not sound:
                message += " Some stretches are not reliable, and what spoils them can also mimic a change."
            yield Finding(f"{kind}_changed", message, serious=True)
