"""Takes one channel's results in order, and makes rows, changes and stretches of them."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from photoncal._base import CalibrationError
from photoncal._base.findings import Finding, with_causes
from photoncal._methods.protocol import Method
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._result.rows import Overview, Row, round_off
from photoncal._result.series import ChannelResult, Stretch
from photoncal._running.pool import AVERAGED, Pool
from photoncal._running.tracker import REVIEWED_STEPS, Snapshot, Tracker
from photoncal._series.analyser import OVERLAP, FrameResult, RowFit
from photoncal._series.drift import Drift

# What a stretch needs for its own plot takes about 100 kB, so only the first ones keep it.
MAX_WITH_EVIDENCE = 100
MAX_CHANGES_NAMED = 5


class PendingRow(NamedTuple):
    """A frame whose row must wait, because a change may yet be placed at it."""

    order: int
    number: int
    mean: float
    estimate: RowFit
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
    method: Method
    tracker: Tracker
    offset_known: bool  # then every fit passes through it, and no drift can show
    count: int = 0
    changes: list[Change] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    ended: Pool = field(default_factory=Pool)  # of those stretches
    first: int = 0  # the number of the frame that began the current stretch
    pending: deque[PendingRow] = field(default_factory=deque)
    last: int = 0  # the number of the last frame that has its row
    since_change: int = OVERLAP
    averaged: bool = False
    overview: Overview = field(default_factory=Overview)
    drift: Drift = field(default_factory=Drift)

    def add(self, result: FrameResult) -> Iterator[Row]:
        """Yields the rows that have become final."""
        step, number, mean, estimate, paired = result
        if self.count == 0:
            self.first = number
        self.count += 1
        self.pending.append(
            PendingRow(step.order, number, mean, estimate, paired, step.repeated, step.averaged)
        )
        if (ended := self.tracker.add(step, number)) is not None:
            self._end_stretch(*ended)
        while len(self.pending) > REVIEWED_STEPS + 1:
            yield self._release()

    def last_rows(self) -> Iterator[Row]:
        while self.pending:
            yield self._release()

    def result(self) -> ChannelResult:
        """The result, once all rows are out."""
        snapshot = self.tracker.snapshot()
        findings = [finding for finding in snapshot.findings if finding.serious]
        pool = snapshot.pool()
        stretches = (*self.stretches, Stretch(self.first, self.last, self._try_fit(pool, findings)))
        result = ChannelResult(self.file, self.channel, tuple(self.changes), stretches, self.overview)
        try:
            pooled = self._fit_across(pool, stretches) if self.changes else self._fit(pool, findings)
        except CalibrationError as error:
            return replace(result, failure=with_causes(error, self.findings))
        drift = None if self.offset_known else self.drift.over(self.count - 1)
        return replace(result, calibration=pooled, drift=drift)

    def _end_stretch(self, change: Change, snapshot: Snapshot) -> None:
        place = [frame.number for frame in self.pending].index(change.frame)
        self.pending[place] = self.pending[place]._replace(change=change.kind)
        pool = snapshot.pool()
        last = self.pending[place - 1].number if place else self.last
        self.stretches.append(Stretch(self.first, last, self._try_fit(pool, [])))
        self.ended = self.ended.join(pool)
        self.first = change.frame
        self.changes.append(change)

    def _release(self) -> Row:
        frame = self.pending.popleft()
        following = self.pending[0] if self.pending else None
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

    def _fit(self, pool: Pool, findings: Iterable[Finding]) -> Calibration:
        result = pool.fit(self.method, findings)
        return replace(result, findings=self.findings + result.findings)

    def _try_fit(self, pool: Pool, findings: Iterable[Finding]) -> Calibration | None:
        try:
            result = self._fit(pool, findings)
        except CalibrationError:
            return None
        return result if len(self.stretches) < MAX_WITH_EVIDENCE else replace(result, _evidence=None)

    def _fit_across(self, pool: Pool, stretches: Iterable[Stretch]) -> Calibration:
        """Mixing stretches bends the curve. What the fit makes of that is no true cause, and is dropped."""
        result = self._fit(self.ended.join(pool), [])
        fits = [stretch.calibration for stretch in stretches if stretch.calibration]
        seen = {(finding.code, finding.serious) for fit in fits for finding in fit.findings}
        kept = [finding for finding in result.findings if (finding.code, finding.serious) in seen]
        sound = all(fit.reliable for fit in fits)
        return replace(result, findings=(*_describe(self.changes, sound=sound), *kept))


def _estimate_for(frame: PendingRow, following: PendingRow | None) -> tuple[RowFit, bool]:
    """From the frame and the one before; else the one after; else the frame alone. True if not borrowed."""
    if frame.paired and not frame.change:
        return frame.estimate, True
    if following and following.paired and not following.change:
        return following.estimate, False
    return (frame.estimate._replace(reliable=False) if frame.paired else frame.estimate), True


def _describe(changes: list[Change], *, sound: bool) -> Iterator[Finding]:
    for kind in ("gain", "offset"):
        if frames := [str(change.frame) for change in changes if change.kind == kind]:
            more = len(frames) - MAX_CHANGES_NAMED
            named = ", ".join(frames[:MAX_CHANGES_NAMED]) + (f" and {more:,} more" if more > 0 else "")
            message = (
                f"The {kind} changed at frame{'s' * (len(frames) > 1)} {named}, so no one calibration "
                "holds for all frames. Use the calibration of each stretch."
            )
            if not sound:
                message += " Some stretches are not reliable, and what spoils them can also mimic a change."
            yield Finding(f"{kind}_changed", message, serious=True)
