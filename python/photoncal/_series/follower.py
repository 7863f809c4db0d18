"""Takes one channel's blocks in order, and makes rows, changes and stretches of them."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Bools, CalibrationError
from photoncal._base.findings import Finding, with_causes
from photoncal._core import REVIEWED_STEPS
from photoncal._methods.protocol import Method
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._result.rows import Overview, Row, round_off
from photoncal._result.series import ChannelResult, Stretch
from photoncal._running.pool import AVERAGED, Pool, join
from photoncal._running.tracker import STRADDLING_CHECKS, Recall, Snapshot, Tracker
from photoncal._series.analyser import FRAME, UNCHECKED, Block
from photoncal._series.drift import Drift

# What a stretch needs for its own plot takes about 100 kB, so only the first ones keep it.
MAX_WITH_EVIDENCE = 100
MAX_CHANGES_NAMED = 5


@dataclass
class Follower:
    """Its fields are all that a checkpoint needs."""

    file: str
    channel: str
    findings: tuple[Finding, ...]  # about the file
    method: Method
    offset_known: bool  # then every fit passes through it, and no drift can show
    tracker: Tracker = field(default_factory=Tracker)
    count: int = 0
    changes: list[Change] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    ended: Pool = field(default_factory=Pool)  # the sum of those stretches
    first: int = 0  # the number of the frame that began the current stretch
    last: int = 0  # the number of the last frame that has its row
    # Frames whose rows must wait, as a change may yet be placed there; with their codes and kinds of change.
    pending: NDArray[Any] = field(default_factory=lambda: np.empty(0, FRAME))
    pending_codes: list[tuple[str, ...]] = field(default_factory=list)
    pending_changes: list[str] = field(default_factory=list)
    averaged: bool = False
    overview: Overview = field(default_factory=Overview)
    drift: Drift = field(default_factory=Drift)
    creep: Drift = field(default_factory=Drift)  # of the logarithm of the gain, by the frames' numbers

    def add(self, block: Block, recall: Recall) -> list[Row]:
        """Gives the rows that have become final."""
        numbers = block.frames["number"].tolist()
        if self.count == 0:
            self.first = numbers[0]
        self.count += len(numbers)
        self.pending = np.concatenate([self.pending, block.frames])
        self.pending_codes += block.codes
        self.pending_changes += [""] * len(numbers)
        for change, snapshot in self.tracker.extend(block.steps, numbers, recall):
            self._end_stretch(change, snapshot)
        return self._release(len(self.pending) - REVIEWED_STEPS - 1)

    def last_rows(self) -> list[Row]:
        return self._release(len(self.pending))

    def result(self) -> ChannelResult:
        """The result, once all rows are out."""
        snapshot = self.tracker.snapshot()
        findings = [finding for finding in snapshot.findings if finding.serious]
        pool = snapshot.pool()
        stretches = (*self.stretches, Stretch(self.first, self.last, self._try_fit(pool, findings)))
        if self.changes:
            slope = self.creep.clear_slope()
            stretches = tuple(_with_creep(each, slope) for each in stretches)
        result = ChannelResult(self.file, self.channel, tuple(self.changes), stretches, self.overview)
        try:
            pooled = self._fit_across(pool, stretches) if self.changes else self._fit(pool, findings)
        except CalibrationError as error:
            return replace(result, failure=with_causes(error, self.findings))
        drift = None if self.offset_known else self.drift.over(self.count - 1)
        return replace(result, calibration=pooled, drift=drift)

    def _end_stretch(self, change: Change, snapshot: Snapshot) -> None:
        numbers = self.pending["number"].tolist()
        place = numbers.index(change.frame)
        self.pending_changes[place] = change.kind
        self.pending["averaged"][place : place + STRADDLING_CHECKS] = UNCHECKED
        pool = snapshot.pool()
        last = numbers[place - 1] if place else self.last
        self.stretches.append(Stretch(self.first, last, self._try_fit(pool, [])))
        self.ended = _across(self.ended, pool)
        self.first = change.frame
        self.changes.append(change)

    def _release(self, count: int) -> list[Row]:
        if count <= 0:
            return []
        frames, changes = self.pending[:count], self.pending_changes[:count]
        changed = np.array(self.pending_changes, bool)
        sources, sound = _sources(self.pending["paired"], changed)
        estimates, averaged = self.pending[sources[:count]], self._averaged(count)
        spoiled = any(finding.serious for finding in self.findings)
        reliable = estimates["reliable"] & sound[:count] & ~averaged & (not spoiled)
        columns = [frames["mean"], estimates["gain"], estimates["gain_error"], estimates["offset"]]
        mean, gain, error, offset = (list(map(round_off, column.tolist())) for column in columns)
        findings = map(
            functools.partial(_row_findings, tuple(finding.code for finding in self.findings)),
            map(self.pending_codes.__getitem__, sources[:count].tolist()),
            changes,
            frames["repeated"].tolist(),
            averaged.tolist(),
        )
        numbers, names = frames["number"].tolist(), map(itertools.repeat, (self.file, self.channel))
        rows = list(map(Row, *names, numbers, mean, gain, error, offset, reliable.tolist(), findings))

        orders = self.overview.rows + np.arange(count, dtype=float)
        own = reliable & (sources[:count] == np.arange(count))
        for start, stop in itertools.pairwise(sorted({0, *np.flatnonzero(changed[:count]), count})):
            if changed[start]:
                self.drift.begin_stretch()
                self.creep.begin_stretch()
            chosen = start + np.flatnonzero(own[start:stop])
            self.drift.extend(orders[chosen], frames["offset"][chosen], frames["offset_error"][chosen])
            gains = frames["gain"][chosen]
            self.creep.extend(frames["number"][chosen], np.log(gains), frames["gain_error"][chosen] / gains)
        self.overview.extend(reliable, frames["number"], np.array(mean), np.array(gain), np.array(offset))
        self.last, self.pending = numbers[-1], self.pending[count:]
        del self.pending_codes[:count], self.pending_changes[:count]
        return rows

    def _averaged(self, count: int) -> Bools:
        """Whether each row's frames share noise. A check holds from the frame before it until the next."""
        averaged, checks = np.full(count, self.averaged), self.pending["averaged"][: count + 1]
        for place in np.flatnonzero(checks != UNCHECKED):
            averaged[max(place - 1, 0) :] = self.averaged = bool(checks[place])
        return averaged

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
        """Fits all stretches together. Mixing them bends the curve, so findings that none has are dropped."""
        result = self._fit(_across(self.ended, pool), [])
        fits = [stretch.calibration for stretch in stretches if stretch.calibration]
        seen = {(finding.code, finding.serious) for fit in fits for finding in fit.findings}
        kept = [finding for finding in result.findings if (finding.code, finding.serious) in seen]
        sound = all(fit.reliable for fit in fits)
        return replace(result, findings=(*_describe(self.changes, sound=sound), *kept))


