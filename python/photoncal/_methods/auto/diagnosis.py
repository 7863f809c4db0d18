"""Puts a measurement into findings. It changes no number.

What was dealt with becomes a note. If the error is too large, its largest part becomes a serious finding.
"""

import math

from photoncal._base import Finding
from photoncal._core import CurveFit, PatchStatus, PatchSummary
from photoncal._methods.auto import messages
from photoncal._methods.auto.model import Measurement
from photoncal._methods.auto.processing import falls_everywhere
from photoncal._methods.auto.skew import Skew
from photoncal._methods.auto.spectrum import NoiseBand
from photoncal._result.calibration import MAX_RELATIVE_ERROR

# Fewer outliers turn up by chance, in the tails of photon and amplifier noise.
MIN_OUTLIERS = 0.005
# Beyond this share of the usable patches, the outliers are the image, and the rest is no fair sample.
MAX_OUTLIERS = 0.4
# A cause gets a note if it is this probable, and if it moves the gain by this share.
PROBABLE, NOTABLE_EFFECT = 0.9, 0.01
# A slope that is this uncertain by chance alone is no scale for the other errors, whatever size they come to.
NO_SLOPE = 0.2
# Standard errors by which a slope must be negative to show an inverted image, and not merely an even one.
INVERTED_SIGMAS = 5.0


def diagnose(
    summary: PatchSummary, measured: Measurement, skew: Skew, budget: dict[str, float], *, cutoff_given: bool
) -> list[Finding]:
    notes = of_pixels(summary, measured) + _of_noise(summary, measured, budget)
    total, line = math.hypot(*budget.values()), measured.curve.line
    outliers = summary.share(PatchStatus.OUTLIER)
    if outliers > MAX_OUTLIERS * (outliers + summary.share(PatchStatus.KEPT, PatchStatus.FLOORED)):
        serious = messages.mostly_outliers(outliers)
    elif measured.line.gain > 0 and total <= MAX_RELATIVE_ERROR:
        return [*notes, messages.skewed(skew.ratio, skew.error)] if skew.impossible else notes
    elif falls_everywhere(measured.points, line):
        serious = messages.no_white_band(paired=measured.points.paired)
    elif budget["filtering"] >= 1:
        serious = messages.filtered()
    elif line.slope < -INVERTED_SIGMAS * line.slope_error * math.sqrt(measured.curve.reduced_chi2):
        serious = messages.inverted()
    else:
        source = "statistics" if budget["statistics"] > NO_SLOPE else max(budget, key=budget.__getitem__)
        if source == "statistics" and measured.coarse > 0.5:
            source = "rounding"
        serious = messages.largest_error(
            source, budget, paired=measured.points.paired, cutoff_given=cutoff_given
        )
    return [*(note for note in notes if note.code != serious.code or note.code == "outliers"), serious]


def shares_left_out(summary: PatchSummary, measured: Measurement) -> dict[str, float]:
    """Of all patches, by cause. Findings and pictures both report these."""
    full = 0.0
    if measured.knee < math.inf:
        full = summary.groups["count"][summary.groups["peak"] > measured.knee].sum() / sum(
            summary.status_counts
        )
    outliers = summary.share(PatchStatus.OUTLIER, PatchStatus.FLOORED_OUTLIER)
    return {
        "saturated": summary.share(PatchStatus.SATURATED),
        "full": float(full),
        "outliers": outliers,
        "excluded": summary.share(PatchStatus.MISSING, PatchStatus.CONSTANT, PatchStatus.REPEATED),
    }


def has_colour(band: NoiseBand) -> bool:
    return band.colour_probability > PROBABLE and abs(band.colour) > 2 * NOTABLE_EFFECT


def has_pattern(curve: CurveFit) -> bool:
    """Whether enough was taken out to be worth a word, or a mark in the picture."""
    return curve.pattern**2 * curve.pattern_lever > max(NOTABLE_EFFECT, curve.pattern_error / 2)


def of_pixels(summary: PatchSummary, measured: Measurement) -> list[Finding]:
    shares, findings = shares_left_out(summary, measured), []
    if shares["saturated"]:
        findings.append(messages.saturated(shares["saturated"], summary.ceiling))
    if shares["full"]:
        findings.append(messages.full_well(shares["full"], measured.knee))
    if shares["outliers"] > MIN_OUTLIERS:
        findings.append(messages.outliers(shares["outliers"]))
    elif summary.replaced:
        findings.append(messages.replaced(summary.replaced))
    if shares["excluded"]:
        findings.append(messages.left_out(shares["excluded"]))
    return findings


def _of_noise(summary: PatchSummary, measured: Measurement, budget: dict[str, float]) -> list[Finding]:
    band, curve, findings = measured.band, measured.curve, []
    if floored := summary.share(PatchStatus.FLOORED):
        # The core's float32 can leave a zero slightly off.
        floor = summary.floor if abs(summary.floor) > 1e-5 * measured.points.unit else 0
        findings.append(messages.clipped_low(floored, floor, curve.clipping_error))
    if budget["filtering"] > NOTABLE_EFFECT:
        findings.append(messages.tilted(budget["filtering"]))
    elif has_colour(band):
        findings.append(messages.smeared(band.colour / 2, "yx"[band.axis]))
    if band.jitter_probability > PROBABLE:
        findings.append(messages.jitter())
    if band.has_peaks:
        findings.append(messages.pickup())
    if has_pattern(curve):
        findings.append(messages.fixed_pattern(curve.pattern))
    return findings
