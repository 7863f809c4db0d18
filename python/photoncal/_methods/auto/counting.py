"""Recognises a photon counter, whose gain is its grey step and whose variance is its mean."""

import math

import numpy as np

from photoncal._core import Points
from photoncal._methods.auto import cells, priors
from photoncal._methods.regression import LineSums

# The dim regions must show the ratio of variance to mean at least this well, and no further from one.
MAX_RATIO_ERROR = 0.05
# An analogue camera has that ratio at one level by chance. A slope known this well shows it at more.
MAX_SLOPE_ERROR = 0.15
# With fewer photons a pixel, the rare steps of a quiet analogue signal look like counts too.
MIN_TELLING_PHOTONS = 0.15
# Real counters' groups differ from Poisson's law by this share, and their pixels in response by this one.
GROUP_SCATTER, COUNTER_PATTERN = 0.02, 0.015
# Dead time takes up to this share of the variance. Nothing else can take any.
MAX_SHORTFALL = 0.1
COUNTING_SIGMAS = 3.0

_OUTER = cells.average_over((cells.ROW > 2) & (cells.COLUMN > 3) & (cells.RADIUS > 0.8))
_MIDDLE = cells.average_over(cells.OFF_AXIS & (cells.RADIUS > 0.5) & (cells.RADIUS < 0.8))


def counting_error(points: Points, step: float, zero: float) -> float:
    """The relative error of taking `step` ADU above `zero` for one photon; infinite unless the data prove it.

    Detail and patterns only add variance, and more so in bright regions. So the proof lies in the dim ones.
    """
    if (counts := points.counts(_OUTER, step, zero, 1 - MAX_SHORTFALL, COUNTING_SIGMAS + 1)) is None:
        return math.inf
    (photons, variance, chance), step = counts, step / points.unit
    detail = np.maximum(points.power @ _MIDDLE / step**2 - variance - 2 * np.sqrt(2 * chance), 0)
    weight = 1 / (chance + detail**2 + (COUNTER_PATTERN * photons) ** 4 + (GROUP_SCATTER * photons) ** 2)
    information = weight * photons**2
    total = float(information.sum()) + 1e-30
    ratio, ratio_error = float(weight @ (photons * variance)) / total, total**-0.5
    line = LineSums.of(photons, variance, weight)
    slope_error = (line.xx + 1e-30) ** -0.5
    # True zeros at that many photons fix the offset, which is as good as a second level.
    has_zeros = information @ ((points.floor_share > 0) & (photons > MIN_TELLING_PHOTONS)) > total / 2
    agrees = abs(line.slope - 1) < COUNTING_SIGMAS * slope_error + MAX_RATIO_ERROR
    if ratio_error > MAX_RATIO_ERROR or not agrees or not (has_zeros or slope_error < MAX_SLOPE_ERROR):
        return math.inf
    return math.sqrt(max((ratio - 1) ** 2 - (2 * ratio_error) ** 2, 0) + priors.MIN_ERROR**2)
