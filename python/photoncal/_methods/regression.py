"""Weighted least squares: `regress` for points at hand, and `LineSums` for points that keep coming."""

from typing import NamedTuple

import numpy as np

from photoncal._base import Floats

# A term that the others explain to within this share of its square gets a huge error, not an exception.
MIN_INDEPENDENCE = 1e-13


class Regression(NamedTuple):
    coefficients: list[float]
    covariance: Floats  # of the coefficients, if the weights are inverse variances
    solver: Floats  # coefficients = solver @ values, so it fits any other values too
    model: Floats


def regress(design: Floats, values: Floats, weight: Floats) -> Regression:
    """Fit ``values = coefficients @ design``. Each row of `design` is a term, scaled to be of order one."""
    weighted = design * weight
    covariance = np.array(_inverse((weighted @ design.T).tolist()))
    solver = covariance @ weighted
    coefficients = solver @ values
    return Regression(coefficients.tolist(), covariance, solver, coefficients @ design)


def _inverse(matrix: list[list[float]]) -> list[list[float]]:
    """Of a symmetric matrix of up to three rows. Written out, it is several times quicker than LAPACK."""
    a = matrix[0][0] + 1e-30
    if len(matrix) == 1:
        return [[1 / a]]
    b, d = matrix[1][:2]
    rest = 1 / max(d - b * b / a, MIN_INDEPENDENCE * d, 1e-30)
    p, q, r = 1 / a + b / a * b / a * rest, -b / a * rest, rest
    if len(matrix) == 2:
        return [[p, q], [q, r]]
    c, e, f = matrix[2]
    u, v = p * c + q * e, q * c + r * e
    last = 1 / max(f - u * c - v * e, MIN_INDEPENDENCE * f, 1e-30)
    return [
        [p + u * u * last, q + u * v * last, -u * last],
        [q + u * v * last, r + v * v * last, -v * last],
        [-u * last, -v * last, last],
    ]


class LineSums(NamedTuple):
    """All that a straight line needs of some points: their weight, centre and sums of products about it."""

    weight: float = 0.0
    x: float = 0.0
    y: float = 0.0
    xx: float = 0.0
    xy: float = 0.0
    yy: float = 0.0

    @classmethod
    def of(cls, x: Floats, y: Floats, weight: Floats) -> "LineSums":
        total = float(weight.sum())
        centre_x, centre_y = float(weight @ x) / total, float(weight @ y) / total
        apart = np.array([x - centre_x, y - centre_y])
        (xx, xy), (_, yy) = ((apart * weight) @ apart.T).tolist()
        return cls(total, centre_x, centre_y, xx, xy, yy)

    @property
    def slope(self) -> float:
        return self.xy / self.xx if self.xx > 0 else 0.0

    @property
    def explained(self) -> float:
        """The part of `yy` that the slope accounts for."""
        return self.slope * self.xy

    def at(self, x: float) -> float:
        return self.y + self.slope * (x - self.x)

    def join(self, other: "LineSums") -> "LineSums":
        weight = self.weight + other.weight
        if weight == 0:
            return self
        share = other.weight / weight
        dx, dy, between = other.x - self.x, other.y - self.y, self.weight * share
        return LineSums(
            weight,
            self.x + share * dx,
            self.y + share * dy,
            self.xx + other.xx + between * dx * dx,
            self.xy + other.xy + between * dx * dy,
            self.yy + other.yy + between * dy * dy,
        )


NO_POINTS = LineSums()
