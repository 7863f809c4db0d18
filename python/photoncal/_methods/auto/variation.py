"""Asks whether one gain explains all parts of a recording: "One gain" in docs/method.md."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from photoncal._core import (
    UNEVEN_OFFSETS,
    Geometry,
    LineSums,
    PatchSummary,
    SplitBy,
    Variation,
    VariationModel,
    VariationPriors,
    compare_parts,
    fit_variation,
)
from photoncal._methods.auto import cells, constants
from photoncal._methods.auto.estimate import Fit

_QUARTER = (cells.ROW >= cells.PER_AXIS / 2) & (cells.COLUMN >= cells.PER_AXIS / 2)
_INNER, _OUTER = (cells.ROW < 6) & (cells.COLUMN < 6) & _QUARTER, (cells.ROW >= 6) & (cells.COLUMN >= 6)
# The bands of a part's `noise` and `tilt`.
NOISE, TILT = _QUARTER / _QUARTER.sum(), _INNER / _INNER.sum() - _OUTER / _OUTER.sum()


class Variations(NamedTuple):
    """The default is that of a fit that was not split."""

    splits: tuple[Variation, ...] = ()  # in the order of `SplitBy`
    coding: float = 0.0  # the share of the variance that comes from grey steps which widen with the light
    despeckled: bool = False
    levels: tuple[float, ...] = ()  # in ADU, of the parts by level

    def clear(self) -> Iterator[tuple[SplitBy, Variation]]:
        """The splits whose parts differ beyond doubt."""
        for index, found in enumerate(self.splits):
            if found.sigmas > constants.VARIATION.clear_sigmas:
                yield SplitBy(index), found

    def errors(self) -> dict[str, float]:
        """For the error budget. The splits by place see the same differences, so the largest serves."""
        sds = {split: found.sd for split, found in self.clear()}
        drift = sds.pop(SplitBy.FRAMES, 0)
        sds.pop(SplitBy.LEVELS, None)  # which the curve's own error holds
        return {"gain_variation": max(sds.values(), default=0), "gain_drift": drift, "coding": self.coding}


def clearest(splits: list[tuple[SplitBy, Variation]]) -> tuple[SplitBy, Variation]:
    handicaps = {SplitBy.REGIONS: constants.REGIONS_HANDICAP}
    return max(splits, key=lambda each: each[1].sigmas / handicaps.get(each[0], 1))


def largest_difference(found: Variation) -> float:
    return max(found.high, -found.low)


def measure_variation(summary: PatchSummary, fit: Fit) -> Variations:
    """`fit` is of all the patches of one scale, and `summary` of the large ones, which alone are probed."""
    model = _model_of(fit, 0)
    splits = _splits(summary, fit, model)
    bent = fit.budget["nonlinearity"] > constants.NOTABLE_BEND
    # Uneven offsets can only excuse a difference, so they are measured only if there may be one.
    if bent or any(found.sigmas > constants.VARIATION.clear_sigmas for found in splits):
        model = _model_of(fit, fit.line.gain * _uneven_offsets(fit))
        splits = _splits(summary, fit, model)
    levels: tuple[float, ...] = ()
    if bent:
        splits[SplitBy.LEVELS], levels = _by_level(fit, model)
    signs = summary.signs
    despeckled = any(
        tied > constants.MIN_TIED_PEAKS and peaks < constants.MIN_STRICT_PEAKS * tied
        for peaks, tied in zip(signs.peaks, signs.tied_peaks, strict=True)
    )
    coding = constants.CODING_FACTOR * signs.coded_share / max(signs.patches, 1)
    return Variations(tuple(splits), coding * (coding > constants.MIN_ERROR), despeckled, levels)


def by_period(fit: Fit) -> Variation:
    """Each by itself: periods that are not clear are not joined into quarters."""
    if fit.counted or fit.line.gain <= 0:
        return compare_parts(np.zeros(0), np.zeros(0))
    own = constants.VARIATION
    priors = VariationPriors(own.site_variance, own.leak_factor, own.tilt_sigmas, own.tilt_factor, -math.inf)
    return fit_variation(fit.summary, _model_of(fit, 0), priors)[SplitBy.FRAMES]


def _splits(summary: PatchSummary, fit: Fit, model: VariationModel) -> list[Variation]:
    splits = fit_variation(fit.summary, model, constants.VARIATION)
    if fit.summary is not summary:
        splits[SplitBy.SITES] = fit_variation(summary, model, constants.VARIATION)[SplitBy.SITES]
    return splits


def local_error(fit: Fit) -> float:
    """The error from causes that act on some places, and so may pass for a gain."""
    return math.hypot(*(fit.budget.get(name, 0) for name in constants.OF_SOME_PLACES))


def _read_noise(fit: Fit) -> tuple[float, float]:
    """The most that its variance can be; and by how many ADU offsets may then differ."""
    photon, unit = fit.line.gain * fit.line.gain, fit.regression.plain.scale.unit
    variance = min(max(fit.regression.curve.darkest, 0) * unit * unit, constants.MAX_READ_VARIANCE * photon)
    # By up to the read noise. But the darkest noise of a detector that multiplies is mostly light.
    return variance, math.sqrt(variance) * variance / (variance + photon or 1)


def _model_of(fit: Fit, offsets: float) -> VariationModel:
    """`offsets` is the standard deviation that uneven ones give to the variance at a level."""
    budget, gain, regression, curve = fit.budget, fit.line.gain, fit.regression, fit.regression.curve
    read_variance, reach = _read_noise(fit)
    # Detail adds about as much error as sampling does even where there is none.
    detail = constants.LOCAL_ERROR * math.sqrt(max(local_error(fit) ** 2 - budget["statistics"] ** 2, 0))
    plain = regression.plain
    pickup = (NOISE * plain.peaks) @ (plain.mean_spectrum.power - 1) if plain.peak_count else 0
    local = math.hypot(constants.LEAST_VARIATION, detail, pickup)
    shortfall = _beyond_knee(fit)
    # Frames are held against a straight line, which these bend.
    bent = math.hypot(curve.bend_effect, curve.clipping_effect, curve.pattern**2 * curve.pattern_lever)
    return VariationModel(
        gain,
        *_band_variances(fit.geometry),
        read_error=math.hypot(
            constants.READ_VARIATION * read_variance, constants.UNSEEN_OFFSETS * gain * reach, offsets
        ),
        offset_error=offsets,
        place_error=local if shortfall < constants.MAX_SHORTFALL else math.inf,
        time_error=math.hypot(local, bent, budget["nonlinearity"], shortfall),
        peaked_error=shortfall / 2,  # about the standard deviation between them
    )


def _beyond_knee(fit: Fit) -> float:
    """By what share the noise of the patches that the fit left out as too full falls short of its line."""
    if (knee := fit.regression.plain.treatment.knee) == math.inf:
        return 0.0
    full, line = fit.summary.groups[fit.summary.groups["peak"] > knee], fit.line
    expected = full["count"] @ (line.centre_variance + line.gain * (full["mean"] - line.centre))
    return (
        abs(1 - full["count"] @ full["power"] @ fit.regression.band.weights / expected) if expected else 0.0
    )


def _uneven_offsets(fit: Fit) -> float:
    """Their standard deviation: that of the darkest patches' means, as far as their noise does not follow."""
    groups, gain, (_, reach) = fit.summary.groups, fit.line.gain, _read_noise(fit)
    mean = groups["mean"]
    dark = groups["count"] * (mean < mean[0] + UNEVEN_OFFSETS * reach)
    sums = LineSums.of(mean, groups["power"] @ NOISE, dark)
    unfollowed = min(max(1 - sums.slope / (constants.FLAT_BACKGROUND * gain), 0), 1)
    return math.sqrt(unfollowed * sums.xx / (sums.weight or 1))


