"""Weighted fits of variance against mean, over the groups of a summary."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._auto import cells
from photoncal._auto.summary import CHANGE, CORE_MEAN, CORE_SPREAD, COUNT, MEAN, PEAK, POWER, SPREAD
from photoncal._evidence import Bools, Floats

# A group this far above the model is weighted by its own variance, so that it cannot drag the fit.
OUTLIER_RATIO = 3.0
# Noise from a few bright pixels scatters less in a band than its share of Σσ⁴ suggests, because such noise
# is common to all frequencies. Measured on simulated spots and filaments.
UNEVEN_SHARE = 0.7


class Points(NamedTuple):
    """Groups, with brightness measured from `origin` in multiples of `unit`, to keep numbers near one."""

    patches: Floats  # as many independent ones
    mean: Floats
    core_mean: Floats
    core_spread: Floats
    spread: Floats
    change: Floats
    peak: Floats
    power: Floats  # (groups, cells)
    origin: float
    unit: float
    paired: bool

    def where(self, chosen: Bools | NDArray[np.intp]) -> "Points":
        return self._make([*(column[chosen] for column in self[:8]), *self[8:]])  # type: ignore[index]


def as_points(groups: Floats, *, overlap: float, differences: int) -> Points:
    origin = float(groups[0, MEAN])
    unit = math.sqrt(groups[:, -1].max()) or 1.0
    scaled = groups * (1 / unit**2)
    mean, core_mean, peak = (groups.T[[MEAN, CORE_MEAN, PEAK]] - origin) * (1 / unit)
    # Consecutive differences share a frame, which correlates their power by 1/4.
    shared = 1.5 - 0.5 / differences if differences else 1.0
    patches = groups[:, COUNT] * (1 / (overlap * shared))
    spreads = scaled[:, CORE_SPREAD], scaled[:, SPREAD], scaled[:, CHANGE]
    return Points(patches, mean, core_mean, *spreads, peak, scaled[:, POWER:], origin, unit, differences > 0)


class Fit(NamedTuple):
    """``variance = coefficients @ design``: a level, a slope, and perhaps a term for a fixed pattern."""

    coefficients: list[float]
    covariance: Floats
    solver: Floats  # coefficients = solver @ variance, so it fits any other band too
    design: Floats
    variance: Floats
    model: Floats
    weight: Floats  # 1 / squared standard error of `variance`

    @property
    def slope(self) -> float:
        return self.coefficients[1]

    @property
    def misfit(self) -> float:
        """χ² for each degree of freedom, starting from a few that fit as expected."""
        residual = self.variance - self.model
        return float(
            ((self.weight * residual) @ residual + 3) / (max(len(residual) - len(self.design), 0) + 3)
        )


def solve(design: Floats, variance: Floats, weight: Floats) -> Fit:
    weighted = design * weight
    normal = weighted @ design.T
    # A column without spread gets a huge error instead of an exception.
    normal.flat[:: len(normal) + 1] = normal.diagonal() * (1 + 1e-13) + 1e-30
    covariance = np.linalg.inv(normal)
    solver = covariance @ weighted
    coefficients = solver @ variance
    return Fit(coefficients.tolist(), covariance, solver, design, variance, coefficients @ design, weight)


def weights(points: Points, variance: Floats, model: Floats, slope: float, scatter: float) -> Floats:
    """From the model, not from each group's own variance, which would favour the groups that came out low."""
    model = np.maximum(model, variance * (1 / OUTLIER_RATIO))
    core = np.maximum(model + slope * (points.core_mean - points.mean), 0.5 * model)
    structure = np.maximum(points.core_spread - (0.5 * model if points.paired else model), 0)
    one_photon = slope * slope * cells.MEAN_VARIANCE
    return points.patches / (
        scatter * (core * core + (UNEVEN_SHARE * slope * slope) * structure + (one_photon**2 + 1e-24))
    )


def fit_model(points: Points, band: Floats, design: Floats, start: Fit | None = None) -> Fit:
    """Reweighted least squares for the mean power in `band`."""
    variance = points.power @ band
    scatter = cells.scatter_of(band)
    fit = start or solve(design, variance, points.patches / (variance + 0.01) ** 2)
    for _ in range(1 if start else 2):
        fit = solve(design, variance, weights(points, variance, fit.model, fit.slope, scatter))
    return fit


def fit_line(points: Points, band: Floats, start: Fit | None = None) -> Fit:
    design = np.empty((2, len(points.mean)))
    design[0] = 1
    design[1] = points.mean
    return fit_model(points, band, design, start)
