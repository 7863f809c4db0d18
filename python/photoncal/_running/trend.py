"""Running sums of variance against mean, from which two sets of frames are compared in microseconds."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._errors import CalibrationError
from photoncal._evidence import Floats

# Means that vary by less than this share of the noise variance differ by chance, and say nothing of the gain.
LEAST_CONTRAST = 0.02
# As in the fit: a point far above the expected variance is weighted by its own.
OUTLIER_RATIO = 3.0
# An offset that wanders by this share of the spread of the means flattens the slope by under 1%.
SHIFT_IN_SPREAD = 0.1
# Beyond this share of the darkest noise, it blurs the dark end of the curve, which weighs most.
SHIFT_IN_NOISE = 0.5
# Far beyond what float32 pixels can reach. Weights square the variance, which must stay within float64.
MAX_VARIANCE = 1e120


class Trend(NamedTuple):
    """Weighted moments of points (mean, variance), about their centre."""

    weight: float = 0.0
    mean: float = 0.0
    variance: float = 0.0
    contrast: float = 0.0  # Σ w (mean - centre)²
    rise: float = 0.0  # Σ w (mean - centre) variance
    information: float = 0.0  # 1 / (relative error of the variance as a whole)²
    darkest: float = math.inf
    brightest: float = -math.inf

    @property
    def slope(self) -> float:
        return self.rise / self.contrast if self.contrast > 0 else 0.0

    @property
    def has_gain(self) -> bool:
        """Whether the slope is positive by ten standard errors."""
        return self.slope * math.sqrt(self.contrast) > 10

    @property
    def harmless_shift(self) -> float:
        """By how many ADU the offset may wander before pooling the frames spoils the gain."""
        if not self.has_gain:
            return 0.0
        noise = math.sqrt(max(self.variance + self.slope * (self.darkest - self.mean), 0))
        return min(SHIFT_IN_SPREAD * math.sqrt(self.contrast / self.weight), SHIFT_IN_NOISE * noise)

    def join(self, other: "Trend") -> "Trend":
        weight = self.weight + other.weight
        if weight == 0:
            return self
        share = other.weight / weight
        apart, higher = other.mean - self.mean, other.variance - self.variance
        between = self.weight * share * apart
        return Trend(
            weight,
            self.mean + share * apart,
            self.variance + share * higher,
            self.contrast + other.contrast + between * apart,
            self.rise + other.rise + between * higher,
            self.information + other.information,
            min(self.darkest, other.darkest),
            max(self.brightest, other.brightest),
        )


def trend_of(mean: Floats, variance: Floats, error: Floats, reference: Trend) -> Trend:
    """`error` is relative. Weights follow `reference` if it has a gain, since noisy weights bias the sums."""
    top = float(variance.max())
    expected = variance
    if reference.has_gain:
        expected = np.maximum(
            reference.variance + reference.slope * (mean - reference.mean), variance * (1 / OUTLIER_RATIO)
        )
    if not top > 0:
        return Trend()
    if not 1 / MAX_VARIANCE < top < MAX_VARIANCE:
        raise CalibrationError(f"noise of {top**0.5:.0e} is too extreme to compare frames; rescale the data")
    precision = 1 / (error * error)
    weight = precision / (expected + 1e-4 * top) ** 2
    total = float(weight.sum())
    centre, level = float(weight @ mean) / total, float(weight @ variance) / total
    apart = mean - centre
    weighted = weight * apart
    contrast, rise = float(weighted @ apart), float(weighted @ variance)
    if contrast < LEAST_CONTRAST * level * total:
        contrast = rise = 0.0
    return Trend(
        total, centre, level, contrast, rise, float(precision.sum()), float(mean.min()), float(mean.max())
    )


class Difference(NamedTuple):
    chi_square: float  # by which two lines fit better than one; at most two degrees of freedom
    size: float  # the typical relative difference in variance that this amounts to


def compare(a: Trend, b: Trend, slack: float = 0.0) -> Difference:
    """`slack` is how many ADU the offset may differ by without counting."""
    if a.weight == 0 or b.weight == 0:
        return Difference(0.0, 0.0)
    if slack > 0:
        b = b._replace(mean=b.mean - min(max(offset_between(a, b), -slack), slack))
    both = a.join(b)
    between = a.weight * b.weight / both.weight * (a.variance - b.variance) ** 2
    chi_square = max(between + a.slope * a.rise + b.slope * b.rise - both.slope * both.rise, 0.0)
    return Difference(chi_square, math.sqrt(chi_square * (1 / a.information + 1 / b.information)))


def offset_between(a: Trend, b: Trend) -> float:
    """ADU by which the offset of `b` lies above that of `a` if their gains agree; 0 without a gain."""
    if not (a.has_gain or b.has_gain) or (rise := a.rise + b.rise) <= 0:
        return 0.0
    return b.mean - a.mean - (b.variance - a.variance) * (a.contrast + b.contrast) / rise
