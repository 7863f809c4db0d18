"""The published method's results, errors and verdicts."""

import functools
import operator
import pickle

import numpy as np
import pytest
import tifffile

import photoncal
from photoncal import pcfo
from photoncal._base.options import check_options
from photoncal._methods.paper.method import PaperMethod
from photoncal.simulate import expose, scene
from support import reference


@pytest.fixture(scope="module")
def portrait():
    return scene("portrait", 300)


def calibrate(image, **options):
    return photoncal.Calibrator(image.shape, image.dtype, method="paper", **options).calibrate(image)


def summaries(frames):
    method = PaperMethod(frames[0].shape, check_options(method="paper"))
    return method, [method.summarise(frame) for frame in frames]


def pooled(frames):
    method, parts = summaries(frames)
    return method.fit(functools.reduce(operator.add, parts))


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("options", "peak", "offset"),
    [
        ({}, 1000, 100),
        ({}, 3, 0),
        ({}, 1e7, 0),
        ({}, 30, 32768),
        ({}, 300, -5000),
        ({"cutoff": 1.1, "tiles": 4}, 1000, 100),
        ({"cutoff": (0.7, 0.9), "tiles": (2, 5)}, 1000, 100),
        ({"cross": False}, 1000, 100),
    ],
)
def test_matches_the_literal_reference(rng, portrait, options, peak, offset):
    image = expose(portrait[:257] * peak, rng, offset=offset)
    gain, zero = reference.calibrate(image, **options)
    result = calibrate(image, **options)
    assert result.gain == pytest.approx(gain, rel=1e-4)
    assert result.zero_noise_offset == pytest.approx(zero, abs=1e-4 * abs(image.mean() - zero))


@pytest.mark.parametrize(
    ("name", "gain", "reliable"),
    [("scmos_bright", 2.191, True), ("photon_counting", None, True), ("saturated_flat", None, False)],
)
def test_real_images(data_folder, name, gain, reliable):
    image = tifffile.imread(data_folder / f"{name}.tif", key=0)
    result = calibrate(image)
    assert result.gain == pytest.approx(reference.calibrate(image)[0], rel=1e-4)
    assert gain is None or round(result.gain, 3) == gain
    assert result.reliable == reliable


def test_offset_and_read_noise_follow_from_each_other(rng, portrait):
    image = expose(portrait * 100, rng, read_noise=5)
    assert calibrate(image).offset is None
    assert calibrate(image, offset=100).read_noise == pytest.approx(10, rel=0.05)
    assert calibrate(image, read_noise=10).offset == pytest.approx(100, abs=4)


@pytest.mark.parametrize("tiles", [1, 3])
def test_with_both_known_a_flat_field_is_enough(rng, tiles):
    image = expose(np.full((300, 300), 50.0), rng)
    result = calibrate(image, offset=100, read_noise=4, tiles=tiles)
    assert result.gain == pytest.approx(
        (reference.noise_variance(image) - 16) / (image.mean() - 100), rel=1e-5
    )
    assert result.reliable


def test_without_them_a_flat_field_is_not(rng):
    image = expose(np.full((300, 300), 50.0), rng)
    assert codes(calibrate(image)) == ["low_contrast"]
    with pytest.raises(photoncal.CalibrationError, match="more tiles"):
        calibrate(image, tiles=1)


@pytest.mark.parametrize("known", [{"offset": 0, "read_noise": 4}, {"offset": 900, "read_noise": 4}])
def test_known_values_that_contradict_the_image(rng, portrait, known):
    assert codes(calibrate(expose(portrait * 200, rng), **known)) == ["offset_mismatch"]


@pytest.mark.parametrize("mean", [0, 1e-3, -2])
def test_a_mean_near_zero_does_not_spoil_the_gain(rng, portrait, mean):
    image = expose(portrait * 1000, rng)
    result = calibrate(image - image.mean() + mean)
    assert result.gain == pytest.approx(calibrate(image).gain, rel=0.005)
    assert result.reliable


@pytest.mark.parametrize("scale", [1e-100, 1 / 65535, 1e100])
def test_scaling_the_data_scales_the_result(rng, portrait, scale):
    image = expose(portrait * 1000, rng)
    plain, scaled = calibrate(image), calibrate(image * scale)
    assert scaled.gain / scale == pytest.approx(plain.gain, rel=1e-5)
    assert scaled.gain_error / scale == pytest.approx(plain.gain_error, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "offset", "options"),
    [
        ("portrait", 100, {}),
        ("cells", 30000, {}),
        ("portrait", -200, {}),
        ("spots", 100, {}),
        ("cells", 100, {"offset": 100, "read_noise": 4}),
    ],
)
def test_standard_errors_match_the_scatter(rng, name, offset, options):
    expected = scene(name, 192) * 200
    calibrator = photoncal.Calibrator(expected.shape, float, method="paper", **options)
    results = [calibrator.calibrate(expose(expected, rng, offset=offset)) for _ in range(150)]
    level = offset + 2 * expected.mean()
    errors = [
        (
            (r.gain - 2) / r.gain_error,
            (r.zero_noise_offset - (offset - 8)) / r.zero_noise_offset_error,
            (r.to_photons(level) - (expected.mean() + 4)) / r.photon_error(level),
        )
        for r in results
    ]
    # The median size of a standard normal is 0.67.
    assert np.median(np.abs(errors), axis=0) == pytest.approx(0.65, abs=0.2)
    assert not any(code in codes(r) for r in results for code in ("poor_fit", "offset_mismatch"))


