"""From one pixel's variance to true counts: the gain for sums, and what the skew of the noise shows."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, stats

import photoncal
from photoncal._core import SKEW_LOW_PASS, PatchKernel
from photoncal.simulate import expose
from support.auto import GAIN, assert_refused, assert_right, calibrate, codes, sample


def recorded(rng, peak=100, frames=6, kernel=(1,), excess=1, axis=-1, light=None):
    """A photo-electron adds GAIN in all, and the read noise comes after the amplifier."""
    pulses = rng.poisson([peak * (sample() if light is None else light)] * frames).astype(float)
    if excess > 1:
        pulses = rng.gamma(pulses / (excess - 1), excess - 1)
    return rng.normal(100 + GAIN * ndimage.convolve1d(pulses, kernel, axis=axis), 2)


def despeckled(image):
    around = (9 * ndimage.uniform_filter(image, 3) - image) / 8
    return np.where(image - around > 2.5 * np.sqrt(2 * np.maximum(around - 92, 2)), around, image)


# Sums of pixels


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("kernel", [(0.9, 0.1), (0.7, 0.3), (1.15, -0.15), (0.8, 0.16, 0.032, 0.008)])
def test_the_summed_gain_counts_the_photons_behind_an_amplifier(rng, kernel, axis):
    frames = recorded(rng, kernel=kernel, axis=axis)
    result = calibrate(frames, offset=100)
    assert_right(result, gain=GAIN * np.sum(np.square(kernel)), code="correlated_noise")
    assert result.summed_gain == pytest.approx(GAIN, abs=min(0.04 * GAIN, 3 * result.summed_gain_error))
    assert result.to_photons(frames, detected=True).mean() == pytest.approx(100 * sample().mean(), rel=0.04)
    effective = result.to_photons(frames)
    assert effective.var(0, ddof=1).mean() == pytest.approx(effective.mean(), rel=0.04)
    assert "Summed gain" in str(result)


@pytest.mark.parametrize("lag", [0.03, 0.1, 0.3])
def test_read_noise_behind_the_amplifier_keeps_its_size(rng, lag):
    frames, gain = recorded(rng, kernel=(1 - lag, lag)), GAIN * ((1 - lag) ** 2 + lag**2)
    for dark in (None, recorded(rng, peak=0)):
        result = calibrate(frames, dark=dark)
        assert_right(result, gain=gain)
        assert result.zero_noise_offset == pytest.approx(
            100 - 4 / gain, abs=3 * result.zero_noise_offset_error
        )
        assert result.zero_noise_offset_error < 1


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_white_noise_has_one_gain(rng, method):
    result = calibrate(recorded(rng), method=method)
    assert result.summed_gain == result.gain
    assert result.gain_error <= result.summed_gain_error < 2 * result.gain_error
    assert "Summed gain" not in str(result)


def test_the_summed_gains_error_covers_amplifiers_of_any_tail(rng):
    misses = []
    for lag in np.linspace(-0.2, 0.4, 40):
        result = calibrate(recorded(rng, frames=1, kernel=(1 - lag) * lag ** np.arange(10)))
        misses += [abs(result.summed_gain - GAIN) / result.summed_gain_error] * result.reliable
    assert len(misses) > 30
    assert np.mean(np.less(misses, 2)) >= 0.85
    assert np.median(misses) > 0.3


@pytest.mark.parametrize("frames", [1, 5])
def test_the_summed_gain_behind_a_slow_one_pole_amplifier(rng, frames):
    kernel = 0.6 * 0.4 ** np.arange(12)
    results = [calibrate(recorded(rng, 40, frames, kernel, excess=1.3)) for _ in range(6)]
    assert all(result.reliable for result in results)
    assert np.mean([result.summed_gain for result in results]) == pytest.approx(1.3 * GAIN, rel=0.04)


@pytest.mark.parametrize("share", [0.003, 0.006])
def test_the_summed_gains_error_allows_for_coupled_pixels(rng, share):
    kernel = [[0, share, 0], [share, 1 - 4 * share, share], [0, share, 0]]
    for _ in range(10):
        charge = ndimage.correlate(rng.poisson(2000 * sample()).astype(float), kernel)
        result = calibrate(rng.normal(100 + GAIN * charge, 16))
        assert abs(result.summed_gain - GAIN) < 3 * result.summed_gain_error < 0.2 * GAIN


# The third cumulant


def skews(summary):
    return summary.arguments()[13]


def high_pass(image):
    return image - ndimage.correlate1d(ndimage.correlate1d(image, SKEW_LOW_PASS, 0), SKEW_LOW_PASS, 1)


def in_blocks(image):
    return image.reshape(2, 32, 3, 32)[:, 3:-3, :, 4:-4]


def test_the_core_takes_one_frames_cumulants(rng):
    frame = 5000 + rng.gamma(4, 3, (64, 96))
    groups = skews(PatchKernel(64, 96, None, np.nan, 2, False).summarise(frame, None))
    high, pixels = in_blocks(high_pass(frame)), in_blocks(frame)
    cross = high * (pixels - pixels.mean((1, 3), keepdims=True))
    assert groups["count"].sum() == 6
    for name, values in {"mean": pixels, "power": high**2, "third": high**3, "cross": cross}.items():
        assert np.average(groups[name], weights=groups["count"]) == pytest.approx(values.mean(), rel=1e-4)


def test_the_core_takes_three_frames_cumulants(rng):
    frames = rng.normal(5000, 50, (64, 96)) + rng.gamma(4, 3, (3, 64, 96))
    kernel = PatchKernel(64, 96, None, np.nan, 2, False)
    groups = skews(kernel.with_skews(kernel.summarise(frames[2], frames[1]), list(frames)))
    for band, values in [(1, [in_blocks(high_pass(frame)) for frame in frames]), (2, frames)]:
        own = groups[groups["band"] == band]
        for name, order in [("power", 2), ("third", 3)]:
            expected = stats.kstat(values - np.mean(values, 0), order, axis=0).mean()
            assert np.average(own[name], weights=own["count"]) == pytest.approx(expected, rel=1e-4)


def test_blocks_avoid_what_the_patches_leave_out(rng):
    frames = rng.gamma(4, 3, (3, 64, 96))
    frames[1:, 5, 5], frames[0, 40, 90] = np.nan, 1e4
    kernel = PatchKernel(64, 96, None, np.nan, 2, False)
    pair = kernel.summarise(frames[2], frames[1])
    assert skews(kernel.summarise(frames[1], None))["count"].sum() == 5
    assert skews(kernel.with_skews(pair, list(frames)))["count"].sum() == 2 * 4
    with pytest.raises(ValueError, match="another shape"):
        kernel.with_skews(pair, [frames[0, :40], *frames[1:]])


# Multiplication


@pytest.mark.parametrize("excess", [1, 4 / 3, 2])
def test_the_excess_noise_of_a_stack(rng, excess):
    result = calibrate(recorded(rng, frames=20, excess=excess))
    assert_right(result, gain=GAIN * excess)
    assert result.excess_noise == pytest.approx(excess, abs=3 * result.excess_noise_error)
    assert result.excess_noise_error < 0.1 * excess
    assert ("photo-electrons" in str(result)) == (excess > 1)
    assert ("WARNING" in result.export("picasso")) == (excess > 1)


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_the_excess_noises_error_covers(rng, frames):
    results = [calibrate(recorded(rng, peak=30, frames=frames, excess=4 / 3)) for _ in range(25)]
    misses = [(each.excess_noise - 4 / 3) / each.excess_noise_error for each in results if each.excess_noise]
    assert len(misses) > 15
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.3


@pytest.mark.parametrize("kernel", [(0.85, 0.15), (1.12, -0.12)])
def test_an_amplifier_is_no_multiplication(rng, kernel):
    result = calibrate(recorded(rng, frames=20, kernel=kernel))
    assert result.excess_noise == pytest.approx(1, abs=0.1)


def test_an_evenly_lit_counter_needs_no_contrast(rng):
    result = calibrate(rng.poisson(2.0, (512, 512)).astype("u1"))
    assert "photon_counter" in codes(result)
    assert result.excess_noise == pytest.approx(1, abs=0.12)


def test_a_flickering_light_is_no_multiplication(rng):
    result = calibrate(expose(100 * sample() * rng.normal(1, 0.05, (20, 1, 1)), rng))
    assert result.excess_noise == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("peak", "size"), [(20_000, 512), (100, 128)])
def test_bright_or_small_images_cannot_tell(rng, peak, size):
    result = calibrate(expose(peak * sample(size=size), rng))
    assert (result.excess_noise, result.excess_noise_error) == (None, None)


def test_running_estimates_and_series_have_it_too(rng):
    frames = recorded(rng, frames=20, excess=2, light=sample(size=256))
    calibrator = photoncal.Calibrator((256, 256), frames.dtype)
    for frame in frames:
        calibrator.update(frame)
    expected = pytest.approx(calibrate(frames).excess_noise, rel=1e-6)
    assert calibrator.result().excess_noise == expected
    assert photoncal.calibrate_series(frames).calibration.excess_noise == expected


# Noise that no photons have


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda frames: frames.max(0), "maximum projection"),
        (lambda frames: frames.min(0), "minimum projection"),
        (lambda frames: despeckled(frames[0]), "despeckling"),
    ],
)
def test_processing_that_leaves_white_noise_is_refused(rng, make, cause):
    results = [calibrate(make(expose(np.array([500 * sample()] * 10), rng))) for _ in range(3)]
    assert not any(result.reliable for result in results)
    result = next(result for result in results if "skewed_noise" in codes(result))
    assert_refused(result, "skewed_noise")
    assert cause in str(result.findings)
    assert result.excess_noise is None


@pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")
def test_a_projected_time_lapse_is_refused_row_by_row(rng):
    frames = expose(np.broadcast_to(300 * sample(size=256), (14, 6, 256, 256)), rng).max(1)
    series = photoncal.calibrate_series(frames)
    assert_refused(series.calibration, "skewed_noise")
    assert not series.rows["reliable"][1:].any()


@pytest.mark.parametrize("cutoff", [0.5, 0.9])
@pytest.mark.parametrize("name", ["spots", "filaments", "star"])
def test_a_samples_own_skew_is_no_fault(rng, name, cutoff):
    for peak in (30, 1000, 30_000):
        result = calibrate(expose(peak * sample(name, cutoff=cutoff), rng))
        assert "skewed_noise" not in codes(result)
        assert result.excess_noise is None or result.excess_noise < 1 + 3 * result.excess_noise_error


def test_fine_detail_under_flickering_light_is_no_fault(rng):
    light = np.multiply.outer([3000, 3120, 2910], sample("filaments", 256, 0.9))
    assert not any("skewed_noise" in codes(calibrate(expose(light, rng))) for _ in range(20))


def test_cosmic_rays_are_not_the_noises_skew(rng):
    frames = expose(np.array([500 * sample()] * 15), rng)
    showers = itertools.product((1e-4, 2e-4, 3e-4), (600, 1200))
    results = [calibrate(frames + height * (rng.random(frames.shape) < rate)) for rate, height in showers]
    assert not any("skewed_noise" in codes(result) for result in results)
    # Only a result that is otherwise sound gets that finding.
    assert sum(result.reliable for result in results) >= 4


def test_coarse_grey_steps_in_the_dark_are_not_the_noises_skew(rng):
    light = np.array([1700 * sample("star")] * 15)
    for gain in (0.1, 0.13, 0.16):
        assert_right(calibrate(np.rint(expose(light, rng, gain=gain, offset=20, read_noise=1.5))), gain=gain)


def test_a_simulators_symmetric_noise_has_a_true_gain(rng):
    light = np.array([100 * sample() + 4] * 12)
    result = calibrate(GAIN * rng.normal(light, np.sqrt(light)))
    assert_right(result)
    assert result.excess_noise is None
