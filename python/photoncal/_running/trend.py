"""Running sums of variance against mean, from which two sets of frames are compared in microseconds."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Floats
from photoncal._methods.regression import NO_POINTS, OUTLIER_RATIO, LineSums

# Means that vary by less than this share of the noise variance differ by chance, and say nothing of the gain.
MIN_CONTRAST = 0.02
# An offset that drifts by this share of the spread of the means flattens the slope by under 1%.
SHIFT_IN_SPREAD = 0.1
# Beyond this share of the darkest noise, it blurs the dark end of the curve, which weighs most.
SHIFT_IN_NOISE = 0.5
# Far beyond what float32 pixels can reach. Weights square the variance, which must stay within float64.
MAX_COMPARABLE_VARIANCE = 1e120


class Trend(NamedTuple):
    """The line of variance (y) against mean (x) in some frames."""

    line: LineSums = NO_POINTS
    information: float = 0.0  # 1 / (relative error of the variance as a whole)²
    darkest: float = math.inf
    brightest: float = -math.inf

    @property
    def is_empty(self) -> bool:
        return self.line.weight == 0

    @property
    def has_gain(self) -> bool:
        """Whether the slope is positive by ten standard errors."""
        return self.line.xy > 10 * math.sqrt(self.line.xx)

    @property
    def harmless_shift(self) -> float:
        """By how many ADU the offset may drift before pooling the frames spoils the gain."""
        if not self.has_gain:
            return 0.0
        noise = math.sqrt(max(self.line.at(self.darkest), 0))
        return min(SHIFT_IN_SPREAD * math.sqrt(self.line.xx / self.line.weight), SHIFT_IN_NOISE * noise)

    def join(self, other: "Trend") -> "Trend":
        return Trend(
            self.line.join(other.line),
            self.information + other.information,
            min(self.darkest, other.darkest),
            max(self.brightest, other.brightest),
        )


def trend_of(mean: Floats, variance: Floats, error: Floats, reference: Trend) -> Trend:
    """`error` is relative. Weights follow `reference` if it has a gain, since noisy weights bias the sums."""
    top = float(variance.max())
    expected, line = variance, reference.line
    if reference.has_gain:
        expected = np.maximum(line.y + line.slope * (mean - line.x), variance * (1 / OUTLIER_RATIO))
    if not top > 0:
        return Trend()
    if not 1 / MAX_COMPARABLE_VARIANCE < top < MAX_COMPARABLE_VARIANCE:
        raise CalibrationError(f"noise of {top**0.5:.0e} is too extreme to compare frames; rescale the data")
    precision = 1 / (error * error)
    line = LineSums.of(mean, variance, precision / (expected + 1e-4 * top) ** 2)
    if line.xx < MIN_CONTRAST * line.y * line.weight:
        line = line._replace(xx=0.0, xy=0.0)
    return Trend(line, float(precision.sum()), float(mean.min()), float(mean.max()))


class Difference(NamedTuple):
    chi_square: float  # by which two lines fit better than one; at most two degrees of freedom
    size: float  # the typical relative difference in variance that this amounts to


def compare(a: Trend, b: Trend, slack: float = 0.0) -> Difference:
    """`slack` is how many ADU the offset may differ by without counting."""
    if a.is_empty or b.is_empty:
        return Difference(0.0, 0.0)
    one, other = a.line, b.line
    if slack > 0:
        other = other._replace(x=other.x - min(max(offset_between(a, b), -slack), slack))
    both = one.join(other)
    between = one.weight * other.weight / both.weight * (one.y - other.y) ** 2
    chi_square = max(between + one.explained + other.explained - both.explained, 0.0)
    return Difference(chi_square, math.sqrt(chi_square * (1 / a.information + 1 / b.information)))


def offset_between(a: Trend, b: Trend) -> float:
    """ADU by which the offset of `b` lies above that of `a` if their gains agree; 0 without a gain."""
    one, other = a.line, b.line
    if not (a.has_gain or b.has_gain) or (rise := one.xy + other.xy) <= 0:
        return 0.0
    return other.x - one.x - (other.y - one.y) * (one.xx + other.xx) / rise
