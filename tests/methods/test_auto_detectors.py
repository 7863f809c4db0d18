"""What real detectors do, as simulations: each gives the right gain, or is refused with its true cause."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import ndimage

import photoncal
from photoncal._base.options import check_options
from photoncal._running.stack import calibrate_stack
from photoncal.simulate import expose
from support.auto import GAIN, assert_refused, assert_right, calibrate, codes, sample


def rounded(data, dtype="u2"):
    return np.rint(data).astype(dtype)


def assert_not_wrong(results, gain):
    for result in results:
        assert not result.reliable or abs(result.gain - gain) < max(0.05 * gain, 3 * result.gain_error), str(
            result
        )


def amplified(photons, rng, leak):
    kernel = np.array([leak, 1, 0]) / math.hypot(1, leak)
    return GAIN * (photons + ndimage.correlate1d(rng.poisson(photons) - photons, kernel, axis=-1))


# Causes that look alike in the spectrum


@pytest.mark.parametrize(("cutoff", "jitter"), [(0.9, 0.3), (1.2, 0.3), (1.2, 0), (1.5, 0)])
def test_an_amplifier_with_jitter_or_aliasing(rng, cutoff, jitter):
    light = 60 * sample("filaments", cutoff=cutoff) + 0.3
    moved = (light + rng.normal(0, jitter, (512, 1)) * np.gradient(light, axis=1) for _ in range(6))
    assert_not_wrong([calibrate(amplified(np.maximum(each, 0), rng, 0.06)) for each in moved], GAIN)


def test_an_amplifier_that_overshoots(rng):
    result = calibrate(amplified(100 * sample() + 2, rng, -0.15))
    assert_right(result, within=0.03, code="correlated_noise")
    assert "overshoots" in str(result.findings)


def test_emitters_that_blink_between_lines(rng):
    lines = ndimage.gaussian_filter1d(rng.normal(size=(512, 512)), 0.8, axis=1)
    light = 15 * sample("filaments", cutoff=0.5) * np.maximum(1 + 0.2 * lines / lines.std(), 0)
    assert_right(calibrate(rng.poisson(light).astype("u1")), gain=1, within=0.03)


def test_coloured_read_noise_spares_the_gain(rng):
    light = np.array([3000 * np.maximum(sample("filaments", cutoff=0.45) - 0.25, 0) + 10] * 5)
    read = 7 * ndimage.correlate1d(rng.normal(size=light.shape), [-0.05, 1, 0], axis=-1)
    assert_right(calibrate(rng.poisson(light) + 200 + read), gain=1, within=0.03)


def test_a_spectrum_that_no_explanation_fits(rng):
    assert_not_wrong([calibrate(expose(1e4 * sample("star", cutoff=1.6), rng)) for _ in range(10)], GAIN)


# What the curve cannot rule out


def test_unresolved_texture(rng):
    light = 25 * sample(size=256, cutoff=0.5) + 5
    textured = (light * rng.normal(1, 0.05, light.shape) for _ in range(60))
    results = [calibrate(expose(each, rng, read_noise=0.5)) for each in textured]
    assert np.mean([r.reliable and abs(r.gain - GAIN) > 3 * r.gain_error for r in results]) <= 0.05


def test_a_pattern_on_a_bright_shaded_frame(rng):
    light = np.linspace(5600, 8600, 1024)[:, None] * rng.normal(1, 0.0043, (1024, 1024))
    assert_refused(calibrate(rounded(expose(light, rng, gain=0.157, read_noise=7))), "fixed_pattern")


def test_a_pattern_spoils_one_flat_but_not_two(rng):
    light, dark = 25000 * rng.normal(1, 0.01, (256, 256)), expose(np.zeros((3, 256, 256)), rng)
    flats = expose(np.array([light, light]), rng)
    one, two = calibrate(flats[0], dark=dark), calibrate(flats, dark=dark)
    assert_refused(one, "fixed_pattern")
    assert_right(two, within=0.02)
    assert codes(two) == []


def test_a_slope_far_from_the_offset_allows_for_a_bend(rng):
    shading = np.linspace(0.88, 1, 512)[:, None] * np.ones(512)
    counts = np.array([rng.poisson(level * shading) for level in (19000, 25000, 26000)])
    result = calibrate(0.7 * counts * (1 + 0.05 * counts / 25000) + 2658)
    assert result.error_budget["narrow_range"] > 0.03 * result.gain
    assert_not_wrong([result], 0.8)


def test_one_dark_frame_may_be_an_average(rng):
    flats, darks = rounded(expose(np.full((4, 256, 256), 10.0), rng)), expose(np.zeros((30, 256, 256)), rng)
    averaged = calibrate(flats, dark=rounded(darks.mean(0)))
    assert_refused(averaged, "low_contrast")
    assert "several raw dark frames" in averaged.findings[-1].message
    assert_right(calibrate(flats, dark=rounded(darks[:2])), within=0.02)


def test_a_concave_photomultiplier_is_no_full_well(rng):
    for _ in range(5):
        counts = rng.poisson(500 * sample())
        assert_refused(
            calibrate(GAIN * counts / (1 + 0.4 * counts / 500) + rng.normal(100, 2, counts.shape)),
            "nonlinear",
        )


def test_a_stretched_curve_is_no_pattern(rng):
    assert_refused(calibrate(expose(1000 * sample(), rng) ** 1.5), "nonlinear")


def test_a_wide_range_of_bright_levels_is_no_reason_for_doubt(rng):
    assert_right(calibrate(expose(1e5 * (0.08 + sample()), rng)), within=0.03)


# Zeros, gaps and grey levels


def test_dark_noise_that_touches_zero(rng):
    light = np.array([12 * np.maximum(sample(size=256, cutoff=0.5) - 0.4, 0) + 0.002] * 7)
    frames = rounded(np.clip(7.5 * rng.poisson(light) + rng.normal(0.8, 0.45, light.shape), 0, 255), "u1")
    assert_right(calibrate(frames), gain=7.5, within=0.05, code="clipped_low")


def test_the_true_zeros_of_a_photomultiplier(rng):
    assert_right(
        calibrate(rounded(rng.gamma(4 * rng.poisson(20 * sample()) + 1e-9), "u1")), gain=5, within=0.02
    )


def test_a_photomultiplier_clipped_at_its_dark_level(rng):
    pulses = rng.gamma(3 * rng.poisson([6 * sample() + 0.1] * 4) + 1e-9, 100)
    result = calibrate(rounded(np.maximum(pulses + rng.normal(0, 15, pulses.shape), 0)))
    assert_right(result, gain=400, within=0.03, code="clipped_low")


@pytest.mark.parametrize(("marker", "dtype"), [(-1, "i4"), (-2, "i2"), (-1, "f4"), (2**32 - 1, "u4")])
@pytest.mark.parametrize("level", [0.1, 10])
def test_a_counter_with_markers_in_its_gaps(rng, level, marker, dtype):
    counts = rng.poisson(level * np.linspace(1, 10, 487), (619, 487)).astype(dtype)
    counts[195:212] = counts[407:424] = marker
    result = calibrate(counts)
    assert (result.gain, result.zero_noise_offset, result.reliable) == (1, 0, True)
    assert codes(result) == ["excluded", "photon_counter"]


@pytest.mark.parametrize("gain", [0.85, 1.0, 1.15])
def test_a_camera_is_not_taken_for_a_counter(rng, gain):
    result = calibrate(rounded(expose(100 * sample(), rng, gain=gain, offset=100, read_noise=2)))
    assert_right(result, gain, within=0.03)
    assert "photon_counter" not in codes(result)


@pytest.mark.parametrize("gain", [1.06, 1.15, 1.3])
def test_a_camera_whose_variance_crosses_its_mean_is_no_counter(rng, gain):
    light = 5000 * sample("portrait")
    offset = gain * (gain - 1) * np.quantile(light, 0.1) + 4 * gain**2
    for _ in range(5):
        result = calibrate(rounded(expose(light, rng, gain=gain, offset=offset)))
        assert_right(result, gain, within=0.03)
        assert "photon_counter" not in codes(result)


@pytest.mark.parametrize("step", [1, 2, 40])
def test_a_counter_is_exact(rng, step):
    result = calibrate(step * rng.poisson(30 * sample(size=256)).astype("u2"))
    assert (result.gain, result.zero_noise_offset, result.reliable) == (step, 0, True)
    assert result.gain_error < 0.005 * step


def test_a_counter_without_zeros_keeps_the_error_of_the_measured_line(rng):
    counts = rng.poisson(200 + 2000 * sample()).astype("u2")
    result, shifted = calibrate(counts), calibrate(counts + 100)
    assert (result.gain, codes(result), codes(shifted)) == (1, ["photon_counter"], [])
    assert result.gain_error >= 0.99 * shifted.gain_error


def test_the_header_rules_out_a_counter(rng):
    counts = rng.poisson(30 * sample(size=256)).astype("u2")
    result = calibrate_stack(counts, dataclasses.replace(check_options(), integrating=True))
    assert_right(result, gain=1, within=0.05)
    assert "photon_counter" not in codes(result)


@pytest.mark.parametrize("gain", [0.2, 0.01])
def test_one_verdict_in_any_pixel_type(rng, gain):
    coarse = rounded(expose(300 * sample(), rng, gain=gain, offset=10, read_noise=2 * gain), "u1")
    first, *others = (calibrate(coarse.astype(dtype)) for dtype in ("u1", "f4", "i8", "f8"))
    assert first.reliable == (gain == 0.2)
    for other, factor in zip([*others, calibrate(coarse.astype("u2") * 16)], (1, 1, 1, 16), strict=True):
        assert codes(other) == codes(first)
        assert other.gain == pytest.approx(factor * first.gain, rel=1e-3)


@pytest.mark.parametrize("rows", [8, 16, 31])
def test_strips(rng, rows):
    light = 1000 * np.hstack([sample()[top : top + rows] for top in (100, 200, 300, 400)])
    results = [calibrate(rounded(expose(np.array([light] * 10), rng))) for _ in range(30)]
    assert all(result.reliable for result in results)
    assert 0.5 < np.sqrt(np.mean([((r.gain - GAIN) / r.gain_error) ** 2 for r in results])) < 1.4


# Settings that change


def switched(light, gains, rng):
    return np.array([rounded(expose(light, rng, gain=gain)) for gain in gains])


@pytest.mark.parametrize("side", [40, 256])
def test_a_step_of_gain_in_even_light(rng, side):
    frames = switched(np.full((side, side), 300.0), np.repeat([2, 2.5], 5000 // side), rng)
    assert_refused(calibrate(frames), "gain_changed")
    calibrator = photoncal.Calibrator(frames.shape[1:], frames.dtype)
    for frame in frames:
        calibrator.update(frame)
    assert not calibrator.result().reliable


def test_two_levels_of_even_light_need_dark_frames(rng):
    frames = expose(np.repeat([100.0, 1000], 10)[:, None, None] * np.ones((128, 128)), rng)
    assert_refused(calibrate(frames), "gain_changed")
    assert_right(calibrate(frames, dark=expose(np.zeros((2, 128, 128)), rng)), within=0.02)


def test_two_gains_in_turn(rng):
    assert not calibrate(switched(1000 * sample(size=256), [2, 2, 4, 4] * 6, rng)).reliable


def test_a_ramp_of_gain_is_no_change_of_offset(rng):
    with pytest.warns(photoncal.CalibrationWarning):
        series = photoncal.calibrate_series(switched(100 * sample(size=256), np.linspace(2, 3, 100), rng))
    assert {change.kind for change in series.changes} == {"gain"}


# What the result says


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_budget_adds_up_to_the_error_and_leads_with_its_largest_part(rng, method):
    result = calibrate(expose(1000 * sample(), rng), method=method)
    parts = list(result.error_budget.values())
    assert math.hypot(*parts) == pytest.approx(result.gain_error)
    assert parts == sorted(parts, reverse=True)


def test_the_picture_leaves_out_what_the_findings_say(rng):
    light = expose(1000 * sample(), rng) - 100
    result = calibrate(100 + light / (1 + (light / 1100) ** 12) ** (1 / 12))
    (finding,) = (each for each in result.findings if each.code == "saturated")
    texts = [text.get_text() for text in result.plot().findobj(lambda artist: hasattr(artist, "get_text"))]
    share = finding.message.partition(" of the image")[0].split()[-1]
    assert any(f"{share} left out" in text for text in texts), texts


@pytest.mark.parametrize("seed", [23, 138, 154])
def test_a_camera_that_is_only_likelier_than_not_a_counter_is_none(seed):
    """Its small offset puts the variance near the mean, and the frame is too small to show the slope well."""
    rng = np.random.default_rng(seed)
    peak, background = np.exp(rng.uniform(np.log([100, 0.02]), np.log([5000, 0.3])))
    counts = rng.poisson(peak * (sample("star")[:128, :128] + background))
    result = calibrate(np.rint(1.12 * counts + np.exp(rng.uniform(np.log(15), np.log(100)))))
    assert "photon_counter" not in codes(result)
    assert abs(result.gain - 1.12) < 3 * result.gain_error
