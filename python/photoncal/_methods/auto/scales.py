"""Fits the large patches, and the fine ones if needed: "Two scales" in docs/method.md."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError
from photoncal._core import Geometry, PatchStatus, PatchSummary
from photoncal._methods.auto import constants, refusals
from photoncal._methods.auto.dark import DarkLevel
from photoncal._methods.auto.dual_gain import has_comb
from photoncal._methods.auto.estimate import Fit, estimate, has_colour, summed_gain
from photoncal._methods.auto.filters import falls_steeply
from photoncal._methods.auto.geometry import fine_geometry
from photoncal._methods.auto.patches import Patches, kept_share, widest
from photoncal._methods.auto.skew import Skew, measure_skew, skew_of_counts
from photoncal._methods.auto.variation import Variations, measure_variation


class AutoFit(NamedTuple):
    patches: Patches  # that gave the best fit
    fit: Fit
    fits: dict[Patches, Fit]  # all that were made
    summed: tuple[float, float]  # the gain for sums of pixels, and its error
    skew: Skew
    variations: Variations


def estimate_at_best_scale(
    summary: PatchSummary,
    geometry: Geometry,
    cutoff: tuple[float, float] | None,
    dark: DarkLevel,
    *,
    integrating: bool = False,
) -> AutoFit:
    """`geometry` is that of the large patches. An `integrating` detector is never taken for a counter."""
    fits: dict[Patches, Fit] = {}
    for patches in _worth_fitting(summary, fits):
        if (own := patches.of(summary)) is None or not own.has_noise:
            continue
        own_geometry = geometry if patches is Patches.LARGE else fine_geometry()
        # Every further chance to pass for a counter is one more for a camera, too.
        counting = not integrating and own is widest(summary)
        fit = estimate(own, own_geometry, cutoff, dark, counting=counting, combed=has_comb(summary))
        unseen = 0 if patches is Patches.LARGE else _unseen_detail(fit, fits)
        fits[patches] = fit.with_errors({"unseen_detail": unseen})
    if not fits:
        raise CalibrationError(refusals.nothing_left(summary if summary.fine is None else summary.fine))

    # A dark level makes any line precise, so it must not decide for the scale that cannot test it.
    doubted = any(fit.mismatch for fit in fits.values())
    patches = min(fits, key=lambda each: fits[each].free_error if doubted else _error(each, fits[each]))
    if interpolated := may_be_interpolated(fits):
        patches = Patches.LARGE
    fit = fits[patches]
    others = [each for each in fits.items() if each[0].side != patches.side and _error(*each) < math.inf]
    if others and not (doubted or interpolated):
        fit = min((averaged(fit, other) for _, other in others), key=lambda each: each.error)
    if fit.counted:
        return AutoFit(patches, fit, fits, fit.line[:2], skew_of_counts(summary, fit.line), Variations())
    variations = Variations()
    if fit.line.gain > 0:
        # The smooth patches have no parts of their own.
        every = fits.get(Patches.FINE) if patches is Patches.SMOOTH else None
        usable = every is not None and every.line.gain > 0 and not every.counted
        variations = measure_variation(summary, fits[Patches.FINE if usable else patches])
        fit = fit.with_errors(variations.errors())
    spectrum, knee = fit.regression.spectrum, fit.regression.plain.treatment.knee
    skew = measure_skew(summary, fit.line, fit.budget, spectrum, knee)
    return AutoFit(patches, fit, fits, summed_gain(fit.line, spectrum), skew, variations)


def is_mostly_outliers(summary: PatchSummary) -> bool:
    """Of large patches. The outliers are then the image, and the rest is no fair sample."""
    outliers = summary.share(PatchStatus.OUTLIER)
    return outliers > constants.MAX_OUTLIERS * (outliers + kept_share(summary))


def may_be_interpolated(fits: dict[Patches, Fit]) -> bool:
    """Only a precise fit of the large patches tells so slow an amplifier from interpolation."""
    large = fits.get(Patches.LARGE)
    coloured = any(has_colour(fit.regression.spectrum) for fit in fits.values())
    return coloured and large is not None and falls_steeply(large.regression.plain)


def _worth_fitting(summary: PatchSummary, fits: dict[Patches, Fit]) -> Iterator[Patches]:
    """Until one of the `fits` so far is good enough."""
    yield Patches.LARGE
    # The large patches know the spectrum best, so a filter that they show settles the matter.
    if summary.fine is None or any(fit.budget.get("filtering", 0) >= 1 for fit in fits.values()):
        return
    if _least_error(fits) > constants.GOOD_ENOUGH:
        yield Patches.FINE
    # Smooth patches are some of the fine ones, so they cannot beat the sampling error of those.
    if (every := fits.get(Patches.FINE)) and not every.counted:
        curve = every.regression.curve
        floor = (
            every.budget["statistics"]
            / math.sqrt(curve.reduced_chi2)
            * constants.HANDICAPS[Patches.SMOOTH.value]
        )
        if _least_error(fits) > max(constants.GOOD_ENOUGH, floor if every.line.gain > 0 else 0):
            yield Patches.SMOOTH


def _least_error(fits: dict[Patches, Fit]) -> float:
    return min((_error(*each) for each in fits.items()), default=math.inf)


def _error(patches: Patches, fit: Fit) -> float:
    """By which the fits are ranked."""
    if patches is Patches.LARGE and is_mostly_outliers(fit.summary):
        return math.inf
    return fit.error * constants.HANDICAPS[patches.value]


def averaged(best: Fit, other: Fit, *, independent: bool = False) -> Fit:
    """The weighted mean of two fits' gains that has the least error, or `best` if they disagree.

    Each part of the error is taken to be wholly shared, so the mean is more precise only where the two are
    limited by different causes. But `independent` fits saw different pixels, and share no sampling error.
    """
    own, names = best.line, list(best.budget | other.budget)
    allowed = constants.SIGNIFICANT_SIGMAS * math.hypot(own.gain_error, other.line.gain_error)
    if best.counted or other.counted or own.gain <= 0 or abs(other.line.gain - own.gain) > allowed:
        return best
    first, second = (np.array([fit.budget.get(n, 0) * fit.line.gain for n in names]) for fit in (best, other))
    chance = names.index("statistics")
    if independent:
        first, second = np.append(first, 0), np.append(second, second[chance])
        second[chance] = 0
    apart = second - first
    if not (lessening := -float(first @ apart)) > 0:
        return best
    weight = min(lessening / float(apart @ apart), 0.5)
    gain, parts = own.gain + weight * (other.line.gain - own.gain), first + weight * apart
    if independent:
        parts[chance], parts = math.hypot(parts[chance], parts[-1]), parts[:-1]
    line = own._replace(gain=gain, gain_error=math.hypot(*parts))
    return best._replace(line=line, budget=dict(zip(names, (parts / gain).tolist(), strict=True)))


def _unseen_detail(fit: Fit, others: dict[Patches, Fit]) -> float:
    """The relative error from detail that is as white as noise, and that the choice of patches hides."""
    gain = abs(fit.line.gain) or math.inf
    # Beside patches that were too loud, others are louder than noise by less.
    unseen = constants.UNSEEN_PER_OUTLIER * abs(fit.slope_of("outliers")) / gain

    # Smooth patches keep some structure, and with it a share of what all structure adds to the slope.
    if (every := others.get(Patches.FINE)) is not None:
        own, whole = abs(fit.slope_of("structure")), every.slope_of("structure")
        added = abs(every.plain_slope - fit.plain_slope) / gain
        unseen = math.hypot(unseen, constants.SMOOTH_LEAK * added * own / (whole - own) if whole > own else 1)

        # Structure only adds noise. If the slope is steeper without it, the bend that it showed is real.
        if fit.plain_slope > every.plain_slope:
            unseen = math.hypot(unseen, every.budget.get("nonlinearity", 0))

    # Two precise gains that contradict each other are both in doubt. A bend explains no difference away,
    # since the fine patches may simply have lost the levels that show it.
    if (large := others.get(Patches.LARGE)) and large.line.gain > 0 and not is_mostly_outliers(large.summary):
        error = math.hypot(*(size for name, size in large.budget.items() if name != "nonlinearity"))
        if error < constants.MAX_ERROR_TO_DISAGREE:
            allowed = constants.SIGNIFICANT_SIGMAS * math.hypot(error * large.line.gain, fit.line.gain_error)
            unseen = math.hypot(unseen, math.sqrt(max((large.line.gain - gain) ** 2 - allowed**2, 0)) / gain)
    return unseen if math.isfinite(unseen) else 1
