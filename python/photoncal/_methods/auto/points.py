"""A summary's groups as points of variance against mean, and the straight line through them."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Bools, Floats
from photoncal._core import PatchSummary
from photoncal._methods.auto import cells, priors
from photoncal._methods.regression import OUTLIER_RATIO, regress

# A given point weighs at most this many times all others. Much more would cost the fit its digits.
MAX_ANCHOR_WEIGHT = 1e3
# The smoothest part of the image, by weight, in which the noise is least mixed with the sample.
QUIET_SHARE = 0.25
_COLUMNS = 11


class Points(NamedTuple):
    """Groups, with brightness measured from `origin` in multiples of `unit`, to keep numbers near one."""

    patches: Floats  # the effective number of independent patches
    mean: Floats
    core_mean: Floats
    peak: Floats
    core_spread: Floats
    spread: Floats
    change: Floats
    power: Floats  # (groups, cells)
    floor_share: Floats
    sorted_by_mean: Floats  # 1 if an error in a patch's mean can move it to another group, otherwise 0
    model_variance: Floats  # the square of how far a group may lie off the line, however many patches it has
    origin: float
    unit: float
    differences: int  # zero for a single frame
    geometry: cells.Geometry

    @classmethod
    def of(cls, summary: PatchSummary, geometry: cells.Geometry) -> "Points":
        groups, differences = summary.groups, summary.differences
        origin, unit = float(groups["mean"][0]), math.sqrt(groups["power"][:, -1].max()) or 1.0
        # Consecutive differences share a frame, which correlates their power by 1/4.
        shared = 1.5 - 0.5 / differences if differences else 1.0
        columns: list[Any] = [
            groups["count"] * (1 / (geometry.overlap * shared)),
            *((groups[name] - origin) * (1 / unit) for name in ("mean", "core_mean", "peak")),
            *(groups[name] * (1 / unit**2) for name in ("core_spread", "spread", "change", "power")),
            groups["floor_share"],
            np.ones(len(groups)),
            np.zeros(len(groups)),
        ]
        return cls._make([*columns, origin, unit, differences, geometry])

    @property
    def paired(self) -> bool:
        return self.differences > 0

    @property
    def anchored(self) -> bool:
        """Whether the first point was given, and not measured."""
        return bool(self.peak[0] == -math.inf)

    @property
    def measured(self) -> Bools:
        return self.peak > -math.inf

    def level_of(self, adu: float) -> float:
        return (adu - self.origin) / self.unit

    def darkest_variance(self, line: "LineFit") -> float:
        """On the line, at the darkest group that was measured."""
        return max(float(line.model[self.measured].min()), 0)

    def squared_signal(self, line: "LineFit", level: float, slope: float) -> Floats:
        """The mean square of the signal above that line's zero, less the part that is the noise in `line`."""
        # Without a rising line there is no offset to square from, and any origin shows a bend.
        above = self.mean - min(max(-level / slope, -1e4) if slope > 0 else 0.0, self.mean.min())
        square: Floats = above * above + self.spread - (0.5 * line.model if self.paired else line.variance)
        return square

    def spectrum(self, line: "LineFit") -> tuple[Floats, Floats]:
        """Of all groups, relative to the line; and each cell's relative standard error."""
        level, information = self._pooled(line, self.measured)
        return level, np.sqrt(self.geometry.covariance.diagonal() / information)

    def quiet_spectrum(self, line: "LineFit") -> tuple[Floats, float]:
        """Of the smoothest groups, likewise; and the number of even patches that it is worth."""
        order = (self.spread / line.noise).argsort()
        information = (line.noise**2 / line.chance * self.measured)[order]
        chosen = np.zeros(len(order), bool)
        chosen[order] = information.cumsum() - information <= QUIET_SHARE * information.sum()
        return self._pooled(line, chosen & self.measured)

    def _pooled(self, line: "LineFit", chosen: Bools) -> tuple[Floats, float]:
        weight = chosen * line.noise / line.chance
        total = abs(float(weight @ line.variance)) + 1e-30
        return weight @ self.power / total, total * line.scatter

    def where(self, chosen: Bools) -> "Points":
        return self._with(column[chosen] for column in self._columns)

    def through(self, offset: float, variance: float, error: float) -> "Points":
        """With a given point in front: the variance at an offset and its error, in ADU²."""
        level, variance, error = self.level_of(offset), variance / self.unit**2, error / self.unit**2
        power = np.full(len(cells.AREA), variance)
        given: tuple[Any, ...] = (1e12, level, level, -math.inf, 0, variance, variance, power, 0, 0, error**2)
        return self._with(np.concatenate(([a], b)) for a, b in zip(given, self._columns, strict=True))

    def joined(self, labels: NDArray[np.intp]) -> "Points":
        """With one group for each label from 0 up. It must not be anchored."""
        members = (labels == np.arange(labels.max() + 1)[:, None]) * self.patches
        patches = members.sum(1)
        joined = self._with(members / patches[:, None] @ column for column in self._columns)
        return joined._replace(
            patches=patches, sorted_by_mean=(np.bincount(labels) == 1) * joined.sorted_by_mean
        )

    def less_certain(self, variance: Floats) -> "Points":
        return self._replace(model_variance=self.model_variance + variance)

    @property
    def _columns(self) -> tuple[Any, ...]:
        return self[:_COLUMNS]

    def _with(self, columns: Iterable[Floats]) -> "Points":
        return Points._make([*columns, *self[_COLUMNS:]])


