"""Deals with a curve that is not straight, or says why it cannot."""

import math

from photoncal._auto import background, curve, messages
from photoncal._auto.analysis import TOLERABLE, Analysis
from photoncal._auto.curve import Bend
from photoncal._auto.regression import Fit, fit_line
from photoncal._calibration import MAX_RELATIVE_ERROR

# Groups that scatter about the fit by more than this share, beyond their noise, do not lie on one curve.
LARGEST_SCATTER = 0.12
# Standard errors by which a slope must be negative to show an inverted image, and not merely an even one.
INVERTED = 5.0


def leave_out_full_well(analysis: Analysis) -> Bend:
    """Returns the bend of what is left."""
    points = analysis.points
    bend = curve.measure_bend(points, analysis.fit)
    if not curve.sags(points, bend) or (knee := curve.find_knee(points, analysis.band.weights, bend)) is None:
        return bend
    analysis.knee = points.origin + knee * points.unit
    analysis.refit(points.where(points.peak <= knee))
    return curve.measure_bend(analysis.points, analysis.fit)


def read_curve(analysis: Analysis, bend: Bend) -> None:
    if bend.seen:
        bend = _confirm(analysis, bend)
    crooked = analysis.knee < math.inf and _doubt_knee(analysis, bend) > 4 * TOLERABLE
    if bend.seen and not _fit_pattern(analysis, bend):
        crooked |= _doubt_bend(analysis, bend) > TOLERABLE
    elif not bend.seen and not analysis.points.paired:
        _doubt_pattern(analysis, bend)
    if any(finding.serious for finding in analysis.findings):
        return
    fit = analysis.fit
    if fit.slope < -INVERTED * fit.slope_error * math.sqrt(max(fit.misfit, 1)):
        analysis.findings.append(messages.inverted())
    elif crooked or _is_scattered(fit):
        analysis.findings.append(messages.nonlinear())


def _confirm(analysis: Analysis, bend: Bend) -> Bend:
    """A few even regions of different brightness seem to bend the line, through the slope within each."""
    points = background.pool_even_regions(analysis.points, analysis.fit)
    line = fit_line(points, analysis.band.weights)
    coarse = curve.measure_bend(points, line)
    return coarse if coarse.error > 2 * bend.error and line.slope > 0 else bend


def _doubt_knee(analysis: Analysis, bend: Bend) -> float:
    """A curve that bends at the top earns less trust that it is straight below."""
    analysis.findings.append(messages.full_well(analysis.knee))
    analysis.doubts.append(0.5 * bend.error * bend.lever)
    return analysis.doubts[-1]


def _fit_pattern(analysis: Analysis, bend: Bend) -> bool:
    """False unless a response pattern of a likely size explains the bend."""
    line = analysis.fit
    if bend.coefficient <= 0 or line.slope <= 0:
        return False
    fit = curve.fit_pattern(analysis.points, analysis.band.weights, line)
    size = fit.coefficients[2]
    if not (0 < size < curve.LARGEST_PATTERN**2 and fit.slope > 0):
        return False
    analysis.fit, doubt = curve.blend(line, fit, bend.lever)
    analysis.doubts.append(doubt)
    analysis.findings.append(messages.fixed_pattern(math.sqrt(size)))
    return True


def _doubt_bend(analysis: Analysis, bend: Bend) -> float:
    """Returns the part of the doubt that an uneven background cannot explain."""
    effect = abs(bend.effect)
    unexplained = (effect - background.likely_bend(analysis.points, analysis.fit, bend.coefficient)) / 2
    analysis.doubts.append(min(max(unexplained, effect / 5), 1))
    return unexplained


def _doubt_pattern(analysis: Analysis, bend: Bend) -> None:
    """One frame may hold a pattern too weak to be seen."""
    doubt, fit = curve.unseen_pattern(bend), analysis.fit
    analysis.doubts.append(doubt)
    if doubt > MAX_RELATIVE_ERROR and fit.slope_error < MAX_RELATIVE_ERROR * fit.slope:
        analysis.findings.append(messages.possible_pattern())
    elif analysis.points.anchored and min(bend.error, curve.TYPICAL_PATTERN**2) * bend.lever > 2 * TOLERABLE:
        analysis.findings.append(messages.assumed_no_pattern(bend.lever))


def _is_scattered(fit: Fit) -> bool:
    groups = len(fit.model)
    beyond_noise = fit.misfit - 1 - 5 * math.sqrt(2 / (groups + 1))
    return beyond_noise * groups > LARGEST_SCATTER**2 * float((fit.weight * fit.model) @ fit.model)
