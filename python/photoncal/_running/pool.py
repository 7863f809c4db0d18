"""The sum of consecutive steps, and its fit."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._methods.protocol import Jump, Method, Step, Summary
from photoncal._result.calibration import Calibration

# A flash or a jolt spoils two differences, so disagreement is serious only from this count and this share on.
MIN_DISAGREEING, DISAGREEING_SHARE = 3, 0.2
# Steps are added up in fixed blocks of this many, so that the result does not depend on the batches. A Dask
# worker sends only each block's sum, which at this length is under 1 kB a frame.
BLOCK_FRAMES = 128
# So many odd frames or files are named. A pool keeps the jumps to and from one more, to know of the others.
MAX_NAMED = 5
MAX_JUMPS = 2 * (MAX_NAMED + 1)


class Pool(NamedTuple):
    """Immutable, so that a copy can be fitted while frames keep arriving."""

    order: int = 0  # of its first step
    seen: int = 0  # steps, whether they were used or not
    summary: Summary | None = None
    frames: int = 0  # that the summary rests on
    first: int = 0  # the orders of the first and the last of those
    last: int = -1
    single_frame_fallback: Step | None = None  # only while there is no summary
    repeated: int = 0
    disagreeing: int = 0
    averaged: bool = False  # whether the latest check found that frames share their noise
    checked: int = -1  # the order of that check
    jumps: tuple[Jump, ...] = ()  # that begin no stretch

    @classmethod
    def of(cls, step: Step) -> "Pool":
        order, summary, span, points, _, repeated, averaged, lag, jump = step
        if points is None:
            return cls(order, 1, single_frame_fallback=step, repeated=int(repeated))
        checked, jumps = -1 if averaged is None else order, () if jump is None else (jump,)
        frames = 1 + lag * (span - 1)  # those in between belong to the other lamps' steps
        return cls(
            order, 1, summary, frames, order + 1 - frames, order, None, 0, 0, bool(averaged), checked, jumps
        )

    def left_out(self, disagreeing: int = 0) -> "Pool":
        return Pool(self.order, self.seen, repeated=self.repeated, disagreeing=disagreeing, jumps=self.jumps)

    def fit(
        self, method: Method, findings: Iterable[Finding] = (), example: Pixels | None = None
    ) -> Calibration:
        return method.fit(*self.to_fit(findings), example)

    def to_fit(self, findings: Iterable[Finding]) -> tuple[Summary, int, Iterable[Finding]]:
        summary, frames = self.summary, self.frames
        if summary is None:
            if self.single_frame_fallback is None:
                raise CalibrationError("there are no frames to calibrate yet")
            summary, frames = self.single_frame_fallback.summary, 1
        found = {finding.code: finding for finding in (*findings, *self._findings(frames))}
        return summary, frames, found.values()

    def _findings(self, used: int) -> Iterable[Finding]:
        if self.averaged:
            yield AVERAGED
        if self.jumps:
            yield _jumped(self.jumps)
        elif self.disagreeing >= max(MIN_DISAGREEING, DISAGREEING_SHARE * self.seen):
            message = (
                f"{self.disagreeing} of {self.seen} frames are well exposed, yet their noise does not fit "
                "that of the others, on which this result rests. If the stack mixes detectors or settings, "
                "calibrate each separately. If the sample changes fast, use a shorter interval."
            )
            yield Finding("frames_disagree", message, serious=True)
        elif self.repeated:
            message = (
                f"{self.repeated} of {self.seen} frames repeat the one before, and add nothing. Check the "
                "acquisition or the export."
            )
            yield Finding("repeated_frames", message)
        elif self.seen > used:
            message = (
                f"{self.seen - used} of {self.seen} frames were left out: they, or their neighbours, are "
                "blank, saturated or unlike the rest. This result may not hold for them; "
                "photoncal series --csv shows which they are."
            )
            yield Finding("frames_left_out", message)


def _jumped(jumps: tuple[Jump, ...]) -> Finding:
    named = ", ".join(str(jump.number) for jump in jumps[:MAX_NAMED]) + " and more" * (len(jumps) > MAX_NAMED)
    message = (
        f"Frame{'s' * (len(jumps) > 1)} {named} show{'s' * (len(jumps) == 1)} another response, alone or "
        f"with the next few: {jumps[0].reason}. That is too brief for a calibration of its own. Choose a "
        "part without such frames (--frames); photoncal series --csv gives the gain of each."
    )
    return Finding("frames_disagree", message, serious=True)


def join(pools: Sequence[Pool]) -> Pool:
    """The sum of one or more consecutive pools."""
    if len(pools) == 1:
        return pools[0]
    _, seen, _, _, _, _, fallbacks, repeated, disagreeing, averaged, checked, jumps = zip(*pools, strict=True)
    latest = checked.index(max(checked))
    counts = Pool(
        pools[0].order,
        sum(seen),
        repeated=sum(repeated),
        disagreeing=sum(disagreeing),
        averaged=averaged[latest],
        checked=checked[latest],
        jumps=tuple(itertools.chain(*jumps))[:MAX_JUMPS] if any(jumps) else (),
    )
    if not (used := [pool for pool in pools if pool.summary is not None]):
        steps = [step for step in reversed(fallbacks) if step is not None]
        return counts._replace(single_frame_fallback=max(steps, key=lambda step: step.usable, default=None))
    summaries: list[Summary] = [pool.summary for pool in used]
    shared = sum(max(earlier.last + 1 - later.first, 0) for earlier, later in itertools.pairwise(used))
    return counts._replace(
        summary=summaries[0].add_up(summaries) if len(used) > 1 else summaries[0],
        frames=sum(pool.frames for pool in used) - shared,
        first=used[0].first,
        last=used[-1].last,
    )


def join_by_blocks(earlier: Pool, pools: Iterable[Pool]) -> Pool:
    """The last digits of a sum depend on the order of adding, so that is fixed."""
    for _, block in itertools.groupby(pools, lambda pool: pool.order // BLOCK_FRAMES):
        earlier = join([earlier, join(list(block))])
    return earlier


AVERAGED = Finding(
    "correlated_frames",
    "Consecutive frames share their noise or take turns, as after a running average, temporal denoising or "
    "detector lag, or if channels are interleaved. Use raw frames of one channel, or frames further apart.",
    serious=True,
)
