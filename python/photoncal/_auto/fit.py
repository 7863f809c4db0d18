"""From a summary to a `Calibration`."""

import functools
import math
from typing import NamedTuple

import numpy as np

from photoncal._auto import cells, messages
from photoncal._auto.analysis import TOLERABLE, Analysis
from photoncal._auto.checks import analyse
from photoncal._auto.line import line_of
from photoncal._auto.regression import Points, as_points
from photoncal._auto.summary import FLOORED_KIND, KIND, PATCH_SIDE, Fate, PatchSummary
from photoncal._conclude import CONTRADICTION, OFFSET_SLACK_IN_NOISE, Line
from photoncal._errors import CalibrationError
from photoncal._findings import Finding
from photoncal._options import Options, as_pair

# Beyond this share of clipped patches, the rest is no fair sample and the dark regions are wrong anyway.
MOST_CLIPPED = 0.25
# Beyond this share of outliers, those too weak to be caught add a noticeable bias.
MOST_OUTLIERS = 0.4
# Fewer turn up by chance, in the tails of photon and amplifier noise.
FEWEST_OUTLIERS = 0.005
# For each hot pixel just above the limit of about ten standard deviations, at least one more lies somewhere
# below it and adds a third of that limit squared.
UNSEEN_PER_FAINT = 50.0
# Outliers also reach into the fringes of neighbouring patches. Measured on simulated cosmic rays.
UNSEEN_PER_OUTLIER = 0.15
# The share of one dark frame's variance that may come from the pixels' own offsets.
OFFSETS_IN_READ_NOISE = 0.2
# Within this and its inverse, sums of variances fit in float64.
LARGEST_VARIANCE = 1e290
# A floor this many standard deviations below all other pixels is padding, not the tail of the noise.
PADDING_GAP = 3.0
# Rounding adds a constant 1/12 step² only while the noise exceeds about half a step.
LEAST_VARIANCE_IN_STEPS = 0.3


class Known(NamedTuple):
    """What was given, or measured from dark frames, in ADU."""

    offset: float | None = None
    read_noise: float | None = None
    rough: bool = False  # the read noise includes the pixels' own offsets, so it is only a last resort


class Estimate(NamedTuple):
    line: Line
    findings: list[Finding]
    analysis: Analysis
    floored_used: bool


def estimate(
    summary: PatchSummary, options: Options, known: Known, *, overlap: float, grey_step: float
) -> Estimate:
    """`grey_step` is the step between grey levels, or zero if there is none."""
    if not has_enough(summary):
        raise CalibrationError(_why_nothing_is_left(summary))
    points = as_points(summary.groups, overlap=overlap, differences=summary.differences)
    unseen = UNSEEN_PER_FAINT * summary.faint + UNSEEN_PER_OUTLIER * summary.share(Fate.OUTLIER)
    measure = functools.partial(_measure, options=options, known=known, doubt=unseen)
    floored = summary.share(Fate.FLOORED) + summary.share(Fate.FLOORED_OUTLIER)
    padded = summary.share(Fate.MISSING) + summary.share(Fate.CONSTANT)
    result = measure(points)
    counting = floored > 0 and _counts_photons(summary, result.line)
    findings = _pixel_findings(summary, counting=counting)
    if floored > 0 and not counting:
        clean = points.where(summary.groups[:, KIND] != FLOORED_KIND)
        share = floored / (floored + summary.share(Fate.KEPT))
        padding = (
            len(clean.mean) > 0 and summary.step**2 > PADDING_GAP**2 * clean.power[0, -1] * clean.unit**2
        )
        if padding or share <= 1 - MOST_CLIPPED:
            result = measure(clean.from_darkest())._replace(floored_used=False)
        if padding:
            padded += floored
        else:
            findings.append(messages.clipped_low(floored, summary.floor, serious=share > MOST_CLIPPED))
    if padded > 0:
        findings.append(messages.left_out(padded))
    darkest = result.line.variance(result.analysis.points.origin)
    if (
        not counting
        and darkest < LEAST_VARIANCE_IN_STEPS * grey_step**2
        and result.line.gain < 0.5 * grey_step
    ):
        findings.append(messages.quantised())
    # Pixels that are known to be wrong explain a crooked curve better than its own guess does.
    explained = any(finding.serious for finding in findings)
    findings += [finding for finding in result.findings if not (explained and finding.code == "nonlinear")]
    return result._replace(findings=findings)


