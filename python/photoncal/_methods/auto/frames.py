"""Checks that the noise of each frame is independent of the last one's."""

import math

import numpy as np

from photoncal._base import Floats
from photoncal._core import PatchSummary
from photoncal._methods.auto import cells

_OUTER_RINGS = cells.average_over(
    cells.OFF_AXIS & np.array([(cells.RADIUS > 0.8) & (cells.RADIUS < 1), cells.RADIUS > 1])
).T
_RATIO_NOISE = math.sqrt(2 * cells.geometry().scatter_of(_OUTER_RINGS[:, 0]))
# Fewer patches measure a ratio of variances to no better than 3%.
MIN_PATCHES = 40
# Independent frames differ as much two apart as one apart. Averaging adds at least 30% to that.
MIN_LAG_RATIO = 1.15
# A lag of 3% changes that ratio by as much, and the gain by three times as much.
MIN_LAG = 0.03
# Shot noise is the larger part of a variance this many times the darkest.
LIT = 3.0
# A frame has at least twice the variance of its differences if it is an average. Fixed patterns and fine
# detail add variance too, but not in the same ratio at every brightness and frequency.
MIN_LAG_RATIO_OF_TWO = 1.6
SAME_RATIO = 1.3
# Over less than this factor in variance, a response pattern has the same ratio everywhere too.
MIN_RANGE_OF_TWO = 1.5


def share_noise(neighbours: PatchSummary, witness: PatchSummary) -> bool | None:
    """Compares the difference of neighbouring frames with that of frames two apart, or with one frame alone.

    None if the two have too little brightness in common to tell.
    """
    near, far = neighbours.groups, witness.groups
    if len(near) == 0:
        return None
    far = far[(far["mean"] >= near["mean"][0]) & (far["mean"] <= near["mean"].max())]
    count = far["count"]
    if count.sum() < MIN_PATCHES:
        return None
    order = near["mean"].argsort()
    expected = [
        np.interp(far["mean"], near["mean"][order], ring[order]) for ring in (near["power"] @ _OUTER_RINGS).T
    ]
    darker = np.cumsum(count) - count / 2 <= count.sum() / 2
    halves = np.array([count * darker, count * ~darker])
    found, usual = halves @ far["power"] @ _OUTER_RINGS, halves @ np.transpose(expected)
    if not (usual > 0).all():
        return None
    ratios = found / usual
    if witness.differences:
        found = far["power"] @ _OUTER_RINGS
        return bool(ratios.min() > MIN_LAG_RATIO) or _differ_in_the_light(
            found, np.transpose(expected), count
        )
    darker_variance, brighter_variance = usual[:, 0] / halves.sum(1)
    if brighter_variance < MIN_RANGE_OF_TWO * darker_variance:
        return None
    return bool(ratios.min() > MIN_LAG_RATIO_OF_TWO and ratios.max() < SAME_RATIO * ratios.min())


def _differ_in_the_light(found: Floats, expected: Floats, count: Floats) -> bool:
    """Lag adds a few percent to the noise two frames apart, and interleaved channels add or take away more.

    The dark is not looked at, since an offset that jitters or read noise with a memory does the same there.
    """
    lit = (expected.min(1) > LIT * expected.min()) & (expected.min(1) > 0) & (found.min(1) > 0)
    if count[lit].sum() < MIN_PATCHES:
        return False
    share = count[lit] / count[lit].sum()
    ratios = np.log(found[lit] / expected[lit])
    mean = share @ ratios
    error = np.maximum(np.sqrt(share**2 @ (ratios - mean) ** 2), _RATIO_NOISE / math.sqrt(count[lit].sum()))
    return bool(mean[0] * mean[1] > 0 and (abs(mean) > np.maximum(3 * error, MIN_LAG)).all())