def _by_level(fit: Fit, model: VariationModel) -> tuple[Variation, tuple[float, ...]]:
    """By what share the variance misses the curve in each part of the range; and those parts' levels."""
    curve, scale = fit.regression.curve, fit.regression.plain.scale
    points = curve.points
    line = curve.centre_variance + curve.slope * (points["mean"] - curve.sums.x)
    misses = (points["variance"] - curve.pattern_variances - line) / points["expected"]
    weight = points["weight"] * points["expected"] ** 2
    weight *= (points["pooled"] == 0) & (points["floor_share"] < constants.MAX_FLOOR_SHARE)
    order = points["mean"].argsort()
    part = np.empty(len(points), np.intp)
    part[order] = (
        constants.LEVEL_PARTS * (weight[order].cumsum() - weight[order] / 2) / (1.001 * weight.sum() or 1)
    )
    totals = np.bincount(part, weight, constants.LEVEL_PARTS)
    with np.errstate(divide="ignore", invalid="ignore"):
        miss, mean, expected = (
            np.bincount(part, weight * each, constants.LEVEL_PARTS) / totals
            for each in (misses, points["mean"], points["expected"])
        )
        errors = np.sqrt(
            1 / totals + model.place_error**2 + (model.read_error / scale.unit**2 / expected) ** 2
        )
    known = totals > 0
    found = compare_parts(np.where(known, miss, 0), np.where(known, errors, math.inf))
    return found, tuple((scale.origin + mean * scale.unit).tolist())


@functools.lru_cache
def _band_variances(geometry: Geometry) -> tuple[float, float]:
    return geometry.variance_of(NOISE), geometry.variance_of(TILT)