def has_enough(summary: PatchSummary) -> bool:
    return len(summary.groups) > 0 and bool(
        1 / LARGEST_VARIANCE < summary.groups[:, -1].max() < LARGEST_VARIANCE
    )


def _measure(points: Points, *, options: Options, known: Known, doubt: float) -> Estimate:
    cutoff = None if options.cutoff is None else as_pair(options.cutoff)
    offset, read_noise, rough = known
    analysis = analyse(points, cutoff)
    read_variance = None if read_noise is None else read_noise**2
    line = line_of(analysis, read_variance, doubt)
    if offset is None or read_variance is None or (rough and 0 < line.gain_error < TOLERABLE * line.gain):
        return Estimate(line, analysis.findings, analysis, floored_used=True)

    # The known point is used unless the image, by itself, says otherwise.
    seen = line.variance(offset)
    miss = abs(seen - read_variance)
    if 0 < 4 * line.gain_error < line.gain and miss > CONTRADICTION * line.variance_error(offset):
        slack = OFFSET_SLACK_IN_NOISE * (
            line.gain * math.sqrt(max(line.variance(points.origin), 0)) + read_variance
        )
        if miss > slack:
            analysis.findings.append(messages.offset_mismatch(offset, math.sqrt(read_variance), seen))
        return Estimate(line, analysis.findings, analysis, floored_used=True)
    analysis = analyse(_with_known_point(points, offset, read_variance), cutoff)
    if rough:
        variance = float(np.average(points.power[:, -1], weights=points.patches)) * points.unit**2
        shot_variance = variance - read_variance
        analysis.doubts.append(min(OFFSETS_IN_READ_NOISE * read_variance / (abs(shot_variance) or 1), 1))
    line = line_of(analysis, read_variance, doubt)
    if line.gain <= 0:
        analysis.findings.append(messages.offset_mismatch(offset, math.sqrt(read_variance), seen))
    return Estimate(line, analysis.findings, analysis, floored_used=True)


def _with_known_point(points: Points, offset: float, read_variance: float) -> Points:
    level = (offset - points.origin) / points.unit
    variance = read_variance / points.unit**2
    power = np.full(len(cells.AREA), variance)
    return points.after((1, level, level, 0, variance, variance, -np.inf, 0, power))._replace(anchored=True)


def _counts_photons(summary: PatchSummary, line: Line) -> bool:
    """Zeros are true if the next grey level is one photon up, and the noise vanishes on the floor."""
    slack = 3 * line.gain_error + 2 * TOLERABLE * summary.step
    at_floor = abs(line.variance(summary.floor)) - 3 * line.variance_error(summary.floor)
    return abs(line.gain - summary.step) <= slack < 2 * summary.step and at_floor <= 0.05 * summary.step**2


def _pixel_findings(summary: PatchSummary, *, counting: bool) -> list[Finding]:
    findings = []
    if share := summary.share(Fate.SATURATED):
        findings.append(messages.saturated(share, summary.ceiling))
    if (
        share := summary.share(Fate.OUTLIER) + counting * summary.share(Fate.FLOORED_OUTLIER)
    ) > FEWEST_OUTLIERS:
        kept = summary.share(Fate.KEPT) + summary.share(Fate.FLOORED)
        mostly = share > MOST_OUTLIERS * (share + kept)
        findings.append(messages.mostly_outliers(share) if mostly else messages.outliers(share))
    elif summary.mended:
        findings.append(messages.mended(summary.mended))
    return findings


def _why_nothing_is_left(summary: PatchSummary) -> str:
    if summary.groups[:, -1].any():
        return "the pixel values are too large or too small to compute with; scale them nearer to 1"
    patch = f"every {PATCH_SIDE} × {PATCH_SIDE} patch"
    causes = {
        Fate.MISSING: f"{patch} touches masked, NaN or infinite pixels; leave larger regions whole",
        Fate.SATURATED: f"{patch} holds saturated pixels (at {summary.ceiling:.5g} ADU); expose less",
        Fate.REPEATED: "the frames are identical, so their differences hold no noise",
    }
    commonest = Fate(int(summary.fates.argmax()))
    return causes.get(commonest, "the image is constant, or has no noise to measure; use a raw image")
