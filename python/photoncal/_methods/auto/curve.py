"""Reads the curve of variance against mean: straight, bent up (a pattern) or turned over (a full well)."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._methods.auto.regression import Fit, Points, fit_line, fit_model, solve

# Standard errors at which a bend counts as seen; a straight curve fails one time in 2,000 each way.
BEND_SIGMAS = 3.3
# A bend that moves the gain by less is not worth a remedy.
NEGLIGIBLE_BEND = 0.01
# Pixel responses differ by up to 2% on sound sensors, and more after a fibre taper or dust.
MAX_PATTERN = 0.04
# Sizes of the response pattern, and how likely each is taken to be before the data are seen. Most scientific
# cameras correct theirs, and scanners have none.
PATTERNS = np.array([0, 0.0025, 0.005, 0.01, 0.02, 0.035])
PATTERN_ODDS = np.log([0.62, 0.12, 0.11, 0.08, 0.05, 0.02])
# A bend upwards may also be the detector's own. Weighing the two takes the typical size of a pattern, and
# the typical share by which a detector's gain varies over its range.
TYPICAL_PATTERN = 0.015
TYPICAL_NONLINEARITY = 0.025
# A full well leaves the lower part of the range straight; a gamma curve bends from the start.
MIN_KNEE = 0.35
KNEE_STEP = 0.08


class Bend(NamedTuple):
    """The effect of adding a term in the squared signal to a straight line."""

    coefficient: float
    error: float
    lever: float  # what a unit coefficient adds to the straight line's gain, as a fraction of it
    fit: Fit

    @property
    def effect(self) -> float:
        return self.coefficient * self.lever

    @property
    def seen(self) -> bool:
        # Where only an absurd bend could be seen, one that is just significant is more likely to be chance.
        limit = BEND_SIGMAS + min(2 * self.error * self.lever, 1.5)
        return abs(self.coefficient) > limit * self.error and abs(self.effect) > NEGLIGIBLE_BEND


def squared_signal(points: Points, line: Fit) -> Floats:
    """The mean square of the signal, less the part that is the very noise being fitted."""
    level, slope = line.coefficients[:2]
    # Without a rising line there is no offset to square from, and any origin shows the bend.
    zero = max(-level / slope, -1e4) if slope > 0 else 0.0
    above = points.mean - min(zero, 0.0)
    return above * above + points.spread - (0.5 * line.model if points.paired else line.variance)


def measure_bend(points: Points, line: Fit) -> Bend:
    square = squared_signal(points, line)
    fit = solve(np.concatenate((line.design[:2], square[None])), line.variance, line.weight, line.scatter)
    error = math.sqrt(abs(fit.covariance[2, 2]) * max(fit.reduced_chi2, 1))
    return Bend(fit.coefficients[2], error, abs(float(line.solver[1] @ square) / (line.slope or 1e-30)), fit)


def sags(points: Points, bend: Bend) -> bool:
    """Whether the curve is concave, or its top falls below even a curve that bends up."""
    if bend.seen and bend.coefficient < 0:
        return True
    fit = bend.fit
    weighted = fit.weight * fit.model * (points.peak > 0.85 * points.peak.max())
    information = float(weighted @ fit.model)
    shortfall = float(weighted @ (fit.model - fit.variance))
    return shortfall > max(
        BEND_SIGMAS * math.sqrt(information * max(fit.reduced_chi2, 1)), 0.05 * information
    )


def find_knee(points: Points, band: Floats, bend: Bend) -> float | None:
    """The pixel value below which a sagging curve is straight, if it turns as abruptly as a full well."""
    top = float(points.peak.max())
    for share in np.arange(1 - KNEE_STEP, MIN_KNEE, -KNEE_STEP):
        below = points.where(points.peak <= share * top)
        if len(below.mean) < 6:
            break
        line = fit_line(below, band)
        rest = measure_bend(below, line)
        if line.slope > 0 and not sags(below, rest) and rest.coefficient > -2 * rest.error:
            abrupt = rest.coefficient > 0.5 * min(bend.coefficient, -rest.error)
            # One more step, because the start of a knee is too gentle to be seen.
            knee = float(share - KNEE_STEP) * top
            return knee if abrupt and np.count_nonzero(points.peak <= knee) >= 4 else None
    return None


def fit_pattern(points: Points, band: Floats, line: Fit) -> Fit:
    """Refit with a fixed pattern, whose variance grows as the square of the signal."""
    fit = line
    for _ in range(4):
        square = points.change - line.variance if points.paired else squared_signal(points, fit)
        fit = fit_model(points, band, np.concatenate((line.design, square[None])), fit)
    return fit


def unseen_pattern(bend: Bend) -> float:
    """The share of the gain that is expected to come from a pattern too weak to be seen."""
    odds = PATTERN_ODDS - 0.5 * ((bend.coefficient - PATTERNS**2) / (bend.error + 1e-30)) ** 2
    odds = np.exp(odds - odds.max())
    return bend.lever * float(odds @ PATTERNS / odds.sum()) ** 2


def blend(line: Fit, pattern: Fit, lever: float) -> tuple[Fit, float]:
    """The fit with as much pattern as is likely to cause this bend, and its systematic error."""
    likely = (TYPICAL_PATTERN**2 * lever) ** 2
    share = likely / (likely + TYPICAL_NONLINEARITY**2)
    mixed = [a + share * (b - a) for a, b in zip([*line.coefficients, 0], pattern.coefficients, strict=True)]
    systematic_error = min(TYPICAL_NONLINEARITY * math.sqrt(share), abs(pattern.slope / line.slope - 1) / 2)
    return pattern._replace(coefficients=mixed), systematic_error
