"""Running sums of variance against mean, from which two sets of frames are compared in microseconds."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._evidence import Floats

# Means that vary by less than this share of the noise variance differ by chance, and say nothing of the gain.
LEAST_CONTRAST = 0.02
# As in the fit: a point far above the expected variance is weighted by its own.
OUTLIER_RATIO = 3.0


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


def compare(a: Trend, b: Trend) -> Difference:
    if a.weight == 0 or b.weight == 0:
        return Difference(0.0, 0.0)
    both = a.join(b)
    between = a.weight * b.weight / both.weight * (a.variance - b.variance) ** 2
    chi_square = max(between + a.slope * a.rise + b.slope * b.rise - both.slope * both.rise, 0.0)
    return Difference(chi_square, math.sqrt(chi_square * (1 / a.information + 1 / b.information)))


def only_offset_differs(a: Trend, b: Trend) -> bool:
    """Whether parallel lines explain the two better than lines that meet at zero variance."""
    if not (a.has_gain and b.has_gain):
        return False
    slopes = (a.slope - b.slope) ** 2 / (1 / a.contrast + 1 / b.contrast)
    zeros = [t.mean - t.variance / t.slope for t in (a, b)]
    errors = [(1 / t.weight + (t.variance / t.slope) ** 2 / t.contrast) / t.slope**2 for t in (a, b)]
    # Four standard errors: a gain that clearly changed is reported as such, whatever the offset did.
    return slopes < min(4**2, (zeros[0] - zeros[1]) ** 2 / sum(errors))
