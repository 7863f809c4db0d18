"""Pools the steps that the core's review finds to agree, and starts anew where it finds a change.

A step is what one frame adds: usually the summary of its difference from the frame before. Its order counts
the frames given to the method, and its number counts the frames of the source.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding, Floats
from photoncal._core import REVIEWED_STEPS, Review, Split, StepKind, Verdict
from photoncal._methods.protocol import Jump, Step, Summary
from photoncal._result.change import Change
from photoncal._running.pool import BLOCK_FRAMES, Pool, join, join_by_blocks

PAUSED = Finding(
    "frames_left_out",
    "The latest frames are blank or saturated, so this result rests on those before, and may not hold for "
    "them.",
)
LATEST_DISAGREE = Finding(
    "frames_disagree",
    "The noise of the latest frames does not fit that of the earlier ones, on which this result rests. If "
    "the detector's settings changed, calibrate the two parts separately.",
    serious=True,
)
# The check for averaged frames looks two frames back, so it is void for this many steps after a change.
STRADDLING_CHECKS = 2

# Measures the steps with these orders again.
Recall = Callable[[range], list[Step]]


class Wording(NamedTuple):
    """What differs between callers in the finding of a change."""

    when: str = "at"  # or "by", where frames were passed over and the change may lie among them
    advice: str = "Calibrate the two parts separately, or use photoncal series."


PLAIN_WORDING = Wording()


class Snapshot(NamedTuple):
    """The state at one moment. It stays valid while the tracker moves on."""

    settled: Pool
    parts: tuple[Pool, ...]  # not yet added to `settled`
    numbers: range  # from its first frame to its last
    findings: tuple[Finding, ...] = ()

    def pool(self) -> Pool:
        pool = join_by_blocks(self.settled, self.parts)
        return pool._replace(jumps=_away_from_the_rest(pool.jumps, self.numbers)) if pool.jumps else pool


class Reviewed(NamedTuple):
    """Steps that were reviewed and added up by themselves, perhaps in another process."""

    marks: Floats  # a row for each step, with which the tracker reviews it again against the earlier blocks
    parts: list[Pool]  # runs of steps with the same verdict

    @classmethod
    def of(cls, steps: list[Step]) -> tuple["Reviewed", list[tuple[list[int], Summary]]]:
        """Also returns, for each stretch between changes, the indices of its agreeing steps and their sum."""
        review = Review()
        splits = [split.start for step in steps if (split := _reviewed(review, step))]
        verdicts = review.verdicts
        judged = [(place, verdict) for place, verdict in enumerate(verdicts) if verdict != Verdict.NO_TREND]
        turns = [place for (_, before), (place, verdict) in itertools.pairwise(judged) if verdict != before]
        ends = itertools.pairwise(sorted({0, *splits, *turns, len(steps)}))
        parts = {start: join(list(map(Pool.of, steps[start:stop]))) for start, stop in ends}
        stretches = []
        for start, stop in itertools.pairwise([0, *splits, len(steps)]):
            if places := [place for place in range(start, stop) if verdicts[place] == Verdict.AGREES]:
                agreeing = [
                    part
                    for at, part in parts.items()
                    if start <= at < stop and _agree(verdicts[at : at + part.seen])
                ]
                stretches.append((places, join(agreeing).summary))
        return cls(review.marks, list(parts.values())), stretches


@dataclass
class Tracker:
    """Pools the steps since the last change, or those within `window` frames. One thread at a time.

    Its fields are all its state, so that a checkpoint can hold it.
    """

    _window: int | None = None
    _wording: Wording = PLAIN_WORDING
    _change: Change | None = None
    _change_order: int = 0
    # Once light has been seen, blank frames freeze the result. Otherwise they would empty the window.
    _lit: bool = False
    _paused: Snapshot | None = None
    _settled: Pool = field(default_factory=Pool)
    # The steps that are not settled yet: their verdicts, their sums in runs, and their frames' numbers.
    _review: Review = field(default_factory=Review)
    _parts: list[Pool] = field(default_factory=list)
    _numbers: list[int] = field(default_factory=list)
    _first: int | None = None  # the number of the frame that began this stretch
    # The order of this stretch's last blank step, and the result that stood still until then.
    _last_pause: tuple[int, Snapshot] | None = None

    def add(self, step: Step, number: int) -> tuple[Change, Snapshot] | None:
        """Any change that this step confirms, with the stretch that it ended. `number` is the source's."""
        split = _reviewed(self._review, step)
        self._parts.append(Pool.of(step))
        self._numbers.append(number)
        ended = None if split is None else self._split(split, split.start)
        if self._window is not None:
            if ended is not None and self._last_pause is not None:
                (order, paused), self._last_pause = self._last_pause, None
                # After a change behind a closed shutter, the window may hold only blank frames before it.
                if self._change_order <= order + REVIEWED_STEPS:
                    ended = ended[0], paused
            self._pause_while_blank(step)
        self._settle()
        return ended

    def extend(self, steps: Reviewed, numbers: list[int], recall: Recall) -> list[tuple[Change, Snapshot]]:
        """Each change that these steps confirm, with the stretch that it ended. Needs `window` to be None."""
        splits = self._review.extend(steps.marks)
        self._numbers += numbers
        parts, self._parts = [*self._parts, *steps.parts], []
        for part, start, verdicts in self._with_verdicts(parts):
            mixed = len(set(verdicts) - {Verdict.NO_TREND}) > 1
            if mixed or any(start < split.start < start + part.seen for split in splits):
                self._parts += map(Pool.of, recall(range(part.order, part.order + part.seen)))
            else:
                self._parts.append(part)
        starts = itertools.pairwise([0, *(split.start for split in splits)])
        ended = [self._split(split, own - gone) for split, (gone, own) in zip(splits, starts, strict=True)]
        self._settle()
        return [each for each in ended if each is not None]

    def snapshot(self) -> Snapshot:
        return self._paused or self._present()

    @property
    def _end(self) -> int:
        return self._parts[-1].order + self._parts[-1].seen if self._parts else 0

    def _pause_while_blank(self, newest: Step) -> None:
        review = self._review
        if newest.usable and not review.newest_is_blank:
            self._lit, self._paused = review.newest_has_gain or (self._lit and review.newest_is_odd), None
        elif self._lit and self._paused is None:
            present = self._present()
            self._paused = present._replace(findings=(*present.findings, PAUSED))
        if self._paused is not None:
            self._last_pause = newest.order, self._paused

    def _present(self) -> Snapshot:
        settled, parts, first = self._settled, self._judged(self._parts), 0
        if self._window is not None:
            first = self._end - self._window
            settled = _only_check([settled, *(part for part in parts if part.order < first)])
            # A difference that reaches back out of the window cannot be used.
            parts = [_within(part, first) for part in parts if part.order >= first]
        return Snapshot(settled, tuple(parts), self._span(first), tuple(self._findings(first)))

    def _span(self, first: int) -> range:
        """The numbers of this stretch's frames, or of those from the order `first` on."""
        if not self._numbers:
            return range(0)
        skipped = first - (self._end - len(self._numbers))
        start = self._numbers[max(skipped, 0)] if skipped > 0 or self._first is None else self._first
        return range(start, self._numbers[-1] + 1)

    def _settle(self) -> None:
        """Adds up the blocks that have left the review, or drops those that have left the window too."""
        boundary = (self._end - max(REVIEWED_STEPS, self._window or 0)) // BLOCK_FRAMES * BLOCK_FRAMES
        if self._parts[0].order < boundary:
            parts = self._take(sum(part.seen for part in self._parts if part.order < boundary))
            self._settled = (
                join_by_blocks(self._settled, parts)
                if self._window is None
                else _only_check([self._settled, *parts])
            )

    def _split(self, split: Split, start: int) -> tuple[Change, Snapshot] | None:
        numbers = range(self._span(0).start, self._numbers[start])
        ended = Snapshot(self._settled, tuple(self._take(start)), numbers)
        order = self._parts[0].order
        self._parts = [
            part._replace(averaged=False, checked=-1) if part.checked < order + STRADDLING_CHECKS else part
            for part in self._parts
        ]
        if not split.is_change:
            # The fit compares the frames of a slight event with the rest. Those of any other are dropped.
            before = join_by_blocks(ended.settled, ended.parts)
            self._settled = before if split.is_slight else Pool(seen=before.seen, jumps=before.jumps)
            return None
        self._first = self._numbers[0]
        first = self._parts[0]
        self._parts[0] = first._replace(
            jumps=tuple(each for each in first.jumps if each.number != self._numbers[0])
        )
        self._settled = Pool()
        self._change = Change(self._numbers[0], "gain" if split.of_gain else "offset")
        self._change_order = order
        return self._change, ended

    def _take(self, steps: int) -> list[Pool]:
        """Removes this many of the oldest steps, and returns their pools without those that disagree."""
        if self._first is None:
            self._first = self._numbers[0]
        count = sum(end <= steps for end in itertools.accumulate(part.seen for part in self._parts))
        taken = self._judged(self._parts[:count])
        del self._parts[:count], self._numbers[:steps]
        self._review.forget(steps)
        return taken

    def _judged(self, parts: list[Pool]) -> list[Pool]:
        return [
            part if _agree(verdicts) else part.left_out(verdicts.count(Verdict.DISAGREES))
            for part, _, verdicts in self._with_verdicts(parts)
        ]

    def _with_verdicts(self, parts: Iterable[Pool]) -> Iterator[tuple[Pool, int, bytes]]:
        """Each part with its index in the review's log, which they begin, and its steps' verdicts."""
        verdicts, start = self._review.verdicts, 0
        for part in parts:
            yield part, start, verdicts[start : start + part.seen]
            start += part.seen

    def _findings(self, first: int) -> Iterator[Finding]:
        if self._change is not None and self._change_order > first:
            frame, kind = self._change.frame, self._change.kind
            message = (
                f"The {kind} changed {self._wording.when} frame {frame}, so this result rests on the frames "
                f"since then and does not hold for those before. {self._wording.advice}"
            )
            yield Finding(f"{kind}_changed", message)
        if self._review.latest_disagree:
            yield LATEST_DISAGREE


