"""A slope that rests on frames of different brightness may come from a change of gain, and not of light.

Under a changing gain the variance grows as the square of the signal. That makes the slope between frames
about twice the slope within them, and bends the curve. Either can rule it out.
"""

import math

import numpy as np

from photoncal._core import CurveFit, Geometry, LineFit, LineSums, PatchSummary
from photoncal._methods.auto import cells, constants


def may_be_gain_change(summary: PatchSummary, line: LineFit, curve: CurveFit, geometry: Geometry) -> bool:
    # A single frame has no `contrast` within frames, but pooled ones have.
    if not (line.paired or summary.contrast) or line.anchored or curve.sums.slope <= 0:
        return False
    pooled, contrast = summary.rough_line(), summary.contrast
    if contrast > constants.MIN_OWN_CONTRAST * pooled.xx:
        return False
    points, sums = curve.points, curve.sums
    if contrast > 0:
        dependence = summary.groups["count"].sum() / points["patches"].sum()
        error = math.sqrt(cells.rough_variance(geometry) * dependence / contrast)
        least = pooled.slope / 2 + constants.SIGNIFICANT_SIGMAS * error
        if summary.rise / contrast > max(constants.MIN_OWN_SLOPE * pooled.slope, least):
            return False

    # A pair of unequal frames lies on the chord between them, so its square is the mean of their squares.
    mean, variance, weight = points["mean"], points["variance"], points["weight"]
    square = mean**2 + np.maximum(points["change"] - variance, 0) / 2
    straight = LineSums.of(mean, square, weight)
    bend = LineSums.of(square - straight.slope * mean, variance, weight)
    predicted = (sums.slope / np.sqrt([points["expected"].min(), points["expected"].max()]).sum()) ** 2
    shortfall = (predicted - bend.slope) * math.sqrt(bend.xx / curve.reduced_chi2)
    return bool(shortfall < constants.SIGNIFICANT_SIGMAS or bend.slope > predicted / 2)
