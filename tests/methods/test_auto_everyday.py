"""Recordings that the large patches alone cannot answer."""

import math

import numpy as np
import pytest
from scipy import ndimage

from photoncal import Calibrator, calibrate_series
from photoncal._methods.auto.estimate import Fit
from photoncal._methods.auto.scales import averaged
from photoncal._methods.conclude import Line
from photoncal.simulate import expose, scene
from support.auto import GAIN, assert_mostly_right, assert_right, calibrate, codes, sample

RUNS = 5


def record(light, rng, frames=1):
    return np.rint(expose(np.broadcast_to(light, (frames, *light.shape[-2:])), rng)).astype("u2")


def bacteria(rng, frames, size=256):
    """Dark specks in a bright halo, as in phase contrast. They creep across the field."""
    shade = ndimage.binary_dilation(rng.random((size, size)) < 0.002, np.ones((5, 14))).astype(float)
    light = 1500 * (1 - 0.8 * (ndimage.gaussian_filter(shade, 1) - ndimage.gaussian_filter(shade, 8)))
    return np.array([ndimage.shift(light, (0.05 * frame, 0), mode="mirror") for frame in range(frames)])


def nuclei(rng, frames, size=320):
    """Discs with edges as sharp as the pixels, each of which wanders by itself."""
    y, x = np.ogrid[:size, :size]
    paths = rng.uniform(0, size, (25, 2, 1, 1)) + rng.normal(0, 0.7, (frames, 25, 2, 1, 1)).cumsum(0)
    inside = np.clip(18 - np.hypot(y - paths[:, :, 0], x - paths[:, :, 1]), 0, 1)
    return 300 + (rng.uniform(500, 4000, (25, 1, 1)) * inside).max(1)


def volume(rng, blur_along_z):
    """Spots that are undersampled within the planes."""
    emitters = rng.exponential(1, (44, 256, 256)) * (rng.random((44, 256, 256)) < 0.005)
    spots = ndimage.gaussian_filter(emitters * (sample(size=256) > 0.15), (blur_along_z, 0.45, 0.45))[6:-6]
    return 10 + 100 * sample(size=256) + 500 * spots / np.percentile(spots, 99.9)


def in_turns(rng, frames, lamps=2):
    lights = [3000 * sample(size=256, cutoff=1.5), 900 * sample("filaments", 256, 1.5)]
    lights += [light.T[::-1] for light in lights]
    return np.concatenate([record(lights[frame % lamps], rng) for frame in range(frames)])


def test_phase_contrast(rng):
    assert_mostly_right(calibrate(record(bacteria(rng, 6), rng, 6)) for _ in range(RUNS))


def test_cells_that_move(rng):
    results = [calibrate(record(nuclei(rng, 4), rng, 4)) for _ in range(RUNS)]
    assert_mostly_right(results)
    assert not any("correlated_frames" in codes(result) for result in results)


def test_a_mask_of_scattered_pixels(rng):
    assert_right(calibrate(record(800 * sample(size=256), rng, 4), mask=rng.random((256, 256)) > 0.005))


def test_scattered_pixels_that_saturate(rng):
    frames = record(800 * sample(size=256), rng, 4)
    frames[:, rng.random((256, 256)) < 0.005] = 4095
    assert_right(calibrate(frames), code="saturated")


def test_garbled_rows(rng):
    frames = record(500 * (sample(size=200) + 0.3), rng, 40)
    for frame in (11, 12, 13, 25, 26):
        top = rng.integers(175)
        frames[frame, top : top + 25] = rng.integers(0, 4096, (25, 200))
    assert_right(calibrate(frames))


@pytest.mark.parametrize("shape", [(16, 16), (30, 40), (400, 12), (12, 400)])
def test_a_long_movie_of_a_small_region(rng, shape):
    assert_right(calibrate(record(np.linspace(10, 300, shape[0] * shape[1]).reshape(shape), rng, 300)))


