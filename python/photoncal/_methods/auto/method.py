"""The default method for frames of one shape."""

import contextlib
import functools
import math
from collections.abc import Iterable

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.options import MAX_DARK_FRAMES, Options, as_pair
from photoncal._base.pixels import as_frame, as_stack
from photoncal._core import MIN_ROWS, PATCH_SIDE, PatchKernel, PatchStatus, PatchSummary
from photoncal._methods.auto import cells, evidence
from photoncal._methods.auto.dark import DarkLevel, measure_dark
from photoncal._methods.auto.fit import AutoFit, estimate
from photoncal._methods.auto.frames import share_noise
from photoncal._methods.auto.rows import fit_rows
from photoncal._methods.conclude import conclude
from photoncal._methods.protocol import MAX_MEMORY, Estimate, Step
from photoncal._result.calibration import Calibration

# The check for averaged frames doubles a step's work, so it stays under one step in a hundred.
AVERAGING_CHECKED_EVERY = 128

_WATCHED_BAND = cells.average_over((cells.ROW > 3) & (cells.COLUMN > 3) & (cells.RADIUS > 0.9))


class AutoMethod:
    """Holds the core's plans and buffers. Several threads may use it at once."""

    memory = MAX_MEMORY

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
        self._cutoff = None if options.cutoff is None else as_pair(options.cutoff)
        mask = None if options.mask is None else options.mask.view(np.uint8)
        saturation = math.nan if options.saturation is None else options.saturation
        # Here and below: for single frames, and for differences.
        self._kernels = [
            PatchKernel(*shape, mask, saturation, options.threads, pairs) for pairs in (False, True)
        ]
        self._geometries = [cells.geometry(shape[0], kernel.step) for kernel in self._kernels]
        self._watched_scatter = (
            self._geometries[True].scatter_of(_WATCHED_BAND) * self._geometries[True].overlap
        )
        self._darks = (DarkLevel(options.offset, options.read_noise),) * 2
        if options.dark is not None:
            darks = as_stack(options.dark)
            if darks.shape[1:] != shape:
                raise ValueError(f"the dark frames have shape {darks.shape[1:]}, but the frames have {shape}")
            self._darks = measure_dark(list(map(as_frame, darks[:MAX_DARK_FRAMES])), self.summarise)

    def summarise(self, frame: Pixels, previous: Pixels | None = None) -> PatchSummary:
        return self._kernels[previous is not None].summarise(frame, previous)

    def observe(
        self, order: int, frames: list[Pixels], earlier: list[Pixels], reach: int = MAX_MEMORY
    ) -> list[Step]:
        known, steps = [*earlier, *frames], []
        pairs = self._kernels[True].summarise_pairs(known[max(len(earlier) - 1, 0) :]) if reach else []
        alone = len(frames) - len(pairs)
        for index, frame in enumerate(frames):
            pair = pairs[index - alone] if index >= alone else None
            repeated = pair is not None and pair.share(PatchStatus.REPEATED) > 0.5
            if pair is None or repeated or not pair.has_noise:
                single = self.summarise(frame)
                steps.append(Step(order + index, single, 1, None, single.has_noise, repeated))
                continue
            averaged = None
            if order + index == 1 or (order + index) % AVERAGING_CHECKED_EVERY == 2:
                place = len(earlier) + index
                witness = known[place - 2] if min(place, reach) >= 2 else None
                averaged = share_noise(pair, self.summarise(frame, witness))
            points = pair.trend_points(_WATCHED_BAND, self._watched_scatter)
            steps.append(Step(order + index, pair, 2, points, True, False, averaged))
        return steps

    def fit_alike(self, summaries: list[PatchSummary], total: PatchSummary) -> list[Estimate | None]:
        with contextlib.suppress(CalibrationError):
            fitted = self._estimate(total)
            result = self._conclude(fitted, total)
            # Frames may be sound each by itself, and only their mixture not.
            if result.gain > 0 and (result.reliable or not self.fit(summaries[len(summaries) // 2]).reliable):
                mismatch = tuple(each.code for each in result.findings if each.code == "offset_mismatch")
                return fit_rows(summaries, fitted, mismatch)
        return [None] * len(summaries)

    def fit(
        self,
        summary: PatchSummary,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        return self._conclude(self._estimate(summary), summary, frames, findings, example)

    def _estimate(self, summary: PatchSummary) -> AutoFit:
        paired = summary.differences > 0
        return estimate(summary, self._geometries[paired], self._cutoff, self._darks[paired])

    def _conclude(
        self,
        fitted: AutoFit,
        summary: PatchSummary,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        measured, paired = fitted.measured, summary.differences > 0
        thinned = None if example is None else evidence.thin_out(example)
        return conclude(
            fitted.line,
            [*fitted.describe(summary, fitted.budget), *findings],
            budget=fitted.budget,
            darkest=measured.points.origin,
            offset=fitted.dark.offset,
            read_noise=fitted.dark.read_noise,
            method="auto",
            cutoff=self._options.cutoff or measured.band.cutoff,
            frames=frames,
            evidence=functools.partial(
                evidence.gather_evidence,
                summary,
                self._cutoff,
                self._darks[paired],
                thinned,
                self._shape,
                self._kernels[paired].step,
            ),
        )
