"""The default method for frames of one shape."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from photoncal._base import CalibrationError, Finding, Floats, Pixels
from photoncal._base.options import MAX_DARK_FRAMES, Options, as_pair
from photoncal._base.pixels import as_frame, as_stack
from photoncal._core import MIN_ROWS, PATCH_SIDE, GroupKind, PatchKernel, PatchStatus
from photoncal._methods.auto import cells, evidence
from photoncal._methods.auto.dark import DarkLevel, measure_dark
from photoncal._methods.auto.fit import estimate
from photoncal._methods.auto.frames import share_noise
from photoncal._methods.auto.summary import PatchSummary
from photoncal._methods.conclude import conclude
from photoncal._methods.protocol import Step
from photoncal._result.calibration import Calibration

# The check for averaged frames doubles a step's work, so it stays under one step in a hundred.
AVERAGING_CHECKED_EVERY = 128
# By chance, the brightest group never has so small a share of the largest variance.
TURNED_OVER = 0.3

_WATCHED_BAND = cells.average_over((cells.ROW > 3) & (cells.COLUMN > 3) & (cells.RADIUS > 0.9))


class AutoMethod:
    """Holds the core's plans and buffers. Several threads may use it at once."""

    memory = 2

    def __init__(self, shape: tuple[int, int], options: Options) -> None:
        if shape[0] < MIN_ROWS or shape[1] < PATCH_SIDE:
            raise CalibrationError(
                f"an image of {shape[0]} × {shape[1]} pixels is too small: the least is {MIN_ROWS} × "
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
        self._geometries = [cells.geometry(shape[0], kernel.step) for kernel in self._kernels]
        self._scatters = [each.scatter_of(_WATCHED_BAND) * each.overlap for each in self._geometries]
        self._darks = (DarkLevel(options.offset, options.read_noise),) * 2
        if options.dark is not None:
            darks = as_stack(options.dark)
            if darks.shape[1:] != shape:
                raise ValueError(f"the dark frames have shape {darks.shape[1:]}, but the frames have {shape}")
            self._darks = measure_dark(list(map(as_frame, darks[:MAX_DARK_FRAMES])), self.summarise)

    def summarise(self, frame: Pixels, previous: Pixels | None = None) -> PatchSummary:
        paired = previous is not None
        return PatchSummary.of(self._kernels[paired].summarise(frame, previous), frame.size, paired=paired)

    def observe(self, order: int, frame: Pixels, earlier: list[Pixels]) -> Step:
        repeated = False
        if earlier:
            pair = self.summarise(frame, earlier[0])
            repeated = pair.share(PatchStatus.REPEATED) > 0.5
            if pair.has_noise and not repeated:
                averaged = None
                if order == 1 or order % AVERAGING_CHECKED_EVERY == 2:
                    averaged = share_noise(pair, self.summarise(frame, *earlier[1:]))
                return Step(order, pair, span=2, averaged=averaged)
        alone = self.summarise(frame)
        return Step(
            order, alone, span=1, usable=alone.has_noise, single_frame_fallback=True, repeated=repeated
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
            self._scatters[summary.differences > 0] * (1 + np.minimum(unevenness, 50)) / groups["count"]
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
        cutoff = self._options.cutoff
        result = estimate(
            summary,
            self._geometries[paired],
            None if cutoff is None else as_pair(cutoff),
            self._darks[paired],
        )
        measured, step = result.measured, self._kernels[paired].step
        thinned = None if example is None else evidence.thin_out(example)
        return conclude(
            result.line,
            [*result.findings, *findings],
            budget=result.budget,
            darkest=measured.points.origin,
            offset=result.dark.offset,
            read_noise=result.dark.read_noise,
            method="auto",
            cutoff=cutoff or measured.band.cutoff,
            frames=frames,
            evidence=functools.partial(
                evidence.gather_evidence, summary, measured, thinned, self._shape, step
            ),
        )
