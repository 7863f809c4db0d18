"""The core's weighted line against NumPy's."""

import numpy as np
import pytest

from photoncal._core import LineSums


def test_sums_add_up_from_any_parts(rng):
    x, y, weight = 1e6 + rng.normal(size=30), rng.normal(size=30), rng.uniform(0.1, 10, 30)
    parts = [LineSums.of(x[part], y[part], weight[part]) for part in np.s_[:0, :1, 1:12, 12:]]
    sums = sum(parts, LineSums())
    slope, level = np.polyfit(x - 1e6, y, 1, w=weight**0.5)
    assert (sums.slope, sums.at(1e6)) == pytest.approx((slope, level))
    assert sums.chi2 == pytest.approx(weight @ (y - level - slope * (x - 1e6)) ** 2)


def test_points_without_weight_do_not_count():
    sums = LineSums.of([np.inf, 1, 2], [np.nan, 3, 5], [0, 1, 1])
    assert (sums.slope, sums.at(0), sums.chi2) == (2, 1, 0)


def test_arrays_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="shapes do not match"):
        LineSums.of(np.ones(3), np.ones(2), np.ones(3))
