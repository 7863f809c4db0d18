"""The variance-stabilising transform, and its inverse."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from photoncal import Calibration, CalibrationError
from photoncal.simulate import expose
from support import ROOT

LIGHTS = np.array([0, 0.05, 0.3, 1, 2.5, 10, 80, 1500])


def camera(read_noise=2.0):
    """As `expose` has it, with the read noise in photons."""
    zero = 100 - 2 * read_noise**2
    return Calibration(
        gain=2,
        gain_error=0,
        zero_noise_offset=zero,
        zero_noise_offset_error=0,
        offset=100,
        read_noise=2 * read_noise,
    )


def exact_mean(calibration, light):
    counts, sigmas = np.arange(2 * light + 30).round(), np.linspace(-8, 8, 2001)
    values = calibration.anscombe(100 + 2 * counts[:, None] + calibration.read_noise * sigmas)
    return stats.poisson.pmf(counts, light) @ np.average(values, axis=1, weights=stats.norm.pdf(sigmas))


@pytest.mark.parametrize("light", [5, 50, 5000])
@pytest.mark.parametrize("read_noise", [0, 2, 10])
def test_the_noise_becomes_one(rng, light, read_noise):
    frame = expose(np.full((400, 400), light), rng, read_noise=read_noise)
    assert camera(read_noise).anscombe(frame).std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("read_noise", [0, 0.3, 1, 2, 30])
def test_the_inverse_gives_the_light_back_from_the_mean(read_noise):
    known = camera(read_noise)
    means = np.array([exact_mean(known, light) for light in LIGHTS])
    assert (known.inverse_anscombe(means) - 100) / 2 == pytest.approx(LIGHTS, abs=0.003)
    without = replace(known, offset=None, read_noise=None)
    assert (without.inverse_anscombe(means) - 100) / 2 == pytest.approx(LIGHTS, abs=0.05)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "f4"])
@pytest.mark.parametrize("name", ["anscombe", "inverse_anscombe"])
def test_the_core_agrees_with_numpy(rng, name, dtype):
    stack = rng.uniform(-30 * (dtype[0] != "u"), 250, (2, 70, 602)).astype(dtype)[:, ::-1, ::2]
    convert, out = getattr(camera(0.5), name), np.empty(stack.shape, "f4")
    assert convert(stack, out=out) is out
    assert convert(stack).dtype == "f4"
    np.testing.assert_allclose(out, convert(stack.astype(float)), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("size", [4, 64])
def test_low_values_give_numbers_and_missing_ones_stay_missing(size):
    def converted(convert, values):
        frame = np.tile(np.float32(values), (size, size))
        return convert(frame, out=frame)[0, :4]

    np.testing.assert_allclose(converted(camera().anscombe, [-1e9, 0, np.nan, 93.25]), [0, 0, np.nan, 2])
    np.testing.assert_allclose(
        converted(camera().inverse_anscombe, [-50, 0, np.nan, 1]), [100, 100, np.nan, 100]
    )


def test_numbers_and_masks():
    assert camera().anscombe(93.25) == 2
    assert camera().inverse_anscombe(200) == pytest.approx(92 + 2 * (100**2 - 1 / 8))
    masked = np.ma.masked_array([100, 200], [True, False])
    assert camera().inverse_anscombe(camera().anscombe(masked)).mask.tolist() == [True, False]


def test_dask_stays_lazy(rng):
    dask = pytest.importorskip("dask.array")
    stack = rng.integers(90, 900, (4, 80, 80), dtype="u2")
    lazy = camera().inverse_anscombe(camera().anscombe(dask.from_array(stack, chunks=(1, 80, 80))))
    assert isinstance(lazy, dask.Array)
    assert np.array_equal(lazy.compute(), camera().inverse_anscombe(camera().anscombe(stack)))


@pytest.mark.parametrize("name", ["anscombe", "inverse_anscombe"])
def test_a_negative_gain_is_refused(name):
    with pytest.raises(CalibrationError, match="gain of -2"):
        getattr(replace(camera(), gain=-2), name)([1.0])


def test_the_example_denoises_better_with_it(capsys):
    pytest.importorskip("skimage")
    noisy, plain, stabilised = runpy.run_path(ROOT / "examples" / "denoise.py")["errors"].values()
    assert stabilised < 0.95 * plain < 0.5 * noisy
    assert capsys.readouterr().out.count("RMS error") == 3
