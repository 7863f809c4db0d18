"""Puts a fit into findings. It changes no number.

What was dealt with becomes a note. If the error is too large, its largest part becomes a serious finding.
"""

import math

import numpy as np

from photoncal._base import Bools, Finding
from photoncal._base.options import TOLERANCE
from photoncal._core import CellBand, CurveFit, PatchStatus, PatchSummary, SplitBy
from photoncal._methods.auto import cells, constants, messages, places, refusals
from photoncal._methods.auto.estimate import Regression, has_colour
from photoncal._methods.auto.filters import falls_everywhere
from photoncal._methods.auto.patches import Patches
from photoncal._methods.auto.scales import AutoFit, is_mostly_outliers, may_be_interpolated
from photoncal._methods.auto.variation import clearest, largest_difference, local_error
from photoncal._result.calibration import is_precise

_OUTWARDS = cells.RADIUS.argsort()
_INNER_EDGES: list[float] = (cells.RADIUS[_OUTWARDS] - 0.5 / cells.PER_AXIS).round(2).tolist()


def diagnose(
    summary: PatchSummary, found: AutoFit, tolerance: float, shape: tuple[int, int]
) -> list[Finding]:
    """`summary` is of the patches that were fitted, or of those in one frame that went into the fit."""
    fit = found.fit
    notes = _of_pixels(summary, fit.regression.plain.treatment.knee)
    if fit.counted:
        return [*notes, messages.counting(fit.line.gain)]
    notes += _of_noise(summary, fit.regression)
    cause = _cause_of_refusal(summary, found, tolerance)
    if (serious := _of_variation(found, tolerance, shape, cause) or cause) is not None:
        notes = [note for note in notes if note.code != serious.code]
    return [*notes, *filter(None, (serious, fit.mismatch))]


def is_sound(found: AutoFit) -> bool:
    """Whether nothing speaks against the fit's assumptions, however imprecise it is."""
    fit = found.fit
    if fit.counted:
        return True
    if found.patches is Patches.LARGE and is_mostly_outliers(fit.summary):
        return False
    if found.variations.despeckled or found.skew.impossible:
        return False
    if is_precise(fit.line.gain, fit.line.gain_error, TOLERANCE):
        return True
    filtered = falls_everywhere(fit.regression.plain, fit.geometry) or fit.budget["filtering"] >= 1
    return not filtered and (fit.budget["statistics"] > constants.NO_SLOPE or broken_part(found) is None)


def shares_left_out(summary: PatchSummary, knee: float) -> dict[str, float]:
    """Of all patches, by cause. Findings and pictures both report these."""
    counts = summary.status_counts
    full = summary.groups["count"][summary.groups["peak"] > knee].sum() if knee < math.inf else 0
    total, outliers = sum(counts), counts[PatchStatus.OUTLIER] + counts[PatchStatus.FLOORED_OUTLIER]
    outliers += counts[PatchStatus.DETAILED]
    patches = {
        "saturated": counts[PatchStatus.SATURATED],
        "full": float(full),
        "outliers": outliers if outliers > constants.MIN_OUTLIERS * total else 0,
        "excluded": counts[PatchStatus.MISSING] + counts[PatchStatus.CONSTANT] + counts[PatchStatus.REPEATED],
    }
    return {cause: count / total for cause, count in patches.items()}


def saturation_of(summary: PatchSummary, knee: float) -> float | None:
    """The lowest level that a finding gives for it."""
    shares = shares_left_out(summary, knee)
    return min(
        (level for cause, level in [("saturated", summary.ceiling), ("full", knee)] if shares[cause]),
        default=None,
    )


def has_pattern(curve: CurveFit) -> bool:
    """Whether enough was subtracted to be worth a note, or a mark in the picture."""
    return curve.pattern**2 * curve.pattern_lever > max(constants.NOTABLE_EFFECT, curve.pattern_error / 2)


def main_cells(band: CellBand) -> Bools:
    """The cells that count for much in an average."""
    density = band.weights / cells.AREA
    return np.asarray(density > constants.BAND_SHARE * density[density.argmax()])


def start_of(band: CellBand) -> float:
    """Where its main cells begin, as a fraction of Nyquist."""
    return _INNER_EDGES[main_cells(band)[_OUTWARDS].argmax()]


def _of_variation(
    found: AutoFit, tolerance: float, shape: tuple[int, int], cause: Finding | None
) -> Finding | None:
    """Smaller differences are only in the error. None, too, if another `cause` of refusal explains them."""
    variations = found.variations
    explained = set()
    if cause is not None:
        explained.add(SplitBy.LEVELS)
        # A mosaic looks filtered and detailed, but no filter or detail looks like a mosaic.
        if cause.code == "correlated_noise" or local_error(found.fit) > TOLERANCE:
            explained = set(SplitBy) - {SplitBy.SITES}
    beyond = [
        (split, variation)
        for split, variation in variations.clear()
        if split not in explained and largest_difference(variation) > tolerance
    ]
    if not beyond:
        return None
    split, variation = clearest(beyond)
    if split == SplitBy.LEVELS:
        return places.varies_by_level(variation, variations.levels)
    return places.gain_varies(split, variation, found.fit.line.gain, shape)