def test_saturation_is_reported(rng, portrait):
    image = np.rint(expose(portrait * 1000, rng))
    assert calibrate(image).reliable
    result = calibrate(np.minimum(image, np.quantile(image, 0.995).round()))
    assert "saturated" in codes(result)
    assert not result.reliable


@pytest.mark.parametrize("gain", [1, 20])
def test_clipping_at_zero_is_reported(rng, gain):
    image = np.rint(expose(scene("cells", 300) * 20, rng, gain=gain, offset=0, read_noise=3)).clip(0)
    assert "clipped_low" in codes(calibrate(image))


@pytest.mark.parametrize("peak", [0.5, 5])
def test_true_zeros_of_photon_counting_are_not_clipping(rng, portrait, peak):
    expected = portrait * peak
    expected[:100, :100] = 0
    result = calibrate(rng.poisson(expected).astype("u1"))
    assert result.gain == pytest.approx(1, rel=0.04)
    assert result.reliable


def test_a_poor_fit_is_reported(rng, portrait):
    image = expose(portrait * 1000, rng)
    image[100:200, :100] += rng.normal(0, 20, (100, 100))
    assert codes(calibrate(image)) == ["poor_fit"]


def test_bright_detail_that_leaks_at_the_tiles_edges_is_reported(rng):
    star = scene("star")
    image = expose(1e5 * star, rng)
    result = calibrate(image, cutoff=2 / 3)
    assert result.gain < 1.8
    assert not result.reliable
    assert "leaks" in result.findings[0].message
    assert calibrate(expose(1e3 * star, rng), cutoff=2 / 3).reliable
    known = calibrate(image, cutoff=2 / 3, offset=100, read_noise=4)
    assert codes(known) == ["poor_fit"]  # and the given values are not blamed


def test_a_negative_gain_is_not_reliable(rng, portrait):
    image = 5000 - expose(portrait * 1000, rng)
    result = calibrate(image)
    assert result.gain == pytest.approx(reference.calibrate(image)[0], rel=1e-4)
    assert result.gain < 0
    assert not result.reliable
    assert result.findings


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.full((64, 64), 7), {}, "constant"),
        (np.eye(6), {}, "too small"),
        (np.eye(64), {"tiles": 100}, "fewer tiles"),
        (np.eye(64), {"cutoff": 2**0.5}, "lower cutoff"),
        (np.where(np.eye(64), np.inf, 1), {}, "infinite"),
    ],
)
def test_no_estimate_names_the_cause(image, options, cause):
    with pytest.raises(photoncal.CalibrationError, match=cause):
        calibrate(image, **options)


def test_a_stack_is_more_precise(rng, portrait):
    frames = [expose(portrait * 1000, rng) for _ in range(16)]
    result = pooled(frames)
    assert result.frames == 16
    assert result.gain == pytest.approx(np.mean([reference.calibrate(f)[0] for f in frames]), rel=1e-3)
    assert result.gain_error < calibrate(frames[0]).gain_error / 2.5


def test_a_sweep_of_flat_frames_calibrates_however_it_is_grouped(rng):
    frames = [expose(np.full((96, 96), level), rng) for level in np.linspace(5, 2000, 40)]
    method, parts = summaries(frames)
    forwards = functools.reduce(operator.add, parts)
    halves = functools.reduce(operator.add, parts[::-2]) + functools.reduce(operator.add, parts[::2])
    assert len(forwards.levels) <= 16
    result = method.fit(forwards)
    assert result.reliable
    assert result.gain == pytest.approx(2, rel=0.02)
    assert method.fit(halves).gain == pytest.approx(result.gain, rel=1e-12)


def test_evidence_survives_pickling_and_shows_the_noise_floor(rng, portrait):
    image = expose(portrait[:, :200] * 1000, rng)
    image += 30 * np.cos(np.pi * 0.4 * np.arange(300))[:, None] * rng.normal(size=200)
    evidence = pickle.loads(pickle.dumps(calibrate(image)))._evidence()
    assert evidence.curve.mean[0] == pytest.approx(image[:100, :66].mean())
    assert evidence.curve.variance[0] == pytest.approx(reference.noise_variance(image[:100, :66]), rel=1e-5)
    power = evidence.spectrum.power
    assert power[13:].mean() == pytest.approx(4 * (1000 * portrait[:, :200].mean() + 4), rel=0.15)
    assert power[:, 8:].mean(axis=1).argmax() == int(0.4 * 16)


def test_pcfo_can_show_its_fit(rng, portrait, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    pcfo(expose(portrait * 1000, rng), doPlot=True)
    pyplot.close("all")
    assert [len(figure.axes) >= 3 for figure in shown] == [True]


def test_pcfo(rng, portrait):
    image = expose(portrait * 1000, rng)
    gain, zero = reference.calibrate(image, 0.9)
    assert pcfo(image) == pytest.approx((gain, zero), rel=1e-4)
    gain, zero = reference.calibrate(image, 0.7, (2, 4), cross=False)
    assert pcfo(image, 0.7, 4, 0, 0, [2, 4]) == pytest.approx((gain, zero + 16 / gain), rel=1e-4)


def test_pcfo_warns_at_the_callers_line(rng):
    with pytest.warns(photoncal.CalibrationWarning) as warned:
        pcfo(rng.normal(100, 5, (128, 128)))
    assert warned[0].filename == __file__
