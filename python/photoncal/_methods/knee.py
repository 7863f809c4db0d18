"""Finds where pixels fill up, and their noise falls short of the straight line."""

import math
from collections.abc import Iterable

import numpy as np

from photoncal._base import Floats
from photoncal._core import LineSums

# With fewer points below a knee, they could not show that they lie on a straight line.
MIN_POINTS = 5


def find_knee(
    peak: Floats,
    mean: Floats,
    variance: Floats,
    weight: Floats,
    levels: Iterable[float],
    *,
    penalty: float,
    rival: float = math.inf,
) -> float:
    """The level up to which a straight line fits best, if points that peak above it may lie anywhere below.

    Each such point costs `penalty` times the others' reduced χ². The level is infinite unless the total is
    under `rival`, the χ² of another curve through all points.
    """
    best, knee = rival, math.inf
    for level in levels:
        full = peak > level
        line = LineSums.of(mean, variance, weight * ~full)
        if (kept := len(full) - np.count_nonzero(full)) < MIN_POINTS or line.slope <= 0:
            continue
        excess = np.maximum(variance[full] - line.y - line.slope * (mean[full] - line.x), 0)
        least = penalty * max(line.chi2 / (kept - 2), 1)
        cost = line.chi2 + float(np.maximum(weight[full] * excess**2, least).sum())
        if cost < best:
            best, knee = cost, level
    return knee