def test_the_error_of_a_small_region_with_fine_structure_is_not_overstated(rng):
    scores = []
    for _ in range(300):
        light = ndimage.gaussian_filter(rng.random((16, 16)) ** 8, 2, mode="wrap")
        result = calibrate(record(10 + 300 * (light - light.min()) / np.ptp(light), rng, 100))
        scores.append((result.gain - GAIN) / result.gain_error)
    assert 0.83 < np.sqrt(np.mean(np.square(scores))) < 1.1


@pytest.mark.parametrize("lamps", [2, 3, 4])
def test_lamps_that_take_turns(rng, lamps):
    result = calibrate(in_turns(rng, 4 * lamps, lamps))
    assert_right(result, within=0.02)
    assert result.frames == 4 * lamps


def test_lamps_that_take_turns_in_a_running_estimate_and_a_series(rng):
    frames = in_turns(rng, 140)  # past the second check for averaged frames
    running = Calibrator(frames.shape[1:], frames.dtype)
    for frame in frames:
        running.update(frame)
    assert running.result() == calibrate(frames)
    series = calibrate_series(frames)
    assert series.changes == ()
    assert_right(series.stretches[0].calibration)


def test_a_series_of_moving_cells_has_rows_and_no_change(rng):
    series = calibrate_series(record(nuclei(rng, 30), rng, 30))
    assert series.changes == ()
    assert_right(series.stretches[0].calibration)
    gains = series.rows["gain"][series.rows["reliable"]]
    assert len(gains) > 20
    assert np.median(gains) == pytest.approx(GAIN, rel=0.03)


@pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")
def test_a_change_of_gain_shows_among_moving_cells(rng):
    light = nuclei(rng, 30)
    frames = np.concatenate([expose(light[:15], rng), expose(light[15:], rng, gain=2.6)])
    (change,) = calibrate_series(frames).changes
    assert (change.kind, change.frame) == ("gain", pytest.approx(15, abs=1))


def test_a_volume_that_is_well_sampled_along_z_only(rng):
    planes = record(volume(rng, 2), rng, 32)
    assert_right(calibrate(planes, axes="ZYX"), code="resliced")
    assert not calibrate(planes, axes="TYX", tolerance=0.2).reliable


def test_sections_do_not_hide_a_filter_in_the_planes(rng):
    planes = ndimage.gaussian_filter(expose(volume(rng, 2), rng), (0, 0.6, 0.6))
    assert not calibrate(planes, axes="ZYX").reliable


def test_planes_that_differ_are_no_change_of_gain(rng):
    for _ in range(3):
        result = calibrate(record(volume(rng, 1.3), rng, 32))
        assert not {"gain_changed", "frames_disagree"} & set(codes(result)), str(result)


def test_a_sparse_frame_is_not_blamed_for_detail_that_it_lacks(rng):
    for seed in range(20):
        result = calibrate(record(100 + 100 * scene("spots", 256, cutoff=0.3, seed=seed), rng))
        assert "undersampled" not in codes(result), str(result)


def test_smooth_patches_do_not_hide_a_compressed_range(rng):
    """They are the dim ones, where the gain is higher than its average."""
    for _ in range(RUNS):
        photons = rng.poisson(300 * sample("filaments", 256) + 3)
        result = calibrate(photons / (1 + photons / 500))
        assert not result.reliable or result.gain < 1 - result.gain_error, str(result)


def fit_of(gain, **budget):
    line = Line(gain, gain * math.hypot(*budget.values()), 500, 800, 1)
    return Fit(None, None, line, budget, None, None, None, None)


def test_scales_that_are_limited_by_different_causes_are_averaged():
    both = averaged(fit_of(2, statistics=0.06), fit_of(2.2, fine_detail=0.16 / 2.2))
    assert both.line[:2] == pytest.approx((2 + 0.36 * 0.2, 0.096))  # by the inverse variances


@pytest.mark.parametrize("other", [fit_of(2.1, statistics=0.07), fit_of(3, fine_detail=0.06)])
def test_a_scale_that_shares_the_error_or_disagrees_adds_nothing(other):
    best = fit_of(2, statistics=0.06)
    assert averaged(best, other) is best
