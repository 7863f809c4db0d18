"""Scenes, and what is expected of a result."""

import functools
import statistics
import warnings

import numpy as np
import pytest

import photoncal
from photoncal.simulate import scene

GAIN = 2.0


@functools.cache
def sample(name="cells", size=512, cutoff=2 / 3):
    return scene(name, size, cutoff=cutoff, seed=3)


def dual_gain(photons, rng, frames=1):
    """From 800 photons on, a converter with steps of 12 photons and a read noise of 12 takes over."""
    counts = rng.poisson(photons, (frames, *photons.shape))
    fine, coarse = (counts + rng.normal(0, noise, counts.shape) for noise in (1.5, 12))
    return np.rint(GAIN * np.where(fine < 800, fine, 12 * np.rint(coarse / 12)) + 100).astype("u2").squeeze()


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


def assert_mostly_right(results, gain=GAIN):
    """For dim images, of which a few bend by chance as texture would make them, and are refused."""
    results = list(results)
    trusted = [result for result in results if result.reliable]
    assert len(trusted) >= 0.8 * len(results)
    assert statistics.fmean(result.gain for result in trusted) == pytest.approx(gain, rel=0.035)
    assert all(abs(result.gain - gain) < max(0.04 * gain, 3 * result.gain_error) for result in trusted)


def assert_refused(result, code):
    assert not result.reliable, str(result)
    assert code in [finding.code for finding in result.findings if finding.serious], str(result)
