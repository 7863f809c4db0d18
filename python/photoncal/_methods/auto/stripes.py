"""Offsets of whole rows and columns move the patches' means, yet add no noise off the spectrum's axes."""

import functools
import math

import numpy as np

from photoncal._core import PATCH_SIDE, Geometry, LineFit
from photoncal._methods.auto import cells, constants

_ON_AXES, _BESIDE_AXES = (
    cells.average_over((np.minimum(cells.ROW, cells.COLUMN) == index) & (cells.RADIUS > 0.65))
    for index in (0, 1)
)
_EXCESS = _ON_AXES - _BESIDE_AXES


def stripe_sd(line: LineFit, geometry: Geometry) -> float:
    """The standard deviation that they give to a patch's mean, in the line's units; zero if none are seen."""
    smooth = line.smooth_spectrum
    excess = float(smooth.power.dot(_EXCESS))
    if not excess * math.sqrt(smooth.patches) > _least_excess(geometry):
        return 0.0
    # Stripes of variance v put 32 v into the three frequencies of one axis' cells, and √μ v into the mean.
    variance = 2 * excess * line.points["expected"].min() * 3 / PATCH_SIDE
    return math.sqrt(variance * math.sqrt(geometry.mean_variance))


def stripe_error(line: LineFit, geometry: Geometry) -> float:
    """A share of the gain. Patches with high offsets escape the pooled background, which lowers the slope."""
    if not (sd := stripe_sd(line, geometry)):
        return 0.0
    points, sums = line.points, line.sums
    lever = (points["weight"] * points["pooled"]) @ (sums.x - points["mean"]) / sums.xx
    return constants.STRIPE_SHIFT * sd * float(lever)


@functools.lru_cache
def _least_excess(geometry: Geometry) -> float:
    return constants.SIGNIFICANT_SIGMAS * math.sqrt(geometry.variance_of(_EXCESS))
