"""The default method for frames of one shape."""

import contextlib
import functools
import math
from collections.abc import Iterable

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.options import MAX_DARK_FRAMES, Options, as_pair
from photoncal._base.pixels import as_frame, as_stack
from photoncal._core import FINE_SIDE, PATCH_SIDE, PatchKernel, PatchSummary, Stepper
from photoncal._methods.auto import cells, evidence, messages
from photoncal._methods.auto.dark import DarkLevel, measure_dark
from photoncal._methods.auto.diagnosis import diagnose, saturation_of, start_of
from photoncal._methods.auto.frames import share_noise
from photoncal._methods.auto.geometry import fine_geometry, geometry_for
from photoncal._methods.auto.rows import fit_rows
from photoncal._methods.auto.scales import AutoFit, estimate_at_best_scale
from photoncal._methods.conclude import conclude
from photoncal._methods.protocol import Estimate, Step, memory_within
from photoncal._result.calibration import Calibration

OF_MANY_FRAMES = frozenset({"skewed_noise", "gain_varies", "despeckled"})


class AutoMethod:
    """Holds the core's plans and buffers. Several threads may use it at once."""

    def __init__(
        self, shape: tuple[int, int], options: Options, darks: tuple[DarkLevel, DarkLevel] | None = None
    ) -> None:
        """`darks` are those of a method for another shape, if the options have none."""
        if min(shape) < FINE_SIDE:
            raise CalibrationError(
                f"an image of {shape[0]} × {shape[1]} pixels is too small: the least is {FINE_SIDE} × "
                f"{FINE_SIDE}, and a precise gain takes about 200 × 200 or many frames"
            )
        if options.mask is not None and options.mask.shape != shape:
            raise ValueError(f"the mask has shape {options.mask.shape}, but the frames have {shape}")
        self._shape = shape
        self._options = options
        self._cutoff = None if options.cutoff is None else as_pair(options.cutoff)
        mask = None if options.mask is None else options.mask.view(np.uint8)
        saturation = math.nan if options.saturation is None else options.saturation
        self._dense, sparse = (
            PatchKernel(*shape, mask, saturation, options.threads, is_sparse, options.column_gains)
            for is_sparse in (False, True)
        )
        self._geometry = geometry_for(min(shape[0], PATCH_SIDE))
        scales = (self._geometry, fine_geometry())
        self._stepper = Stepper(
            self._dense, sparse, *((cells.outer_band(each), cells.rough_variance(each)) for each in scales)
        )
        # For single frames, and for differences.
        self.darks = darks or (DarkLevel(options.offset, options.read_noise),) * 2
        if options.dark is not None:
            stack = as_stack(options.dark)
            if stack.shape[1:] != shape:
                raise ValueError(f"the dark frames have shape {stack.shape[1:]}, but the frames have {shape}")
            self.darks = measure_dark(list(map(as_frame, stack[:MAX_DARK_FRAMES])), self.summarise)

    def summarise(self, frame: Pixels, previous: Pixels | None = None) -> PatchSummary:
        return self._dense.summarise(frame, previous)

    def observe(
        self,
        order: int,
        frames: list[Pixels],
        earlier: list[Pixels],
        window: int | None = None,
        copy: Pixels | None = None,
    ) -> list[Step]:
        found = self._stepper.steps(
            earlier + frames, len(earlier), order, memory_within(window), window or 0, copy
        )
        steps = []
        for own, (summary, points, usable, repeated, check, lag) in enumerate(found, order):
            averaged = None if check is None else self._share_noise(*check)
            steps.append(
                Step(own, summary, 1 if points is None else 2, points, usable, repeated, averaged, lag)
            )
        return steps

    def _share_noise(self, neighbours: PatchSummary, other: PatchSummary, fine: bool) -> bool | None:
        return share_noise(neighbours, other, fine_geometry() if fine else self._geometry)

    def fit_alike(self, summaries: list[PatchSummary], total: PatchSummary) -> list[Estimate | None]:
        with contextlib.suppress(CalibrationError):
            fitted = self.estimate(total)
            if fitted.fit.line.gain > 0:
                codes = [finding.code for finding in self.conclude(fitted, total).findings]
                rows = fit_rows(
                    summaries,
                    fitted,
                    ("offset_mismatch",) * ("offset_mismatch" in codes),
                    self._options.tolerance,
                    self._shape,
                )
                # If most rows fail, fit the middle frame alone; if it passes, every row needs its own fit.
                # That does not apply to what one difference of frames is too little to show.
                sound = sum(row is not None and row.reliable for row in rows)
                settled = 2 * sound > len(rows) or not OF_MANY_FRAMES.isdisjoint(codes)
                if settled or not self.fit(summaries[len(rows) // 2]).reliable:
                    return rows
        return [None] * len(summaries)

    def fit(
        self,
        summary: PatchSummary,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        return self.conclude(self.estimate(summary), summary, frames, findings, example)

    def estimate(self, summary: PatchSummary) -> AutoFit:
        paired = summary.differences > 0
        return estimate_at_best_scale(
            summary, self._geometry, self._cutoff, self.darks[paired], integrating=self._options.integrating
        )

    def conclude(
        self,
        fitted: AutoFit,
        summary: PatchSummary,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        fit, paired = fitted.fit, summary.differences > 0
        thinned = None if example is None else evidence.thin_out(example, self._options.threads)
        noticed = diagnose(fit.summary, fitted, self._options.tolerance, self._shape)
        if gains := self._options.column_gains:
            noticed.append(messages.resonant_scan(min(gains), max(gains)))
        serious = {finding.code for finding in noticed if finding.serious}
        saturated = any(finding.code == "saturated" for finding in noticed)
        return conclude(
            fit.line,
            [*noticed, *(finding for finding in findings if finding.serious or finding.code not in serious)],
            column_gains=gains,
            saturation=saturation_of(fit.summary, fit.regression.plain.treatment.knee) if saturated else None,
            budget=fit.budget,
            darkest=fit.regression.plain.scale.origin,
            offset=fit.dark.offset,
            read_noise=fit.dark.read_noise,
            method="auto",
            cutoff=self._options.cutoff or start_of(fit.regression.average),
            frames=frames,
            tolerance=self._options.tolerance,
            summed=fitted.summed,
            excess_noise=fitted.skew.excess_noise(),
            evidence=functools.partial(
                evidence.gather_evidence,
                summary,
                self._cutoff,
                self.darks[paired],
                thinned,
                self._shape,
            ),
        )
