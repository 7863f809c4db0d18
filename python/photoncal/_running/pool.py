"""The sum of many steps, and its fit."""

from collections.abc import Iterable
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._methods.protocol import Method, Step, Summary
from photoncal._result.calibration import Calibration

# A flash or a jolt spoils two differences now and then. This many, and this share of all, are no accident.
MIN_DISAGREEING, DISAGREEING_SHARE = 3, 0.2


class Pool(NamedTuple):
    """Immutable, so that a copy can be fitted while frames keep arriving."""

    summary: Summary | None = None
    frames: int = 0  # that the summary rests on
    last: int = -1  # the order of the last of them
    single_frame_fallback: Step | None = None
    seen: int = 0
    repeated: int = 0
    averaged: bool = False
    disagreeing: int = 0

    def add(self, step: Step) -> "Pool":
        pool = self._replace(seen=self.seen + 1, repeated=self.repeated + step.repeated)
        if step.disagrees:
            return pool._replace(disagreeing=self.disagreeing + 1)
        if step.single_frame_fallback or not step.usable:
            keep = (
                self.single_frame_fallback is not None
                and self.single_frame_fallback.usable
                and not step.usable
            )
            return pool if keep else pool._replace(single_frame_fallback=step)
        return pool._replace(
            summary=step.summary if self.summary is None else self.summary + step.summary,
            frames=self.frames + min(step.span, step.order - self.last),
            last=step.order,
            averaged=self.averaged if step.averaged is None else step.averaged,
        )

    def skip(self) -> "Pool":
        return self._replace(seen=self.seen + 1)

    def join(self, later: "Pool") -> "Pool":
        if self.summary is None or later.summary is None:
            fuller = self if later.summary is None else later
        else:
            frames, averaged = self.frames + later.frames, self.averaged or later.averaged
            fuller = later._replace(summary=self.summary + later.summary, frames=frames, averaged=averaged)
        return fuller._replace(
            seen=self.seen + later.seen,
            repeated=self.repeated + later.repeated,
            disagreeing=self.disagreeing + later.disagreeing,
        )

    def fit(
        self, method: Method, findings: Iterable[Finding] = (), example: Pixels | None = None
    ) -> Calibration:
        summary, frames = self.summary, self.frames
        if summary is None:
            if self.single_frame_fallback is None:
                raise CalibrationError("there are no frames to calibrate yet")
            summary, frames = self.single_frame_fallback.summary, 1
        found = {finding.code: finding for finding in (*findings, *self._findings(frames))}
        return method.fit(summary, frames, found.values(), example)

    def _findings(self, used: int) -> Iterable[Finding]:
        if self.averaged:
            yield AVERAGED
        if self.disagreeing >= max(MIN_DISAGREEING, DISAGREEING_SHARE * self.seen):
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
                "blank, saturated or unlike the rest. Nothing needs doing."
            )
            yield Finding("frames_left_out", message)


AVERAGED = Finding(
    "correlated_frames",
    "Consecutive frames share their noise or take turns, as after a running average, temporal denoising or "
    "detector lag, or if channels are interleaved. Use raw frames of one channel, or frames further apart.",
    serious=True,
)
