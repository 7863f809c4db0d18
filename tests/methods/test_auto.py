"""The default method on sound images, and its options."""

import numpy as np
import pytest

import photoncal
from photoncal.simulate import expose
from support.auto import GAIN, assert_refused, assert_right, calibrate, codes, sample


@pytest.mark.parametrize("peak", [100, 1e5])
@pytest.mark.parametrize("name", ["star", "portrait", "filaments", "cells"])
def test_gain_and_offset_without_settings(rng, name, peak):
    results = [calibrate(expose(peak * sample(name), rng)) for _ in range(20)]
    # By chance, a few curves bend as a pattern would make them.
    trusted = [result for result in results if result.reliable]
    assert len(trusted) >= 18
    assert np.median([abs(result.gain / GAIN - 1) for result in trusted]) < 0.015
    for result in trusted:
        assert result.method == "auto"
        assert abs(result.gain - GAIN) < 4 * result.gain_error
        assert abs(result.zero_noise_offset - 92) < 4 * result.zero_noise_offset_error


@pytest.mark.parametrize(("name", "peak"), [("cells", 30), ("filaments", 1000), ("spots", 1000)])
def test_errors_match_the_scatter(rng, name, peak):
    results = [calibrate(expose(peak * sample(name, 256), rng)) for _ in range(60)]
    scores = np.array([(result.gain - GAIN) / result.gain_error for result in results])
    assert abs(scores.mean()) < 0.6
    assert 0.6 < scores.std() < 1.3


def test_the_band_follows_the_optics(rng):
    coarse, fine = (calibrate(expose(1e4 * sample(cutoff=cutoff), rng)) for cutoff in (0.4, 1.0))
    assert 0.4 <= coarse.cutoff < 0.7 < fine.cutoff
    assert coarse.error_budget["statistics"] < fine.error_budget["statistics"]


def test_a_given_cutoff_is_used_and_checked(rng):
    image = expose(1e4 * sample(), rng)
    result = calibrate(image, cutoff=1.0)
    assert_right(result)
    assert result.cutoff == 1.0
    assert result.gain_error > calibrate(image).gain_error
    assert_refused(calibrate(image, cutoff=0.3), "undersampled")


@pytest.mark.parametrize("name", ["spots", "filaments"])
def test_undersampling_takes_two_frames(rng, name):
    frames = np.array([expose(1e4 * sample(name, cutoff=1.6), rng) for _ in range(4)])
    # Filaments fill the frame, and then look just as a filter would.
    assert_refused(single := calibrate(frames[0]), "undersampled" if name == "spots" else "correlated_noise")
    assert "detail as fine as the pixels" in single.findings[-1].message
    assert_right(calibrate(frames), within=0.06 if name == "spots" else 0.02)


def test_an_unreliable_result_warns_but_a_calibrator_does_not(rng):
    flat = expose(np.full((256, 256), 50.0), rng)
    with pytest.warns(photoncal.CalibrationWarning, match="offset and read noise"):
        assert_refused(photoncal.calibrate(flat), "low_contrast")
    assert not photoncal.Calibrator(flat.shape, flat.dtype).calibrate(flat).reliable


def test_the_line_of_an_even_frame_passes_through_its_pixels(rng):
    """Its slope is anything, but a true calibration is checked against its variance."""
    for _ in range(200):
        frame = np.rint(expose(np.full((256, 256), 50.0), rng))
        result = calibrate(frame)
        assert result.gain * (frame.mean() - result.zero_noise_offset) == pytest.approx(frame.var(), rel=0.05)


@pytest.mark.parametrize("photons", [10, 50, 1000])
def test_an_even_image_with_offset_and_read_noise(rng, photons):
    for _ in range(10):
        image = expose(np.full((256, 256), photons), rng)
        assert_right(calibrate(image, offset=100, read_noise=4), within=0.04)


def test_a_large_dim_even_image(rng):
    image = expose(np.full((1024, 1024), 2.0), rng)
    assert_right(calibrate(image, offset=100, read_noise=4), within=0.03)