def _reviewed(review: Review, step: Step) -> Split | None:
    kind = StepKind.SINGLE if step.span == 1 else StepKind.JUMP if step.jump else StepKind.PAIR
    try:
        return review.add(step.points, StepKind.FIRST_LIKE_PAIR if step.order == step.lag > 1 else kind)
    except OverflowError as error:
        raise CalibrationError(str(error)) from None


def _away_from_the_rest(jumps: tuple[Jump, ...], numbers: range) -> tuple[Jump, ...]:
    """The first frame of each odd run. The longest run is ordinary, and so is every second from it."""
    runs = [jumps[0]._replace(number=numbers.start), *jumps]
    lengths = [
        stop - start for start, stop in itertools.pairwise([*(run.number for run in runs), numbers.stop])
    ]
    return tuple(runs[1 - lengths.index(max(lengths)) % 2 :: 2])


def _agree(verdicts: bytes) -> bool:
    return max(verdicts) <= Verdict.NO_TREND


def _within(part: Pool, first: int) -> Pool:
    return part if part.summary is None or part.first >= first else _only_check([part])._replace(seen=1)


def _only_check(parts: list[Pool]) -> Pool:
    """An empty pool that keeps the latest check for averaged frames, which a short window would lose."""
    latest = max(parts, key=lambda part: part.checked)
    return Pool(latest.order, averaged=latest.averaged, checked=latest.checked)
