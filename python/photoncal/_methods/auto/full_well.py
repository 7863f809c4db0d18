"""Finds where pixels fill up and their noise collapses, below the converter's own limit."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._core import LineFit, Points

# Standard errors at which a curve counts as sagging; a straight one fails one time in 2,000.
SAG_SIGMAS = 3.3
# The top of the range, and the least share by which its variance must fall short.
TOP, MIN_SHORTFALL = 0.85, 0.05
# A full well leaves the lower part of the range straight; a gamma curve bends from the start.
MIN_KNEE, KNEE_STEP = 0.35, 0.08
# With fewer groups below a knee, no bend could be seen there.
MIN_GROUPS = 6


class Knee(NamedTuple):
    level: float = math.inf  # groups with pixels above it are left out
    error: float = 0.0  # as a share of the gain, in case the curve is smoothly concave instead


class _Bend(NamedTuple):
    size: float
    error: float
    sags: bool  # the curve is concave, or its top falls below even a curve that bends up


def find_knee(points: Points, band: Floats, line: LineFit) -> Knee:
    if not (whole := _bend(line)).sags:
        return Knee()
    top = float(points.peak.max())
    for share in np.arange(1 - KNEE_STEP, MIN_KNEE, -KNEE_STEP):
        if np.count_nonzero(points.peak <= share * top) < MIN_GROUPS:
            break
        fit = LineFit(up_to(points, share * top), band)
        rest = _bend(fit)
        if fit.slope <= 0 or rest.sags or rest.size < -2 * rest.error:
            continue
        # One more step, because the start of a knee is too gentle to be seen.
        level = float(share - KNEE_STEP) * top
        # A smooth curve would bend below the knee as it does overall, and a full well not at all.
        log_odds = (
            whole.size * (2 * rest.size - whole.size) / (2 * rest.error**2) if whole.size < 0 else -math.inf
        )
        if log_odds < 0 and np.count_nonzero(points.peak <= level) >= MIN_GROUPS - 2:
            return Knee(
                level,
                math.sqrt(math.exp(log_odds) / (1 + math.exp(log_odds))) * abs(line.slope / fit.slope - 1),
            )
        break
    return Knee()


def up_to(points: Points, level: float) -> Points:
    """Without the groups that have pixels above this level."""
    kept = points.peak <= level
    return points.joined(np.where(kept, kept.cumsum() - 1, -1))


def _bend(line: LineFit) -> _Bend:
    bend = line.bend(TOP)
    chi2, information = max(bend.reduced_chi2, 1), bend.shortfall_information
    error = math.sqrt(chi2 / bend.information)
    top_sags = bend.shortfall > max(SAG_SIGMAS * math.sqrt(information * chi2), MIN_SHORTFALL * information)
    return _Bend(bend.size, error, top_sags or bend.size < -SAG_SIGMAS * error)
