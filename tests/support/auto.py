"""Scenes, and what is expected of a result."""

import functools
import warnings

import pytest

import photoncal
from photoncal.simulate import scene

GAIN = 2.0


@functools.cache
def sample(name="cells", size=512, cutoff=2 / 3):
    return scene(name, size, cutoff=cutoff, seed=3)


def calibrate(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", photoncal.CalibrationWarning)
        return photoncal.calibrate(data, **options)


def codes(result):
    return [finding.code for finding in result.findings]


def assert_right(result, gain=GAIN, within=0.04, code=None):
    assert result.reliable, str(result)
    assert result.gain == pytest.approx(gain, rel=within), str(result)
    assert code is None or code in codes(result), str(result)


def assert_refused(result, code):
    assert not result.reliable, str(result)
    assert code in [finding.code for finding in result.findings if finding.serious], str(result)
