"""Decides what is done with a summary's groups before they are fitted: "The points" in docs/method.md."""

import math

import numpy as np

from photoncal._base import Floats
from photoncal._core import Geometry, LineFit, LineSums, PatchSummary, Treatment, fit_curve, fit_line
from photoncal._methods.auto import cells, constants
from photoncal._methods.auto.dual_gain import find_switch
from photoncal._methods.auto.geometry import fine_geometry
from photoncal._methods.auto.stripes import stripe_sd
from photoncal._methods.knee import MIN_POINTS, find_knee

UNTREATED = Treatment(0, math.inf, -math.inf, None, 0, 0, 0)


def treated_line(summary: PatchSummary, geometry: Geometry, *, combed: bool = False) -> tuple[LineFit, float]:
    """The line in the outer band, with the treatment that its own points call for; and a switch's error."""
    band, darkest = cells.outer_band(geometry), summary.groups[0]
    level, sd = float(darkest["mean"]), math.sqrt(darkest["power"].dot(cells.OUTER))
    mean_sd = sd * math.sqrt(geometry.mean_variance / (2 if summary.differences else 1))
    background = level + constants.BACKGROUND_SIGMAS * mean_sd
    treatment = Treatment(0, math.inf, background, None, 0, 0, 0)
    line = fit_line(summary, treatment, band, geometry, constants.LINE)

    if stripes := stripe_sd(line, geometry):
        mean_sd = math.hypot(mean_sd, stripes * line.scale.unit)
        treatment.background = level + constants.BACKGROUND_SIGMAS * mean_sd
        line = fit_line(summary, treatment, band, geometry, constants.LINE)
    grey_step = summary.grey_step / line.scale.unit
    if abs(line.sums.slope) < constants.WHOLE_PHOTON * grey_step and (
        line.points["variance"].min() < constants.MIN_STEP_VARIANCE * grey_step**2
    ):
        treatment.grey_step = summary.grey_step
        line = fit_line(summary, treatment, band, geometry, constants.LINE)
    if (switch := find_switch(line) if combed else None) is not None:
        treatment.switch_level, treatment.switch_variance = switch.level, switch.variance
        line = fit_line(summary, treatment, band, geometry, constants.LINE)
    if geometry is fine_geometry() and _misfits(line):
        treatment.scatter = min(_scatter(line), constants.MAX_SCATTER)
        line = fit_line(summary, treatment, band, geometry, constants.LINE)
    if _misfits(line) and (knee := _knee(line, geometry)) < math.inf:
        treatment.knee = knee
        line = fit_line(summary, treatment, band, geometry, constants.LINE)
    if _misfits(line) and (width := _flat_width(line, sd / line.scale.unit)):
        flat = level + constants.BACKGROUND_MARGIN * width * line.scale.unit
        treatment.background = max(treatment.background, flat)
        line = fit_line(summary, treatment, band, geometry, constants.LINE)
    return line, switch.error if switch else 0


def in_cleanest_band(summary: PatchSummary, line: LineFit, geometry: Geometry) -> LineFit:
    """The line is the spectrum's unit, so its band should hold neither detail nor peaks."""
    outer, corner = _without_peaks(cells.OUTER, line), _without_peaks(cells.CORNER, line)
    if line.slopes.dot(outer - corner) > constants.SIGNIFICANT_SIGMAS / math.sqrt(line.sums.xx):
        outer = corner
    elif not line.peak_count:
        return line
    return fit_line(summary, line.treatment, cells.white_band(outer, geometry), geometry, constants.LINE)


def _without_peaks(weights: Floats, line: LineFit) -> Floats:
    if line.peak_count and (rest := (weights > 0) & (line.peaks == 0)).any():
        return cells.average_over(rest)
    return weights


def _misfits(line: LineFit) -> bool:
    """Whether χ² is two of its standard deviations too high."""
    return line.reduced_chi2 > 1 + 2 * math.sqrt(2 / (len(line) + 1))


def _scatter(line: LineFit) -> float:
    """The points' relative standard deviation beyond their errors, by DerSimonian and Laird's estimator."""
    points, sums = line.points, line.sums
    weight = points["weight"]
    leverage = weight * (1 / sums.weight + (points["mean"] - sums.x) ** 2 / sums.xx)
    per_variance = float((weight * (1 - leverage)) @ points["expected"] ** 2)
    return math.sqrt(max(sums.chi2 - len(line) + 2, 0) / per_variance) if per_variance > 0 else 0.0


def _knee(line: LineFit, geometry: Geometry) -> float:
    """In ADU. A full well must explain the points better than a smooth bend or clipping does."""
    points, scale = line.points, line.scale
    smooth = fit_curve(line, line.band, geometry, constants.LINE, constants.CURVE).chi2
    top = points["peak"].max()
    levels = [share * top for share in constants.KNEE_LEVELS]
    level = find_knee(
        points["peak"],
        points["mean"],
        points["variance"],
        points["weight"],
        levels,
        penalty=constants.KNEE_PENALTY,
        rival=smooth,
    )
    level = max(level - constants.KNEE_MARGIN * top, np.sort(points["peak"])[:MIN_POINTS].max())
    return float(scale.origin + level * scale.unit)


def _flat_width(line: LineFit, sd: float) -> float:
    """The range of the darkest means within which the noise rises far less than beyond it; or zero."""
    points = line.points
    mean, variance, weight = points["mean"], points["variance"], points["weight"]
    best, clearest = 0.0, constants.SIGNIFICANT_SIGMAS
    for width in constants.BACKGROUND_WIDTHS:
        if np.count_nonzero(mean > 2 * width * sd) < 3:
            break
        dark = mean <= width * sd
        within, beyond = (LineSums.of(mean, variance, weight * part) for part in (dark, ~dark))
        pooled = LineSums(within.weight, within.x, within.y, 0, 0, 0)
        shortfall = (constants.FLAT_SLOPE * (pooled + beyond).slope - within.slope) * math.sqrt(within.xx)
        if shortfall > clearest:
            best, clearest = width * sd, shortfall
    return best
