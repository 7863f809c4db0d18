"""A sensor that reads bright pixels through a second, noisier converter: "The points" in docs/method.md.

Both converters are scaled to one gain, so the variance follows two parallel lines. A smooth bend or a full
well looks much the same, so a switch is sought only where bright pixels have a comb of values.
"""

import math
from typing import NamedTuple

import numpy as np

from photoncal._core import LineFit, PatchSummary, share_above
from photoncal._methods.auto import constants


class Switch(NamedTuple):
    """In ADU."""

    level: float
    variance: float  # that the pixels above this level have in addition
    error: float  # by how much the levels and sizes that fit about as well move the gain, as a share


def has_comb(summary: PatchSummary) -> bool:
    """Of the large patches, which alone are probed."""
    signs = summary.signs
    return signs.combs > constants.MIN_COMBS * signs.patches


def find_switch(line: LineFit) -> Switch | None:
    """The one that fits best; None if no level has more noise above it."""
    points, sums, scale = line.points, line.sums, line.scale
    mean, weight = points["mean"], points["weight"]
    if sums.slope <= 0 or len(points) < constants.MIN_SWITCH_POINTS:
        return None
    photons = sums.at(0) / sums.slope**2 + mean / sums.slope
    levels = mean[(photons > constants.MIN_SWITCH_PHOTONS) & (mean < np.sort(mean)[-3])]
    if len(levels) == 0:
        return None

    # For each level, the share of the pixels above it as one more term beside the line.
    centred, shares = mean - sums.x, share_above(levels[:, None], mean, points["spread"])
    levers = shares @ (weight * centred) / sums.xx
    shapes = shares - (shares @ weight / sums.weight)[:, None] - levers[:, None] * centred
    information = np.maximum(shapes**2 @ weight, 1e-300)
    sizes = shapes @ (weight * points["variance"]) / information
    possible = (sizes > 0) & (sizes < constants.MAX_SWITCH_VARIANCE * sums.slope**2)
    chi2 = np.where(possible, sums.chi2 - sizes**2 * information, math.inf)
    if not possible.any():
        return None
    best = int(chi2.argmin())
    reduced_chi2 = max(chi2[best] / (len(points) - 4), 1)
    odds = np.exp((chi2[best] - chi2) / (2 * reduced_chi2))
    effects = sizes * levers
    squares = (effects - effects[best]) ** 2 + reduced_chi2 * levers**2 / information
    error = math.hypot(math.sqrt(odds @ squares / odds.sum()), constants.SWITCH_ERROR * effects[best])
    return Switch(scale.origin + levels[best] * scale.unit, sizes[best] * scale.unit**2, error / sums.slope)
