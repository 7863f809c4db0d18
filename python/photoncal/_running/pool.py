"""The sum of many steps, and its fit."""

from collections.abc import Iterable
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._methods.protocol import Method, Step, Summary
from photoncal._result.calibration import Calibration


class Pool(NamedTuple):
    """Immutable, so that a copy can be fitted while frames keep arriving."""

    summary: Summary | None = None
    frames: int = 0  # that the summary rests on
    last: int = -1  # the order of the last of them
    single_frame_fallback: Step | None = None
    seen: int = 0
    repeated: int = 0
    averaged: bool = False

    def add(self, step: Step) -> "Pool":
        pool = self._replace(seen=self.seen + 1, repeated=self.repeated + step.repeated)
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
            return fuller._replace(seen=self.seen + later.seen, repeated=self.repeated + later.repeated)
        return Pool(
            self.summary + later.summary,
            self.frames + later.frames,
            later.last,
            later.single_frame_fallback,
            self.seen + later.seen,
            self.repeated + later.repeated,
            self.averaged or later.averaged,
        )

    def fit(
        self, method: Method, findings: Iterable[Finding] = (), example: Pixels | None = None
    ) -> Calibration:
        summary, frames = self.summary, self.frames
        if summary is None:
            if self.single_frame_fallback is None:
                raise CalibrationError("there are no frames to calibrate yet")
            summary, frames = self.single_frame_fallback.summary, 1
        return method.fit(summary, frames, [*findings, *self._findings(frames)], example)

    def _findings(self, used: int) -> Iterable[Finding]:
        if self.averaged:
            yield AVERAGED
        if self.repeated:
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