class LineFit(NamedTuple):
    """``variance = level + slope * mean``."""

    level: float
    slope: float
    covariance: Floats
    solver: Floats  # (level, slope) = solver @ variance, so it fits any other band or term too
    design: Floats
    variance: Floats  # of each group, in the band
    model: Floats
    noise: Floats  # the model, kept positive and near any group that lies far above it
    weight: Floats  # 1 / squared standard error of `variance`
    chance: Floats  # the squared error that is due to chance alone
    scatter: float  # of the band's power in one patch of unit white noise

    @property
    def slope_error(self) -> float:
        return math.sqrt(abs(self.covariance[1, 1]))

    @property
    def safe_slope(self) -> float:
        """For use as a scale: no nearer to zero than its error."""
        return math.copysign(max(abs(self.slope), self.slope_error), self.slope)

    def residual(self, values: Floats) -> Floats:
        """What a line in the mean leaves of these values, or of each row of them."""
        rest: Floats = values - values @ self.solver.T @ self.design
        return rest

    def further_term(self, term: Floats) -> tuple[Floats, float, float]:
        """If it were fitted too: what the line leaves of it, its size, and that size's inverse variance."""
        rest = self.residual(term)
        weighted = self.weight * rest
        information = float(weighted @ rest) + 1e-30
        return rest, float(weighted @ (self.variance - self.model)) / information, information

    def reduced_chi2(self, residual: Floats, terms: int = 2) -> float:
        """(χ² + 3) / (dof + 3), which shrinks it towards 1."""
        return float(((self.weight * residual) @ residual + 3) / (max(len(residual) - terms, 0) + 3))


def fit_line(points: Points, band: Floats, expected: Floats | None = None, slope: float = 0.0) -> LineFit:
    """Reweighted least squares for the power in `band`. `expected` variances and a slope save two rounds."""
    variance, scatter = points.power @ band, points.geometry.scatter_of(band)
    design = np.ones((2, len(variance)))
    design[1] = points.mean
    if expected is None:
        weight = _capped(points, points.patches / (abs(variance) + 0.01) ** 2)
        (_, slope), _, _, expected = regress(design, variance, weight)
        weight = _capped(
            points, 1 / (_chance(points, variance, expected, slope) * scatter + points.model_variance)
        )
        (_, slope), _, _, expected = regress(design, variance, weight)
    chance = _chance(points, variance, expected, slope) * scatter
    weight = _capped(points, 1 / (chance + points.model_variance))
    (level, slope), covariance, solver, model = regress(design, variance, weight)
    noise = np.maximum(model, np.abs(variance) * 0.5) + 1e-30
    return LineFit(level, slope, covariance, solver, design, variance, model, noise, weight, chance, scatter)


def _chance(points: Points, variance: Floats, model: Floats, slope: float) -> Floats:
    """From the model, not from each group's own variance, which would favour the groups that came out low."""
    model = np.maximum(model, variance * (1 / OUTLIER_RATIO))
    core = np.maximum(model + slope * (points.core_mean - points.mean), 0.5 * model)
    structure = np.maximum(points.core_spread - (0.5 * model if points.paired else model), 0)
    photons = priors.UNEVEN_SHARE * structure + priors.PULSE_SCATTER * model
    squared: Floats = (
        core * core + slope * slope * photons + ((priors.MIN_PHOTONS * slope * slope) ** 2 + 1e-24)
    )
    return squared / points.patches


def _capped(points: Points, weight: Floats) -> Floats:
    if points.anchored:
        weight[0] = min(weight[0], MAX_ANCHOR_WEIGHT * weight[1:].sum())
    return weight