def _cause_of_refusal(summary: PatchSummary, found: AutoFit, tolerance: float) -> Finding | None:
    fit, skew = found.fit, found.skew
    budget, plain, curve = fit.budget, fit.regression.plain, fit.regression.curve
    given = refusals.Given(
        plain.paired,
        fit.dark.read_noise is not None and fit.dark.offset is not None,
        fit.regression.cutoff_given,
    )
    if found.patches is Patches.LARGE and is_mostly_outliers(summary):
        return refusals.mostly_outliers(summary.share(PatchStatus.OUTLIER), given)

    # An error beyond the default tolerance may be the only sign of a broken assumption.
    error, broken = math.hypot(*budget.values()), None
    if not is_precise(fit.line.gain, fit.line.gain * error, TOLERANCE):
        if falls_everywhere(plain, fit.geometry):
            return refusals.no_white_band(given)
        if budget["filtering"] >= 1:
            return refusals.filtered()
        if curve.sums.slope < -constants.INVERTED_SIGMAS * math.sqrt(curve.reduced_chi2 / curve.sums.xx):
            return refusals.inverted()
        broken = broken_part(found)
    if found.variations.despeckled and budget.get("coding", 0) < TOLERANCE:
        return refusals.despeckled()
    tolerable = broken is None and fit.line.gain > 0
    if tolerable and skew.impossible:
        return refusals.skewed(skew.ratio, skew.error)
    if tolerable and error <= tolerance:
        return None
    if local_error(fit) > TOLERANCE:  # which may be all that makes the parts differ
        budget = {name: size for name, size in budget.items() if name not in constants.OF_VARIATION}
    # The smooth patches are a last resort, so the cause to mend is what spoils the others.
    if found.patches is Patches.SMOOTH and (every := found.fits[Patches.FINE]).line.gain > 0:
        budget = budget | every.budget
    source = broken or _blamed_part(budget)
    if source == "nonlinearity" and _steepens(next(iter(found.fits.values())).regression.curve):
        source = "steepening"
    return refusals.largest_error(source, error, given, tolerable=tolerable)


def broken_part(found: AutoFit) -> str | None:
    """The part of the error budget, if any, that no tolerance excuses."""
    budget, own = found.fit.budget, found.fit.line
    if budget["gain_change"]:
        return "gain_change"
    excused = (*constants.OF_SCANT_DATA, *constants.OF_VARIATION)
    source = max(budget, key=lambda name: budget[name] * (name not in excused))
    if budget[source] > max(TOLERANCE, constants.BROKEN_RATIO * budget["statistics"]):
        return source
    if may_be_interpolated(found.fits):
        return "correlated_noise"
    # A rough fit is a weak test of its own assumptions, so the other patches must not speak against it.
    for fit in found.fits.values():
        if fit.counted or fit.line.gain <= 0:
            continue
        parts, line = fit.budget, fit.line
        if parts["nonlinearity"] > max(constants.BROKEN_BEND, constants.BLAME_RATIO * parts["statistics"]):
            return max("nonlinearity", "fine_detail", key=parts.__getitem__)
        allowed = constants.SIGNIFICANT_SIGMAS * math.hypot(line.gain_error, own.gain_error)
        if abs(line.gain - own.gain) > allowed:
            return "unseen_detail"
    return None


def _blamed_part(budget: dict[str, float]) -> str:
    """Causes that are not there add to the error, too, as far as the data are too few to rule them out."""
    if budget["statistics"] > constants.NO_SLOPE:
        return max("statistics", "rounding", key=budget.__getitem__)
    source = max(budget, key=budget.__getitem__)
    unproven = (
        source in constants.NOT_RULED_OUT and budget[source] < constants.BLAME_RATIO * budget["statistics"]
    )
    return "statistics" if unproven or source == "method" else source


def _steepens(curve: CurveFit) -> bool:
    """Whether the points lie above their line at both ends, on the whole."""
    points, sums = curve.points, curve.sums
    residuals = points["variance"] - sums.y - sums.slope * (points["mean"] - sums.x)
    return bool((points["weight"] * residuals) @ (points["mean"] - sums.x) ** 2 > 0)


def _of_pixels(summary: PatchSummary, knee: float) -> list[Finding]:
    shares, findings = shares_left_out(summary, knee), []
    if shares["saturated"]:
        findings.append(messages.saturated(shares["saturated"], summary.ceiling))
    if shares["full"]:
        findings.append(messages.full_well(shares["full"], knee))
    if shares["outliers"]:
        findings.append(messages.outliers(shares["outliers"]))
    elif summary.replaced:
        findings.append(messages.replaced(summary.replaced))
    if shares["excluded"]:
        findings.append(messages.left_out(shares["excluded"]))
    return findings


def _of_noise(summary: PatchSummary, fit: Regression) -> list[Finding]:
    spectrum, findings = fit.spectrum, []
    if floored := summary.share(PatchStatus.FLOORED):
        # The core's float32 can leave a zero slightly off.
        floor = summary.floor if abs(summary.floor) > 1e-5 * fit.plain.scale.unit else 0
        findings.append(messages.clipped_low(floored, floor, fit.budget["clipping"]))
    if fit.budget["filtering"] > constants.NOTABLE_EFFECT:
        findings.append(messages.tilted(fit.budget["filtering"]))
    elif has_colour(spectrum):
        findings.append(messages.smeared(spectrum.colour / 2, "yx"[spectrum.axis]))
    if spectrum.jitter_probability > constants.PROBABLE and spectrum.jitter > constants.NOTABLE_JITTER:
        findings.append(messages.jitter())
    if fit.plain.peak_count:
        findings.append(messages.pickup())
    if (treatment := fit.plain.treatment).switch_variance:
        findings.append(messages.dual_gain(treatment.switch_level, treatment.switch_variance))
    if has_pattern(fit.curve):
        findings.append(messages.fixed_pattern(fit.curve.pattern, paired=fit.plain.paired))
    return findings