def test_the_error_of_one_even_frame_covers_an_ordinary_pattern(rng):
    result = calibrate(expose(1000 * rng.normal(1, 0.006, (256, 256)), rng), offset=100, read_noise=4)
    assert next(iter(result.error_budget)) == "fixed_pattern"
    assert 0.02 * GAIN < result.gain - GAIN < 2 * result.gain_error


def test_one_dark_frame_includes_the_offsets_of_the_pixels(rng):
    pattern = rng.normal(0, 2, (256, 256))
    frames = expose(np.full((4, 256, 256), 5000.0), rng) + pattern
    result = calibrate(frames, dark=expose(np.zeros((256, 256)), rng) + pattern)
    assert abs(result.gain - GAIN) < 2 * result.gain_error < 0.1


@pytest.mark.parametrize("scale", [1e-160, 1e155])
@pytest.mark.parametrize("frames", [1, 3])
def test_absurd_units_are_refused(rng, scale, frames):
    with pytest.raises(photoncal.CalibrationError, match="too large or too small"):
        calibrate(scale * np.array([expose(1000 * sample(size=128), rng) for _ in range(frames)]))


def test_a_bright_even_image_cannot_rule_out_a_pattern(rng):
    frames = expose(np.full((2, 256, 256), 3e4), rng)
    assert_refused(calibrate(frames[0], offset=100, read_noise=4), "fixed_pattern")
    assert_right(calibrate(frames, offset=100, read_noise=4))


@pytest.mark.parametrize("frames", [2, 4])
def test_an_even_image_with_dark_frames(rng, frames):
    dark = np.array([expose(np.zeros((256, 256)), rng) for _ in range(frames)])
    result = calibrate(expose(np.full((256, 256), 50.0), rng), dark=dark)
    assert_right(result, within=0.03)
    assert (result.offset, result.read_noise) == pytest.approx((100, 4), rel=0.02)


def test_dark_frames_with_light_in_them_are_refused(rng):
    image = expose(1000 * sample(), rng)
    with pytest.raises(photoncal.CalibrationError, match="not evenly dark"):
        calibrate(image, dark=image)


def test_offset_and_read_noise_give_each_other(rng):
    image = expose(100 * sample(), rng)
    assert calibrate(image, offset=100).read_noise == pytest.approx(4, rel=0.03)
    assert calibrate(image, read_noise=4).offset == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize("known", [{"offset": 1.5, "read_noise": 4}, {"offset": 1.5}, {"offset": 400}])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_offset_that_contradicts_the_image_is_not_kept(rng, known, method):
    image = expose(1000 * sample(), rng)
    result, free = calibrate(image, method=method, **known), calibrate(image, method=method)
    assert_refused(result, "offset_mismatch")
    assert (result.offset, result.read_noise, result.to_dict()["offset"]) == (None, None, None)
    assert result.to_photons(500) == pytest.approx(free.to_photons(500), rel=0.002)


def test_a_mask_selects_one_of_two_detectors(rng):
    left = np.broadcast_to(np.arange(512) < 256, (512, 512))
    image = np.where(left, expose(1000 * sample(), rng), expose(1000 * sample(), rng, gain=5))
    assert not calibrate(image).reliable
    assert_right(calibrate(image, mask=left), code="excluded")
    assert_right(calibrate(image, mask=~left), gain=5)
    assert_right(calibrate(np.ma.masked_array(image, left)), gain=5)


def test_a_given_saturation_leaves_out_what_lies_above(rng):
    image = expose(1000 * sample(), rng)
    squeezed = np.where(image > 1000, 1000 + 0.8 * (image - 1000), image)
    result = calibrate(squeezed, saturation=1000)
    assert_right(result, code="saturated")
    assert codes(result) == ["saturated"]


def test_slight_aliasing_is_not_taken_for_smear(rng):
    results = [calibrate(expose(100 * sample("star", cutoff=1.6), rng)) for _ in range(20)]
    assert not any("slow amplifier" in finding.message for r in results for finding in r.findings)
    assert np.median([r.gain for r in results]) == pytest.approx(GAIN, rel=0.06)
    assert all(abs(r.gain - GAIN) < max(0.1, 3.5 * r.gain_error) for r in results if r.reliable)
    assert {f.code for r in results for f in r.findings if f.serious} <= {"undersampled"}
    assert any(r.reliable for r in results)
