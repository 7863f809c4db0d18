"""From a summary to a `Calibration`."""

import functools
import math
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Finding
from photoncal._base.options import Options, as_pair
from photoncal._core import PATCH_SIDE, GroupKind, PatchStatus
from photoncal._methods.auto import messages
from photoncal._methods.auto.analysis import MAX_SYSTEMATIC_ERROR, Analysis
from photoncal._methods.auto.checks import analyse
from photoncal._methods.auto.line import line_of
from photoncal._methods.auto.regression import Points, as_points
from photoncal._methods.auto.summary import PatchSummary
from photoncal._methods.conclude import CONTRADICTION, OFFSET_SLACK_IN_NOISE, Line

# Beyond this share of clipped patches, the rest is no fair sample and the dark regions are wrong anyway.
MAX_CLIPPED = 0.25
# Beyond this share of outliers, those too weak to be caught add a noticeable bias.
MAX_OUTLIERS = 0.4
# Fewer turn up by chance, in the tails of photon and amplifier noise.
MIN_OUTLIERS = 0.005
# For each hot pixel just above the limit of about ten standard deviations, at least one more lies somewhere
# below it and adds a third of that limit squared.
UNSEEN_PER_FAINT = 50.0
# Outliers also reach into the fringes of neighbouring patches. Measured on simulated cosmic rays.
UNSEEN_PER_OUTLIER = 0.15
# The share of one dark frame's variance that may come from the pixels' own offsets.
OFFSETS_IN_READ_NOISE = 0.2
# Within this and its inverse, sums of variances fit in float64.
MAX_VARIANCE = 1e290
# A floor this many standard deviations below all other pixels is padding, not the tail of the noise.
PADDING_GAP = 3.0
# Rounding adds a constant 1/12 step² only while the noise exceeds about half a step.
MIN_VARIANCE_IN_STEPS = 0.3


class Known(NamedTuple):
    """What was given, or measured from dark frames, in ADU."""

    offset: float | None = None
    read_noise: float | None = None
    rough: bool = False  # the read noise includes the pixels' own offsets, so it is only a last resort


class AutoFit(NamedTuple):
    line: Line
    findings: list[Finding]
    analysis: Analysis
    floored_used: bool


def estimate(
    summary: PatchSummary, options: Options, known: Known, *, overlap: float, grey_step: float
) -> AutoFit:
    """`grey_step` is the step between grey levels, or zero if there is none."""
    if not has_enough(summary):
        raise CalibrationError(_why_nothing_is_left(summary))
    points = as_points(summary.groups, overlap=overlap, differences=summary.differences)
    unseen = UNSEEN_PER_FAINT * summary.barely_replaced + UNSEEN_PER_OUTLIER * summary.share(
        PatchStatus.OUTLIER
    )
    measure = functools.partial(_measure, options=options, known=known, systematic_error=unseen)
    floored = summary.share(PatchStatus.FLOORED) + summary.share(PatchStatus.FLOORED_OUTLIER)
    padded = summary.share(PatchStatus.MISSING) + summary.share(PatchStatus.CONSTANT)
    result = measure(points)
    counting = floored > 0 and _counts_photons(summary, result.line)
    findings = _pixel_findings(summary, counting=counting)
    if floored > 0 and not counting:
        clean = points.where(summary.groups["kind"] != GroupKind.FLOORED)
        share = floored / (floored + summary.share(PatchStatus.KEPT))
        padding = (
            len(clean.mean) > 0
            and summary.floor_step**2 > PADDING_GAP**2 * clean.power[0, -1] * clean.unit**2
        )
        if padding or share <= 1 - MAX_CLIPPED:
            result = measure(clean.from_darkest())._replace(floored_used=False)
        if padding:
            padded += floored
        else:
            findings.append(messages.clipped_low(floored, summary.floor, serious=share > MAX_CLIPPED))
    if padded > 0:
        findings.append(messages.left_out(padded))
    darkest = result.line.variance(result.analysis.points.origin)
    if not counting and darkest < MIN_VARIANCE_IN_STEPS * grey_step**2 and result.line.gain < 0.5 * grey_step:
        findings.append(messages.quantised())
    for finding in result.findings:
        # Faulty pixels or a coloured spectrum explain a crooked curve better than its own guess does.
        if finding.code != "nonlinear" or not any(earlier.serious for earlier in findings):
            findings.append(finding)
    return result._replace(findings=findings)


