"""The dark background of a real sensor is uneven, and it is where the fit weighs most.

Offsets that vary (columns, rows, slow pickup, shading) spread the means of dark patches without adding noise,
which flattens the line. Read noise that varies spreads their variances.
"""

import math

import numpy as np

from photoncal._base import Floats
from photoncal._core import PATCH_SIDE, LineFit, Points
from photoncal._methods.auto import cells, priors
from photoncal._methods.regression import LineSums

# Standard errors at which stripes or shading count as seen.
SEEN_SIGMAS = 3.0
# The ranges of dark means tried for shading, in multiples of the darkest noise. More would hide a bend.
SHADINGS = (0.3, 0.7, 1.5, 3.0, 5.0)
# A range is flat if its own slope is less than this share of the curve's.
FLAT_SLOPE = 0.7
# The means of an even background span this many of their standard deviations.
EVEN_SPAN_SIGMAS = 7.0
# The background is joined if chance makes this share of the contrast. Beyond that, little would be left.
MIN_CHANCE_CONTRAST, MAX_CHANCE_CONTRAST = 0.005, 0.2
# The few very noisy pixels of an sCMOS sensor make its patches' read variance differ by up to this share.
MAX_PATCHINESS = 0.3

_BESIDE_AXES = cells.average_over((np.minimum(cells.ROW, cells.COLUMN) == 1) & (cells.RADIUS > 0.65))
_STRIPES = cells.average_over(~cells.OFF_AXIS & (cells.RADIUS > 0.65)) - _BESIDE_AXES


def even_out(points: Points, band: Floats, line: LineFit) -> tuple[Points, LineFit, float]:
    """The points and their line with the background joined into one group, and its offsets' variance."""
    stripes, (chance, per_variance) = stripe_variance(points, line), _noise_in_means(points, line)
    if not MIN_CHANCE_CONTRAST < chance * per_variance < MAX_CHANCE_CONTRAST:
        chance = 0
    if stripes or chance:
        points = pool(points, EVEN_SPAN_SIGMAS * math.sqrt(stripes + chance))
        points = points.less_certain(np.full(len(points), (priors.STRIPE_SHARE * line.slope) ** 2 * stripes))
        line = LineFit(points, band)
    chi2 = line.reduced_chi2
    if line.slope > 0 and chi2 > 1 + 2 * math.sqrt(2 / (len(points) + 1)):
        if width := flat_range(points, band, line):
            points = pool(points, width)
            line = LineFit(points, band)
        points = points.less_certain(patchiness(points, line) / points.patches)
        line = LineFit(points, band, line.model, line.slope)
    return points, line, stripes


def stripe_variance(points: Points, line: LineFit) -> float:
    """The variance that offsets of rows and columns add to the means. They show along the spectrum's axes."""
    quiet, information = line.quiet_spectrum()
    excess = float(quiet.dot(_STRIPES))
    if excess < SEEN_SIGMAS * math.sqrt(
        points.geometry.scatter_of(_STRIPES * np.maximum(quiet, 1)) / information
    ):
        return 0.0
    excess *= float(line.noise.min())
    # Stripes of variance v put 32 v into three frequencies along one axis, and Σw⁴ v into a patch's mean.
    return excess * 2 * math.sqrt(points.geometry.mean_variance) * 3 / PATCH_SIDE


def patchiness(points: Points, line: LineFit) -> float:
    """The variance that uneven read noise adds to one patch's power. More frames do not shrink it."""
    darkest = line.model.min()
    dark = line.model < 2 * darkest
    excess = (line.weight * (line.variance - line.model) ** 2 - 1)[dark].sum()
    most = (MAX_PATCHINESS * darkest) ** 2 * max(points.differences, 1)
    return float(np.clip(excess / ((line.weight / points.patches)[dark].sum() or 1), 0, most))


def flat_range(points: Points, band: Floats, line: LineFit) -> float:
    """The range of the darkest means within which the noise rises far less than beyond it; or zero."""
    best, clearest, above = 0.0, SEEN_SIGMAS, points.mean - points.mean.min()
    for width in math.sqrt(abs(line.variance[0])) * np.array(SHADINGS):
        weight = line.weight * (above <= width) * points.sorted_by_mean
        if not weight.any() or np.count_nonzero(above > 2 * width) < 3:
            continue
        own = LineSums.of(above, line.variance, weight)
        slope = LineFit(pool(points, width), band).slope
        shortfall = (FLAT_SLOPE * slope * own.xx - own.xy) / math.sqrt(own.xx + 1e-30)
        if shortfall > clearest:
            best, clearest = float(width), shortfall
    return best


def pool(points: Points, width: float) -> Points:
    """Joins the groups within `width` of the darkest into one, in which the offsets average out.

    That is, unless it would be the only one, through which there is no line.
    """
    mean = points.mean
    lit = (mean > mean[mean.argmin()] + width).astype(np.intp)
    labels = lit.cumsum()
    return points.joined(labels * lit) if labels[-1] else points


def pool_even_regions(points: Points, line: LineFit) -> Points:
    """Joins groups whose means differ by no more than chance. Among those, read noise flattens the line."""
    widths = (1.5 * EVEN_SPAN_SIGMAS) * np.sqrt(points.geometry.mean_variance * np.abs(line.variance))
    labels = np.empty(len(widths), np.intp)
    label, end = -1, -math.inf
    for group in points.mean.argsort():
        if points.mean[group] > end:
            label, end = label + 1, points.mean[group] + widths[group]
        labels[group] = label
    return points.joined(labels)


def _noise_in_means(points: Points, line: LineFit) -> tuple[float, float]:
    """The variance of a dark patch's mean, and the share of the fit's contrast for each unit of that."""
    darkest = line.darkest_variance
    chance = points.geometry.mean_variance * (0.5 if points.paired else 1) * darkest
    return chance, line.slope_error**2 * float(line.weight.dot(points.sorted_by_mean))


def flattening(
    points: Points, line: LineFit, stripes: float, read_variance: float | None
) -> tuple[float, float]:
    """The share of the slope lost to noise in the patches' means, and its error.

    Shot noise does no harm: a patch that caught more photons by chance is noisier too, exactly in step. Read
    noise does, and unless it is known it lies anywhere between nothing and all of the darkest variance.
    """
    darkest = line.darkest_variance
    chance, per_variance = _noise_in_means(points, line)
    most = chance * per_variance
    share, error = (0.5, 0.4) if read_variance is None else (min(read_variance / (darkest or 1), 1), 0.2)
    uneven = per_variance * stripes
    return min(most * share + uneven, 0.5), (most * error + 0.5 * uneven) / (1 - min(most + uneven, 0.9))
