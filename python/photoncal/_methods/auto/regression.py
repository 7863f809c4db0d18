"""Weighted fits of variance against mean, over the groups of a summary."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Bools, Floats
from photoncal._methods.auto import cells
from photoncal._methods.auto.summary import Groups
from photoncal._methods.regression import OUTLIER_RATIO, regress

# Noise from a few bright pixels scatters less in a band than its share of Σσ⁴ suggests, because such noise
# is common to all frequencies. Measured on simulated spots and filaments.
UNEVEN_SHARE = 0.7
# A given point weighs this many times all others. Much more would cost the fit its digits.
ANCHOR_WEIGHT = 1e3


class Points(NamedTuple):
    """Groups, with brightness measured from `origin` in multiples of `unit`, to keep numbers near one."""

    patches: Floats  # the effective number of independent patches
    mean: Floats
    core_mean: Floats
    core_spread: Floats
    spread: Floats
    change: Floats
    peak: Floats
    sorted_by_mean: Floats  # 1 if an error in a patch's mean can move it to another group, otherwise 0
    power: Floats  # (groups, cells)
    origin: float
    unit: float
    differences: int  # zero for a single frame
    patchiness: float = 0.0  # what uneven read noise adds to the variance of one patch's power
    anchored: bool = False  # one point was given, and every fit is to pass through it

    @property
    def paired(self) -> bool:
        return self.differences > 0

    @property
    def columns(self) -> tuple[Floats, ...]:
        return self[:9]

    @property
    def measured(self) -> Bools:
        """False for a point that was given."""
        return self.peak > -np.inf

    def where(self, chosen: Bools | NDArray[np.intp]) -> "Points":
        return self._with(column[chosen] for column in self.columns)

    def through(self, offset: float, read_variance: float) -> "Points":
        """With a given point in front, through which every fit is to pass."""
        level, variance = (offset - self.origin) / self.unit, read_variance / self.unit**2
        given = (1, level, level, 0, variance, variance, -np.inf, 0, np.full(len(cells.AREA), variance))
        columns = (np.concatenate((np.array([a]), b)) for a, b in zip(given, self.columns, strict=True))
        return self._with(columns)._replace(anchored=True)

    def joined(self, labels: NDArray[np.intp]) -> "Points":
        """With one group for each label from 0 up."""
        members = (labels == np.arange(labels.max() + 1)[:, None]) * self.patches
        patches = members.sum(1)
        shares = members / patches[:, None]
        # The given point's peak is infinite, and would turn every other into NaN.
        joined = self._with(shares @ np.nan_to_num(column, neginf=0) for column in self.columns)
        joined.peak[labels[~self.measured]] = -np.inf
        return joined._replace(patches=patches)

    def from_darkest(self) -> "Points":
        """With the origin at the darkest group that is left."""
        low = float(self.mean[self.measured].min())
        origin = self.origin + low * self.unit
        return self._replace(
            mean=self.mean - low, core_mean=self.core_mean - low, peak=self.peak - low, origin=origin
        )

    def _with(self, columns: Iterable[Floats]) -> "Points":
        fields: list[Any] = [*columns, *self[9:]]
        return Points(*fields)


def as_points(groups: Groups, *, overlap: float, differences: int) -> Points:
    origin = float(groups["mean"][0])
    unit = math.sqrt(groups["power"][:, -1].max()) or 1.0
    mean, core_mean, peak = ((groups[name] - origin) * (1 / unit) for name in ("mean", "core_mean", "peak"))
    *spreads, power = (groups[name] * (1 / unit**2) for name in ("core_spread", "spread", "change", "power"))
    # Consecutive differences share a frame, which correlates their power by 1/4.
    shared = 1.5 - 0.5 / differences if differences else 1.0
    patches = groups["count"] * (1 / (overlap * shared))
    columns: list[Any] = [patches, mean, core_mean, *spreads, peak, np.ones(len(groups)), power]
    return Points._make([*columns, origin, unit, differences, 0.0, False])


class Fit(NamedTuple):
    """``variance = coefficients @ design``: a level, a slope, and perhaps a term for a fixed pattern."""

    coefficients: list[float]
    covariance: Floats
    solver: Floats  # coefficients = solver @ variance, so it fits any other band too
    model: Floats
    design: Floats
    variance: Floats
    weight: Floats  # 1 / squared standard error of `variance`
    scatter: float  # of the band's power in one patch of unit white noise

    @property
    def slope(self) -> float:
        return self.coefficients[1]

    @property
    def slope_error(self) -> float:
        return math.sqrt(abs(self.covariance[1, 1]))

    @property
    def reduced_chi2(self) -> float:
        """(χ² + 3) / (dof + 3), which shrinks it towards 1."""
        residual = self.variance - self.model
        return float(
            ((self.weight * residual) @ residual + 3) / (max(len(residual) - len(self.design), 0) + 3)
        )


def solve(design: Floats, variance: Floats, weight: Floats, scatter: float) -> Fit:
    return Fit(*regress(design, variance, weight), design, variance, weight, scatter)


def weights(points: Points, variance: Floats, model: Floats, slope: float, scatter: float) -> Floats:
    """From the model, not from each group's own variance, which would favour the groups that came out low."""
    model = np.maximum(model, variance * (1 / OUTLIER_RATIO))
    core = np.maximum(model + slope * (points.core_mean - points.mean), 0.5 * model)
    structure = np.maximum(points.core_spread - (0.5 * model if points.paired else model), 0)
    one_photon = slope * slope * cells.MEAN_VARIANCE
    least = scatter * (one_photon**2 + 1e-24) + points.patchiness
    squared_error = scatter * (core * core + (UNEVEN_SHARE * slope * slope) * structure) + least
    return _anchor(points, points.patches / squared_error)


def _anchor(points: Points, weight: Floats) -> Floats:
    if points.anchored:
        weight[~points.measured] = ANCHOR_WEIGHT * weight[points.measured].sum()
    return weight


def fit_model(points: Points, band: Floats, design: Floats, start: Fit | None = None) -> Fit:
    """Reweighted least squares for the mean power in `band`."""
    variance = points.power @ band
    scatter = cells.scatter_of(band)
    fit = start or solve(design, variance, _anchor(points, points.patches / (variance + 0.01) ** 2), scatter)
    for _ in range(1 if start else 2):
        fit = solve(design, variance, weights(points, variance, fit.model, fit.slope, scatter), scatter)
    return fit


def fit_line(points: Points, band: Floats, start: Fit | None = None) -> Fit:
    design = np.empty((2, len(points.mean)))
    design[0] = 1
    design[1] = points.mean
    return fit_model(points, band, design, start)