def has_enough(summary: PatchSummary) -> bool:
    return len(summary.groups) > 0 and bool(
        1 / MAX_VARIANCE < summary.groups["power"][:, -1].max() < MAX_VARIANCE
    )


def _measure(points: Points, *, options: Options, known: Known, systematic_error: float) -> AutoFit:
    cutoff = None if options.cutoff is None else as_pair(options.cutoff)
    offset, read_noise, rough = known
    analysis = analyse(points, cutoff)
    read_variance = None if read_noise is None else read_noise**2
    line = line_of(analysis, read_variance, systematic_error)
    if (
        offset is None
        or read_variance is None
        or (rough and 0 < line.gain_error < MAX_SYSTEMATIC_ERROR * line.gain)
    ):
        return AutoFit(line, analysis.findings, analysis, floored_used=True)

    # The known point is used unless the image, by itself, says otherwise.
    seen = line.variance(offset)
    miss = abs(seen - read_variance)
    if 0 < 4 * line.gain_error < line.gain and miss > CONTRADICTION * line.variance_error(offset):
        slack = OFFSET_SLACK_IN_NOISE * (
            line.gain * math.sqrt(max(line.variance(points.origin), 0)) + read_variance
        )
        if miss > slack:
            analysis.findings.append(messages.offset_mismatch(offset, math.sqrt(read_variance), seen))
        return AutoFit(line, analysis.findings, analysis, floored_used=True)
    analysis = analyse(points.through(offset, read_variance), cutoff)
    if rough:
        variance = float(np.average(points.power[:, -1], weights=points.patches)) * points.unit**2
        shot_variance = variance - read_variance
        analysis.systematic_errors.append(
            min(OFFSETS_IN_READ_NOISE * read_variance / (abs(shot_variance) or 1), 1)
        )
    line = line_of(analysis, read_variance, systematic_error)
    if line.gain <= 0:
        analysis.findings.append(messages.offset_mismatch(offset, math.sqrt(read_variance), seen))
    return AutoFit(line, analysis.findings, analysis, floored_used=True)


def _counts_photons(summary: PatchSummary, line: Line) -> bool:
    """Zeros are true if the next grey level is one photon up, and the noise vanishes on the floor."""
    slack = 3 * line.gain_error + 2 * MAX_SYSTEMATIC_ERROR * summary.floor_step
    at_floor = abs(line.variance(summary.floor)) - 3 * line.variance_error(summary.floor)
    return (
        abs(line.gain - summary.floor_step) <= slack < 2 * summary.floor_step
        and at_floor <= 0.05 * summary.floor_step**2
    )


def _pixel_findings(summary: PatchSummary, *, counting: bool) -> list[Finding]:
    findings = []
    if share := summary.share(PatchStatus.SATURATED):
        findings.append(messages.saturated(share, summary.ceiling))
    if (
        share := summary.share(PatchStatus.OUTLIER) + counting * summary.share(PatchStatus.FLOORED_OUTLIER)
    ) > MIN_OUTLIERS:
        kept = summary.share(PatchStatus.KEPT) + summary.share(PatchStatus.FLOORED)
        mostly = share > MAX_OUTLIERS * (share + kept)
        findings.append(messages.mostly_outliers(share) if mostly else messages.outliers(share))
    elif summary.replaced:
        findings.append(messages.replaced(summary.replaced))
    return findings


def _why_nothing_is_left(summary: PatchSummary) -> str:
    if summary.groups["power"][:, -1].any():
        return "the pixel values are too large or too small to compute with; scale them nearer to 1"
    patch = f"every {PATCH_SIDE} × {PATCH_SIDE} patch"
    causes = {
        PatchStatus.MISSING: f"{patch} touches masked, NaN or infinite pixels; leave larger regions whole",
        PatchStatus.SATURATED: f"{patch} holds saturated pixels (at {summary.ceiling:.5g} ADU); expose less",
        PatchStatus.REPEATED: "the frames are identical, so their differences hold no noise",
    }
    commonest = PatchStatus(int(summary.status_counts.argmax()))
    return causes.get(commonest, "the image is constant, or has no noise to measure; use a raw image")
