"""The default method for frames of one shape."""

import contextlib
import functools
import math
import sys
from collections.abc import Iterable

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.options import MAX_DARK_FRAMES, Options, as_pair
from photoncal._base.pixels import as_frame, as_stack
from photoncal._core import (
    FINE_SIDE,
    MAX_SKEW_BLOCKS,
    PATCH_SIDE,
    PatchKernel,
    PatchStatus,
    PatchSummary,
    lag_to_partner,
)
from photoncal._methods.auto import cells, constants, evidence, messages
from photoncal._methods.auto.dark import DarkLevel, measure_dark
from photoncal._methods.auto.diagnosis import diagnose, start_of
from photoncal._methods.auto.frames import share_noise
from photoncal._methods.auto.geometry import geometry_for
from photoncal._methods.auto.patches import steadiest, widest
from photoncal._methods.auto.rows import fit_rows
from photoncal._methods.auto.scales import AutoFit, estimate_at_best_scale
from photoncal._methods.conclude import conclude
from photoncal._methods.protocol import Estimate, Step, memory_within
from photoncal._result.calibration import Calibration

OF_MANY_FRAMES = frozenset({"skewed_noise", "gain_varies", "despeckled"})


class AutoMethod:
    """Holds the core's plans and buffers. Several threads may use it at once."""

    def __init__(self, shape: tuple[int, int], options: Options) -> None:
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
        self._dense, self._sparse = (
            PatchKernel(*shape, mask, saturation, options.threads, sparse, options.column_gains)
            for sparse in (False, True)
        )
        self._skewed_frames = constants.SKEW_PIXELS // min(
            shape[0] * shape[1], MAX_SKEW_BLOCKS * PATCH_SIDE**2
        )
        self._geometry = geometry_for(min(shape[0], PATCH_SIDE))
        # For single frames, and for differences.
        self._darks = (DarkLevel(options.offset, options.read_noise),) * 2
        if options.dark is not None:
            darks = as_stack(options.dark)
            if darks.shape[1:] != shape:
                raise ValueError(f"the dark frames have shape {darks.shape[1:]}, but the frames have {shape}")
            self._darks = measure_dark(list(map(as_frame, darks[:MAX_DARK_FRAMES])), self.summarise)

    def summarise(self, frame: Pixels, previous: Pixels | None = None) -> PatchSummary:
        return self._dense.summarise(frame, previous)

    def observe(
        self, order: int, frames: list[Pixels], earlier: list[Pixels], window: int | None = None
    ) -> list[Step]:
        known = [*earlier, *frames]
        reach = memory_within(window)
        pairs = self._pairs(order - len(earlier), known, len(earlier), window) if reach else {}
        return [
            self._step(own, known[max(place - reach, 0) : place + 1], pairs.get(place), window)
            for own, place in enumerate(range(len(earlier), len(known)), order)
        ]

    def _step(self, order: int, frames: list[Pixels], pair: PatchSummary | None, window: int | None) -> Step:
        """For the last of `frames`. `pair` is of its difference from the one before."""
        repeated = pair is not None and widest(pair).share(PatchStatus.REPEATED) > 0.5
        if pair is None or repeated or not widest(pair).has_noise:
            single = self.summarise(frames[-1])
            return Step(order, single, 1, None, widest(single).has_noise, repeated)
        kernel = self._dense if order < _dense_frames(window) else self._sparse
        averaged = None
        if order == 1 or order % constants.AVERAGING_CHECKED_EVERY == 2:
            other = self.summarise(frames[-1], frames[-3] if len(frames) > 2 else None)
            compared, geometry = steadiest(pair, self._geometry)
            alike = other if compared is pair else other.fine
            averaged = None if alike is None else share_noise(compared, alike, geometry)
            if len(frames) == 2:  # keep this single frame's skew, in case no third frame comes
                pair = pair.with_skews_of(other)

        # A difference that needed the fine scale may be one between two lamps.
        lag = 1 if pair.fine is None else lag_to_partner(frames)
        if lag > 1 and widest(partnered := kernel.summarise(frames[-1], frames[-1 - lag])).has_noise:
            pair = partnered
        elif (
            order % (3 if order < self._skewed_frames else constants.SKEW_MEASURED_EVERY) == 2
            and len(frames) > 2
        ):
            pair = kernel.with_skews(pair, frames[-3:])
        compared, geometry = steadiest(pair, self._geometry)
        return Step(
            order, pair, 2, compared.trend_points(cells.outer_band(geometry)), True, False, averaged, lag
        )

    def _pairs(
        self, order: int, frames: list[Pixels], first: int, window: int | None
    ) -> dict[int, PatchSummary]:
        """By the place of the later frame, from `first` on. `order` is that of the frame at place 0."""
        first = max(first, 1)
        dense = min(max(_dense_frames(window) - order, first), len(frames))
        both = list(zip(frames[first:], frames[first - 1 : -1], strict=True))
        pairs = self._dense.summarise_pairs(both[: dense - first]) if dense > first else []
        if dense < len(frames):
            pairs += self._sparse.summarise_pairs(both[dense - first :], order + dense)
        return dict(enumerate(pairs, first))

    def fit_alike(self, summaries: list[PatchSummary], total: PatchSummary) -> list[Estimate | None]:
        with contextlib.suppress(CalibrationError):
            fitted = self._estimate(total)
            if fitted.fit.line.gain > 0:
                codes = [finding.code for finding in self._conclude(fitted, total).findings]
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
        return self._conclude(self._estimate(summary), summary, frames, findings, example)

    def _estimate(self, summary: PatchSummary) -> AutoFit:
        paired = summary.differences > 0
        return estimate_at_best_scale(
            summary, self._geometry, self._cutoff, self._darks[paired], integrating=self._options.integrating
        )

    def _conclude(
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
        return conclude(
            fit.line,
            [*noticed, *(finding for finding in findings if finding.serious or finding.code not in serious)],
            column_gains=gains,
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
                self._darks[paired],
                thinned,
                self._shape,
            ),
        )


def _dense_frames(window: int | None) -> int:
    """How many of the first frames get the closer patches."""
    return sys.maxsize if window is not None and window <= constants.FEW_FRAMES else constants.FEW_FRAMES
