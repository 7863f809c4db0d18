"""Puts a fit into findings. It changes no number.

What was dealt with becomes a note. If the error is too large, its largest part becomes a serious finding.
"""

import math

import numpy as np

from photoncal._base import Bools, Finding
from photoncal._core import CellBand, CurveFit, Geometry, PatchStatus, PatchSummary
from photoncal._methods.auto import cells, constants, messages
from photoncal._methods.auto.estimate import AutoFit, Regression, has_colour
from photoncal._methods.auto.filters import falls_everywhere
from photoncal._result.calibration import is_precise

_OUTWARDS = cells.RADIUS.argsort()
_INNER_EDGES: list[float] = (cells.RADIUS[_OUTWARDS] - 0.5 / cells.PER_AXIS).round(2).tolist()


def diagnose(summary: PatchSummary, fit: AutoFit, geometry: Geometry) -> list[Finding]:
    """`summary` is the one that was fitted, or that of a frame which went into it."""
    notes = _of_pixels(summary, fit.regression.plain.treatment.knee)
    if fit.counted:
        return [*notes, messages.counting(fit.line.gain)]
    notes += _of_noise(summary, fit.regression)
    if (serious := _cause_of_refusal(summary, fit, geometry)) is not None:
        notes = [note for note in notes if note.code != serious.code or note.code == "outliers"]
    return [*notes, *filter(None, (serious, fit.mismatch))]


def shares_left_out(summary: PatchSummary, knee: float) -> dict[str, float]:
    """Of all patches, by cause. Findings and pictures both report these."""
    counts = summary.status_counts
    full = summary.groups["count"][summary.groups["peak"] > knee].sum() if knee < math.inf else 0
    total, outliers = sum(counts), counts[PatchStatus.OUTLIER] + counts[PatchStatus.FLOORED_OUTLIER]
    patches = {
        "saturated": counts[PatchStatus.SATURATED],
        "full": float(full),
        "outliers": outliers if outliers > constants.MIN_OUTLIERS * total else 0,
        "excluded": counts[PatchStatus.MISSING] + counts[PatchStatus.CONSTANT] + counts[PatchStatus.REPEATED],
    }
    return {cause: count / total for cause, count in patches.items()}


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


def _cause_of_refusal(summary: PatchSummary, fit: AutoFit, geometry: Geometry) -> Finding | None:
    budget, plain, curve = fit.budget, fit.regression.plain, fit.regression.curve
    counts = summary.status_counts
    outliers, kept = counts[PatchStatus.OUTLIER], counts[PatchStatus.KEPT] + counts[PatchStatus.FLOORED]
    if outliers > constants.MAX_OUTLIERS * (outliers + kept):
        return messages.mostly_outliers(outliers / sum(counts))
    if is_precise(fit.line.gain, fit.line.gain * math.hypot(*budget.values())):
        return messages.skewed(fit.skew.ratio, fit.skew.error) if fit.skew.impossible else None
    if falls_everywhere(plain, geometry):
        return messages.no_white_band(paired=plain.paired)
    if budget["filtering"] >= 1:
        return messages.filtered()
    if curve.sums.slope < -constants.INVERTED_SIGMAS * math.sqrt(curve.reduced_chi2 / curve.sums.xx):
        return messages.inverted()
    source = max(budget, key=budget.__getitem__)
    if budget["statistics"] > constants.NO_SLOPE:
        source = max("statistics", "rounding", key=budget.__getitem__)
    return messages.largest_error(
        source, budget, paired=plain.paired, cutoff_given=fit.regression.cutoff_given
    )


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
    if has_pattern(fit.curve):
        findings.append(messages.fixed_pattern(fit.curve.pattern))
    return findings
