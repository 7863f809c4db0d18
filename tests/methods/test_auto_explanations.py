"""The core's model averaging, against the plain formulas."""

import numpy as np
import pytest
from scipy import stats

from photoncal import _core


@pytest.mark.parametrize("terms", [1, 3, 4])
def test_evidence_and_posterior_are_those_of_a_normal_model(rng, terms):
    design, data = rng.normal(size=(12, terms)), rng.normal(size=12)
    odds, mean = rng.random(6), rng.normal(size=(terms, 6))
    spread = rng.random((terms, 6)) * (rng.random((terms, 6)) < 0.7)
    probability, sizes, variances = _core.weigh(design.T @ design, design.T @ data, odds, mean, spread)
    evidence = []
    for each, (centre, prior) in enumerate(zip(mean.T, spread.T**2, strict=True)):
        covariance = np.eye(12) + design * prior @ design.T
        evidence.append(odds[each] * stats.multivariate_normal(design @ centre, covariance).pdf(data))
        response = (design * prior).T @ np.linalg.inv(covariance)
        assert sizes[:, each] == pytest.approx(centre + response @ (data - design @ centre))
        assert variances[:, each] == pytest.approx(prior - np.diag(response @ design) * prior)
    assert probability == pytest.approx(evidence / np.sum(evidence))


def test_the_error_covers_two_explanations_but_not_a_long_shot():
    probability, sizes, lever = np.array([0.49, 0.49, 0.02]), np.array([[0.0, 1, 100]]), np.array([2.0])
    ((mean, variance),) = _core.effects(probability, sizes, 0 * sizes + 0.25, lever, 0.02)
    assert (mean, variance) == pytest.approx((1, 2))


def test_arrays_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="shapes do not match"):
        _core.weigh(np.eye(2), np.ones(2), np.ones(3), np.ones((2, 4)), np.ones((2, 3)))
