"""Deals with a curve that is not straight, or says why it cannot."""

import math

from photoncal._methods.auto import background, curve, messages
from photoncal._methods.auto.analysis import MAX_SYSTEMATIC_ERROR, Analysis
from photoncal._methods.auto.curve import Bend
from photoncal._methods.auto.regression import Fit, fit_line
from photoncal._result.calibration import MAX_RELATIVE_ERROR

# Groups that scatter about the fit by more than this share, beyond their noise, do not lie on one curve.
MAX_SCATTER = 0.12
# Standard errors by which a slope must be negative to show an inverted image, and not merely an even one.
INVERTED = 5.0


def leave_out_full_well(analysis: Analysis) -> Bend:
    """Drop the groups above the knee, refit, and return the curvature."""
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
    crooked = analysis.knee < math.inf and _allow_for_knee(analysis, bend) > 4 * MAX_SYSTEMATIC_ERROR
    if bend.seen and not _fit_pattern(analysis, bend):
        crooked |= _allow_for_bend(analysis, bend) > MAX_SYSTEMATIC_ERROR
    elif not bend.seen and not analysis.points.paired:
        _allow_for_pattern(analysis, bend)
    fit = analysis.fit
    if fit.slope < -INVERTED * fit.slope_error * math.sqrt(max(fit.reduced_chi2, 1)):
        analysis.findings.append(messages.inverted())
    elif crooked or _is_scattered(fit):
        analysis.findings.append(messages.nonlinear())


def _confirm(analysis: Analysis, bend: Bend) -> Bend:
    """A few even regions of different brightness seem to bend the line, through the slope within each."""
    points = background.pool_even_regions(analysis.points, analysis.fit)
    line = fit_line(points, analysis.band.weights)
    coarse = curve.measure_bend(points, line)
    return coarse if coarse.error > 2 * bend.error and line.slope > 0 else bend


def _allow_for_knee(analysis: Analysis, bend: Bend) -> float:
    """A curve that bends at the top earns less trust that it is straight below."""
    analysis.findings.append(messages.full_well(analysis.knee))
    analysis.systematic_errors.append(0.5 * bend.error * bend.lever)
    return analysis.systematic_errors[-1]


def _fit_pattern(analysis: Analysis, bend: Bend) -> bool:
    """False unless a response pattern of a likely size explains the bend."""
    line = analysis.fit
    if bend.coefficient <= 0 or line.slope <= 0:
        return False
    fit = curve.fit_pattern(analysis.points, analysis.band.weights, line)
    size = fit.coefficients[2]
    if not (0 < size < curve.MAX_PATTERN**2 and fit.slope > 0):
        return False
    analysis.fit, systematic_error = curve.blend(line, fit, bend.lever)
    analysis.systematic_errors.append(systematic_error)
    analysis.findings.append(messages.fixed_pattern(math.sqrt(size)))
    return True


def _allow_for_bend(analysis: Analysis, bend: Bend) -> float:
    """Returns the part of the systematic error that an uneven background cannot explain."""
    effect = abs(bend.effect)
    unexplained = (effect - background.likely_bend(analysis.points, analysis.fit, bend.coefficient)) / 2
    analysis.systematic_errors.append(min(max(unexplained, effect / 5), 1))
    return unexplained


def _allow_for_pattern(analysis: Analysis, bend: Bend) -> None:
    """One frame may hold a pattern too weak to be seen."""
    systematic_error, fit = curve.unseen_pattern(bend), analysis.fit
    analysis.systematic_errors.append(systematic_error)
    if systematic_error > MAX_RELATIVE_ERROR and fit.slope_error < MAX_RELATIVE_ERROR * fit.slope:
        analysis.findings.append(messages.possible_pattern())
    elif (
        analysis.points.anchored
        and min(bend.error, curve.TYPICAL_PATTERN**2) * bend.lever > 2 * MAX_SYSTEMATIC_ERROR
    ):
        analysis.findings.append(messages.assumed_no_pattern(bend.lever))


def _is_scattered(fit: Fit) -> bool:
    groups = len(fit.model)
    beyond_noise = fit.reduced_chi2 - 1 - 5 * math.sqrt(2 / (groups + 1))
    return beyond_noise * groups > MAX_SCATTER**2 * float((fit.weight * fit.model) @ fit.model)
