"""The dark background of a real sensor is uneven, and it is where the fit weighs most.

Offsets that vary (columns, rows, slow pickup, shading) spread the means of dark patches without adding noise,
which flattens the line. Read noise that varies spreads their variances.
"""

import math

import numpy as np

from photoncal._base import Floats
from photoncal._core import PATCH_SIDE
from photoncal._methods.auto import cells
from photoncal._methods.auto.regression import Fit, Points, fit_line
from photoncal._methods.auto.spectra import SPECTRUM_SIGMAS, Spectra

# The ranges of dark means tried for shading, in multiples of the darkest noise. More would hide a bend.
SHADINGS = (0.3, 0.7, 1.5, 3.0, 5.0)
# The means of an even background span this many of their standard deviations.
EVEN_SPAN_SIGMAS = 7.0
# The few very noisy pixels of an sCMOS sensor make its patches' read variance differ by up to this share.
MAX_PATCHINESS = 0.3
# A tenth too much variance at the dark end changes a parabola's slope there by four times as much.
BEND_PER_DARK_SHARE = 0.4

_BESIDE_AXES = cells.average_over(np.minimum(cells.ROW, cells.COLUMN) + 9 * (cells.RADIUS < 0.65) == 1)
_ON_AXES = cells.average_over(~cells.OFF_AXIS & (cells.RADIUS > 0.65))
_STRIPES = _ON_AXES - _BESIDE_AXES
_STRIPES_NOISE = cells.noise_of(_STRIPES)
# Stripes of variance v put 32 v into three frequencies along one axis, and Σw⁴ v into a patch's mean.
_MEAN_PER_POWER = 2 * math.sqrt(cells.MEAN_VARIANCE) * 3 / PATCH_SIDE


def stripe_variance(points: Points, fit: Fit, spectra: Spectra) -> float:
    """The variance that offsets of rows and columns add to the means. They show along the spectrum's axes."""
    if (spectra.levels @ _STRIPES / spectra.level_errors).min() < SPECTRUM_SIGMAS * _STRIPES_NOISE:
        return 0.0
    excess = points.power @ _STRIPES
    weight = fit.weight * points.measured
    darker = weight * (weight.cumsum() - weight < 0.5 * weight.sum())
    return max(float(darker @ excess / darker.sum()), 0) * _MEAN_PER_POWER


def is_uneven(fit: Fit) -> bool:
    """Whether the groups scatter more than their noise explains."""
    return fit.slope > 0 and fit.reduced_chi2 > 1 + 2 * math.sqrt(2 / (len(fit.model) + 1))


def patchiness(points: Points, fit: Fit) -> float:
    """The variance that uneven read noise adds to one patch's power. More frames do not shrink it."""
    darkest = fit.model[points.measured].min()
    dark = (fit.model < 2 * darkest) & points.measured
    excess = (fit.weight * (fit.variance - fit.model) ** 2 - 1)[dark].sum()
    most = (MAX_PATCHINESS * darkest) ** 2 * max(points.differences, 1)
    return float(np.clip(excess / ((fit.weight / points.patches)[dark].sum() or 1), 0, most))


def likely_bend(points: Points, line: Fit, curvature: float) -> float:
    """The change in slope, as a share of it, that an uneven background may cause. It only bends upwards."""
    bright = line.solver[1].clip(0)
    typical = float(bright @ line.variance) / (float(bright.sum()) or 1)
    return (
        BEND_PER_DARK_SHARE * float(line.variance[points.measured][0]) / typical
        if curvature > 0 < typical
        else 0.0
    )


def flat_range(points: Points, band: Floats, fit: Fit) -> float:
    """The range of the darkest means within which the noise rises far less than beyond it; or zero."""
    best, clearest = 0.0, SPECTRUM_SIGMAS
    for width in math.sqrt(fit.variance[points.measured][0]) * np.array(SHADINGS):
        weight = fit.weight * (points.mean <= width) * points.sorted_by_mean
        if not weight.any() or np.count_nonzero(points.mean > 2 * width) < 3:
            continue
        apart = points.mean - (weight @ points.mean) / weight.sum()
        rise, contrast = (weight * apart) @ fit.variance, (weight * apart) @ apart
        slope = fit_line(pool(points, width), band).slope
        shortfall = (0.7 * slope * contrast - rise) / math.sqrt(contrast + 1e-30)
        if shortfall > clearest:
            best, clearest = float(width), shortfall
    return best


def pool(points: Points, width: float) -> Points:
    """Joins the groups within `width` of the darkest into one, in which the offsets average out."""
    dark = (points.mean <= points.mean[points.measured].min() + width) & points.measured
    pooled = points.joined(np.where(dark, 0, np.cumsum(~dark)))
    pooled.sorted_by_mean[0] = 0
    return pooled.from_darkest()


def pool_even_regions(points: Points, fit: Fit) -> Points:
    """Joins groups whose means differ by no more than chance. Among those, read noise flattens the line."""
    widths = (1.5 * EVEN_SPAN_SIGMAS) * np.sqrt(cells.MEAN_VARIANCE * fit.variance)
    labels = np.empty(len(widths), np.intp)
    label, end = -1, -math.inf
    for group in points.mean.argsort():
        if points.mean[group] > end or not points.measured[group]:
            label, end = (
                label + 1,
                points.mean[group] + widths[group] if points.measured[group] else -math.inf,
            )
        labels[group] = label
    return points.joined(labels)