def _with_creep(stretch: Stretch, slope: float) -> Stretch:
    """A ramp is cut into stretches that may each be too short to show it. Together they do."""
    fit, off = stretch.calibration, abs(slope) * (stretch.last - stretch.first) / 2
    if fit is None or not fit.reliable or off <= fit.tolerance:
        return stretch
    message = (
        f"The gain creeps by about {abs(slope):.2%} a frame, so this one is {off:.0%} off at either end. "
        "Calibrate and convert fewer frames at a time with --frames."
    )
    findings = (*fit.findings, Finding("gain_changed", message, serious=True))
    return replace(stretch, calibration=replace(fit, findings=findings))


def _across(earlier: Pool, later: Pool) -> Pool:
    return join([earlier, later])._replace(averaged=earlier.averaged or later.averaged)


def _sources(paired: Bools, changed: Bools) -> tuple[NDArray[np.intp], Bools]:
    """For each row, the index of the frame whose estimate it shows, and whether that estimate is valid.

    A row uses the difference from the frame before; or else from the frame after; or else the frame alone.
    """
    whole = paired & ~changed
    borrowed = ~whole & np.append(whole[1:], False)
    return np.arange(len(whole)) + borrowed, whole | borrowed | ~paired


@functools.lru_cache(maxsize=1024)
def _row_findings(
    of_file: tuple[str, ...], own: tuple[str, ...], change: str, repeated: bool, averaged: bool
) -> str:
    codes = [*of_file, *own, *[f"{change}_changed"] * bool(change), *["repeated_frames"] * repeated]
    return " ".join(dict.fromkeys(codes + [AVERAGED.code] * averaged))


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
