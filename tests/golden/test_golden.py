"""Results stay what they were, far more closely than the methods are accurate."""

import json

import pytest

from golden_cases import CASES, RESULTS, result_of

PINNED = json.loads(RESULTS.read_text())
# The core works in float32, which processors round differently.
ROUNDING = 1e-4


@pytest.mark.parametrize("case", CASES)
def test_the_result_is_the_pinned_one(case):
    expected = {
        name: pytest.approx(value, rel=ROUNDING, abs=1e-9) if isinstance(value, float) else value
        for name, value in PINNED[case].items()
    }
    assert result_of(case) == expected
