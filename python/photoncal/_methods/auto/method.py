"""The default method for frames of one shape."""

import functools
import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Finding, Floats, Pixels
from photoncal._base.options import MAX_DARK_FRAMES, Options
from photoncal._base.pixels import as_frame, as_stack
from photoncal._core import PATCH_SIDE, GroupKind, PatchKernel, PatchStatus
from photoncal._methods.auto import cells, evidence
from photoncal._methods.auto.fit import Known, estimate, has_enough
from photoncal._methods.auto.frames import dark_level, share_noise
from photoncal._methods.auto.summary import PatchSummary
from photoncal._methods.conclude import conclude
from photoncal._methods.history import with_earlier
from photoncal._methods.protocol import Step
from photoncal._result.calibration import Calibration

# The check for averaged frames doubles a step's work, so it stays under one step in a hundred.
AVERAGING_CHECKED_EVERY = 128
# By chance, the brightest group never has so small a share of the largest variance.
TURNED_OVER = 0.3

_WATCHED_BAND = cells.average_over((cells.ROW > 3) & (cells.COLUMN > 3) & (cells.RADIUS > 0.9))
_WATCHED_SCATTER = cells.scatter_of(_WATCHED_BAND)


class AutoMethod:
    """Holds the core's plans and buffers. Several threads may use it at once."""

    memory = 2

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any], options: Options) -> None:
        if min(shape) < PATCH_SIDE:
            raise CalibrationError(
                f"an image of {shape[0]} × {shape[1]} pixels is too small: the least is {PATCH_SIDE} × "
                f"{PATCH_SIDE}, and a precise gain takes about 200 × 200 or many frames"
            )
        if options.mask is not None and options.mask.shape != shape:
            raise ValueError(f"the mask has shape {options.mask.shape}, but the frames have {shape}")
        self._shape = shape
        self._options = options
        mask = None if options.mask is None else options.mask.view(np.uint8)
        saturation = math.nan if options.saturation is None else options.saturation
        # Here and below: for single frames, and for differences.
        self._kernels = [
            PatchKernel(*shape, mask, saturation, options.threads, pairs) for pairs in (False, True)
        ]
        self._overlaps = [cells.overlap_factor(kernel.step) for kernel in self._kernels]
        self._grey_step = float(dtype.kind in "ui")
        given = Known(options.offset, options.read_noise)
        # The pixels' own offsets cancel in differences.
        self._known = (given, given) if options.dark is None else self._measure_dark(as_stack(options.dark))

    def summarise(self, frame: Pixels, previous: Pixels | None = None) -> PatchSummary:
        paired = previous is not None
        return PatchSummary.of(self._kernels[paired].summarise(frame, previous), frame.size, paired=paired)

    def observe(self, order: int, frame: Pixels, earlier: list[Pixels]) -> Step:
        repeated = False
        if earlier:
            pair = self.summarise(frame, earlier[0])
            repeated = pair.share(PatchStatus.REPEATED) > 0.5
            if has_enough(pair) and not repeated:
                averaged = None
                if order == 1 or order % AVERAGING_CHECKED_EVERY == 2:
                    averaged = share_noise(pair, self.summarise(frame, *earlier[1:]))
                return Step(order, pair, span=2, averaged=averaged)
        alone = self.summarise(frame)
        return Step(
            order, alone, span=1, usable=has_enough(alone), single_frame_fallback=True, repeated=repeated
        )

    def points(self, summary: PatchSummary) -> tuple[Floats, Floats, Floats]:
        groups = summary.groups
        if summary.status_counts[PatchStatus.KEPT] > summary.status_counts[PatchStatus.FLOORED] > 0:
            groups = groups[groups["kind"] != GroupKind.FLOORED]
        mean, variance = groups["mean"], groups["power"] @ _WATCHED_BAND
        if variance[-1] < TURNED_OVER * variance.max():  # full pixels have too little noise
            groups = groups[: max(np.count_nonzero(mean < 0.8 * mean[variance.argmax()] + 0.2 * mean[0]), 1)]
            mean, variance = mean[: len(groups)], variance[: len(groups)]
        # Rough, but only the errors depend on it.
        slope = np.ptp(variance) / (np.ptp(mean) + math.sqrt(variance[0]) or 1)
        unevenness = groups["core_spread"] * (slope / (variance + (1e-4 * variance.max() or 1))) ** 2
        error = np.sqrt(
            (_WATCHED_SCATTER * self._overlaps[summary.differences > 0])
            * (1 + np.minimum(unevenness, 50))
            / groups["count"]
        )
        return mean, variance, error

    def fit(
        self,
        summary: PatchSummary,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        paired = summary.differences > 0
        known, overlap, step = self._known[paired], self._overlaps[paired], self._kernels[paired].step
        result = estimate(summary, self._options, known, overlap=overlap, grey_step=self._grey_step)
        thinned = None if example is None else evidence.thin_out(example)
        return conclude(
            result.line,
            [*result.findings, *findings],
            darkest=result.analysis.points.origin,
            offset=known.offset,
            read_noise=known.read_noise,
            method="auto",
            cutoff=self._options.cutoff or result.analysis.band.cutoff,
            frames=frames,
            evidence=functools.partial(
                evidence.gather_evidence, summary, result, overlap, thinned, self._shape, step
            ),
        )

    def _measure_dark(self, stack: Pixels) -> tuple[Known, Known]:
        if stack.shape[1:] != self._shape:
            raise ValueError(
                f"the dark frames have shape {stack.shape[1:]}, but the frames have {self._shape}"
            )
        frames = [as_frame(frame) for frame in stack[:MAX_DARK_FRAMES]]
        alone = functools.reduce(operator.add, map(self.summarise, frames))
        if not has_enough(alone):
            if alone.share(PatchStatus.CONSTANT) == 0:
                raise CalibrationError(
                    "nothing is left of the dark frames: they are masked, NaN or saturated"
                )
            return (Known(float(np.nanmedian(frames[0]))),) * 2
        single = dark_level(alone)
        if len(frames) > 1:
            pairs = functools.reduce(
                operator.add,
                (self.summarise(frame, *earlier) for frame, earlier in with_earlier(frames, 1) if earlier),
            )
            return single, dark_level(pairs) if has_enough(pairs) else Known(single.offset)
        # Fractions in the dark frame of an integer camera show an average, which has lost its read noise.
        if self._grey_step and np.any(np.nan_to_num(frames[0]) % 1):
            return (Known(single.offset),) * 2
        return single, single._replace(rough=True)
