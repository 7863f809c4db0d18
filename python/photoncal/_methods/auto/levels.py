"""A slope that rests on frames of different brightness may be a change of gain, and not of light.

Under a changing gain the variance grows as the square of the signal. That makes the slope between frames
about twice the slope within them, and bends the curve. Either can rule it out.
"""

import math

import numpy as np

from photoncal._core import PatchSummary
from photoncal._methods.auto import cells
from photoncal._methods.auto.model import Measurement
from photoncal._methods.regression import LineSums

# Standard errors by which the data must differ from what a change of gain predicts.
RULED_OUT_SIGMAS = 3.0
# Frames with this share of the contrast within them show a change of gain to the tracker themselves.
MIN_OWN_CONTRAST = 0.5
# Halfway between the slope within frames, as a share of that between them, under either explanation.
MIN_OWN_SLOPE = 0.7

_LAST_CELLS = (cells.ROW >= cells.PER_AXIS - 2) / (2 * cells.PER_AXIS)  # as in the core's `slope_sums`


def may_be_gain_change(summary: PatchSummary, measured: Measurement) -> bool:
    points, line = measured.points, measured.curve.line
    if not points.paired or points.anchored or line.slope <= 0:
        return False
    groups = summary.groups[summary.groups["power"] @ _LAST_CELLS > 0]
    variance = groups["power"] @ _LAST_CELLS / points.unit**2
    weight = groups["count"] / variance**2
    whole = LineSums.of(groups["mean"] / points.unit, variance, weight)
    contrast = summary.contrast * points.unit**2 + 1e-30
    if contrast > MIN_OWN_CONTRAST * whole.xx:
        return False
    dependence = float(groups["count"].sum() / points.patches.sum())
    error = math.sqrt(points.geometry.scatter_of(_LAST_CELLS) * dependence / contrast)
    own_slope = summary.rise * points.unit / contrast
    if own_slope > max(MIN_OWN_SLOPE * whole.slope, whole.slope / 2 + RULED_OUT_SIGMAS * error):
        return False
    # A pair of unequal frames lies on the chord between them, whatever the curve does.
    bend, information = line.further_term(points.mean**2 + np.maximum(points.change - line.variance, 0) / 2)
    bend_error = math.sqrt(measured.curve.reduced_chi2 / information)
    predicted = (line.slope / (math.sqrt(line.noise.min()) + math.sqrt(line.noise.max()))) ** 2
    return predicted - bend < RULED_OUT_SIGMAS * bend_error or bend > predicted / 2
