"""The shared least squares against NumPy's."""

import functools

import numpy as np
import pytest

from photoncal._methods.regression import NO_POINTS, LineSums, regress


@pytest.mark.parametrize("terms", [1, 2, 3])
def test_regress(rng, terms):
    design = rng.normal(size=(terms, 20)) * np.logspace(0, 4, terms)[:, None]
    values, weight = rng.normal(size=20), rng.uniform(0.1, 10, 20)
    fit = regress(design, values, weight)
    expected = np.linalg.lstsq((design * weight**0.5).T, values * weight**0.5)[0]
    np.testing.assert_allclose(fit.coefficients, expected, rtol=1e-9)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(design * weight @ design.T), rtol=1e-9)


def test_line_sums_join_in_any_parts(rng):
    x, y, weight = 1e6 + rng.normal(size=30), rng.normal(size=30), rng.uniform(0.1, 10, 30)
    parts = [LineSums.of(x[part], y[part], weight[part]) for part in np.s_[:1, 1:12, 12:]]
    sums = functools.reduce(LineSums.join, parts, NO_POINTS)
    slope, level = np.polyfit(x - 1e6, y, 1, w=weight**0.5)
    assert (sums.slope, sums.at(1e6)) == pytest.approx((slope, level))
    assert sums.yy - sums.explained == pytest.approx(weight @ (y - level - slope * (x - 1e6)) ** 2)
