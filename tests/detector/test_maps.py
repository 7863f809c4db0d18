"""Pixel maps: measuring them, and saving them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile

import photoncal
from photoncal import CalibrationError, CalibrationWarning, PixelMaps, pixel_maps
from photoncal._core import QUIET_PLANES, add_quiet_pairs
from support import SAMPLES
from support.detector import Sensor, cells, write_micromanager

Y, X = np.mgrid[:48, :64]
BEAM = np.exp(-((Y - 20) ** 2 + (X - 40) ** 2) / 2000)


@pytest.fixture
def sensor():
    return Sensor()


def assert_within_errors(found, true, error):
    assert np.std((found - true) / error) == pytest.approx(1, abs=0.15)
    assert abs(np.mean((found - true) / error)) < 0.3


def test_darks_give_offset_and_variance(sensor):
    frames = sensor.record(0, 1000)
    maps = pixel_maps(dark=iter(frames))
    assert_within_errors(maps.offset, sensor.offset, maps.offset_error)
    assert_within_errors(maps.variance, sensor.variance, maps.variance_error)
    assert (maps.gain, maps.reliable, maps.frames) == (None, True, {"dark": 1000})
    assert (maps.noisy == sensor.noisy).mean() > 0.999
    np.testing.assert_array_equal(pixel_maps(dark=frames, threads=1).variance, maps.variance)


@pytest.mark.parametrize("shape", [1, BEAM, 0.7 + X / 128], ids=["even", "beam", "ramp"])
def test_flats_give_the_gain_without_the_lights_shape(sensor, shape):
    maps = pixel_maps(dark=sensor.record(0, 200), flat=sensor.record(1000 * shape, 200))
    ratio = maps.gain / sensor.gain
    assert (ratio.mean(), ratio.std()) == (pytest.approx(1, abs=0.01), pytest.approx(0.0035, abs=0.001))
    assert_within_errors(maps.gain / ratio.mean(), sensor.gain, maps.gain_error)


def test_a_dead_pixel_gets_no_gain_of_its_own(sensor):
    sensor.gain[5, 7], sensor.gain[9, 9] = 0, 1
    maps = pixel_maps(dark=sensor.record(0, 50), flat=sensor.record(1000, 50))
    assert [maps.gain[5, 7], maps.gain_error[5, 7], maps.gain[9, 9]] == pytest.approx([2, 2, 1], rel=0.03)
    assert "unmapped" in str(maps)


def test_a_movie_gives_the_variance_alone(sensor):
    frames = sensor.blinking(2000)
    maps = pixel_maps(movie=frames)
    assert (maps.offset, maps.gain, "needs dark frames" in maps.findings[0].message) == (None, None, True)
    assert maps.noisy[sensor.noisy].mean() > 0.9
    assert maps.noisy[~sensor.noisy].mean() < 0.002
    known = pixel_maps(movie=frames, offset=100)
    assert np.mean(known.variance - sensor.variance) == pytest.approx(0, abs=1.5)
    assert np.std((known.variance - sensor.variance) / known.variance_error) == pytest.approx(0.9, abs=0.25)


def test_a_still_sharp_sample_is_no_read_noise(sensor):
    light = 10 + 100 * (sensor.rng.random(X.shape) < 0.02) + X
    maps = pixel_maps(movie=sensor.record(light, 1000))
    assert maps.noisy[~sensor.noisy].mean() < 0.002


def test_a_movie_sharpens_the_variance_of_few_darks(sensor):
    dark = sensor.record(0, 20)
    alone, both = pixel_maps(dark=dark), pixel_maps(dark=dark, movie=sensor.blinking(2000))
    misses = [np.std((each.variance - sensor.variance)[sensor.noisy]) for each in (alone, both)]
    assert misses[1] < misses[0] / 2


@pytest.mark.parametrize(
    ("shape", "kind"), [((2, 2), "u2"), ((19, 513), "u2"), ((35, 1030), "f4"), ((17, 9), "u1")]
)
def test_the_sums_of_quiet_pairs(rng, shape, kind):
    frames = rng.poisson(100, (7, *shape)).astype(kind)
    if kind == "f4":
        frames[0, 3, 511], frames[3, 16, 0] = np.nan, np.inf
    sums = np.zeros((QUIET_PLANES, *shape), "f4")
    add_quiet_pairs(sums, list(frames), 95.5, (1.1, 96, 98, 1.01), 3)

    def around(planes):
        padded = np.pad(planes, [(0, 0), (1, 1), (1, 1)], "reflect")
        shifts = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
        return sum(padded[:, y : y + shape[0], x : x + shape[1]] for y, x in shifts)

    first, second = frames[:6:2] - 95.5, frames[1:6:2] - 95.5
    with np.errstate(invalid="ignore"):
        light = around(first + second) / 16
        expected = np.maximum(96 + 1.1 * light, 98)
        quiet = (around(first - second) ** 2 < 1.01**2 * 16 * expected) & np.isfinite(first + second + light)
        terms = [1, (first - second) ** 2 / 2, (first + second) / 2, light]
        slow = [np.where(quiet, term * (98 / expected) ** 2, 0).sum(axis=0) for term in terms]
    assert np.isclose(sums, slow, rtol=1e-4, atol=1e-3).mean() > 0.9999  # a tie may fall either way


@pytest.mark.parametrize("light", [5, 50, 1000, 30 * BEAM, 0.05 * cells()[:48, :64] + 5 * (X > 30)])
def test_darks_that_hold_light(sensor, light):
    with pytest.raises(CalibrationError, match="hold light"):
        pixel_maps(dark=sensor.record(light, 200))


def test_sound_darks_that_may_look_lit(rng, sensor):
    noise = rng.normal(0, 8, (200, 48, 64))
    spurious = rng.exponential(60, noise.shape) * (rng.random(noise.shape) < 0.002)
    amplifiers = 500 + (noise * (1 + (X > 31) / 4)) + 40 * (X > 31) * (Y > 20) + 6 * (X > 31)
    glow = sensor.record(8 * np.exp(-np.hypot(X, Y) / 12), 200)
    for frames in (500 + noise + spurious, 500 + noise + X, amplifiers, glow, sensor.record(0.3, 200)):
        assert pixel_maps(dark=np.rint(frames)).reliable


def test_real_darks_are_dark(data_folder):
    frames = tifffile.imread(data_folder / "corpus/emva_ccd_stack_dark.tif")
    # They are few, and their pixels are alike, so quarters of a frame stand in for frames.
    quarters = np.concatenate(np.split(frames[:, : frames.shape[1] // 4 * 4], 4, axis=1))
    assert np.median(pixel_maps(dark=quarters).offset) == pytest.approx(14.75, abs=0.3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda s: {"dark": s.record(0, 10)}, "at least 20 different dark frames, but there are 10"),
        (lambda s: {"dark": s.record(0, 1)[0]}, "there is 1"),
        (lambda s: {"dark": np.tile(s.record(0, 3), (10, 1, 1))}, "there are 3"),
        (lambda s: {"dark": np.zeros((30, 32, 32))}, "constant"),
        (lambda s: {"dark": np.maximum(s.record(0, 30), 100)}, "clipped at 100"),
        (lambda s: {"dark": s.record(0, 30), "flat": s.record(500, 4)}, "at least 10"),
        (lambda s: {"dark": s.record(0, 30), "flat": s.record(500, 30)[:, :40]}, "shape"),
        (lambda s: {"dark": s.record(0, 30), "flat": s.record(0, 30)}, "light"),
        (
            lambda s: {
                "dark": s.record(0, 30),
                "flat": s.record(300 + 300 * (X // 8 % 2) * (Y // 8 % 2), 30),
            },
            "not flat",
        ),
        (lambda s: {"dark": s.record(0, 30), "movie": s.record(9, 200)[:, :40]}, "shape"),
        (lambda s: {"movie": s.blinking(30)}, "at least 100"),
        (
            lambda s: {"movie": s.record(np.resize([100, 900, 300, 50, 600], 200)[:, None, None], 200)},
            "still",
        ),
        (lambda s: {"flat": s.record(500, 30)}, "need dark frames"),
        (lambda s: {}, "need dark frames"),
        (lambda s: {"dark": s.record(0, 30), "offset": 100}, "leave those numbers out"),
    ],
)
def test_frames_that_give_no_maps(sensor, make, cause):
    with pytest.raises(ValueError, match=cause):
        pixel_maps(**make(sensor))


def test_stacks_of_different_modes(sensor):
    write_micromanager("dark.tif", sensor.record(0, 20), "1")
    write_micromanager("flat.tif", sensor.record(900, 20), "2")
    with pytest.raises(CalibrationError, match="Gain 2, not 1"):
        pixel_maps(dark="dark.tif", flat="flat.tif")


def test_saved_and_pickled_maps_come_back_whole(sensor):
    write_micromanager("dark.tif", sensor.record(0, 30), ROI="8-4-64-48")
    maps = pixel_maps(dark="dark.tif", flat=sensor.record(900, 30))[2:40, 3:]
    maps.save("maps.tif")
    for again in (PixelMaps.load("maps.tif"), pickle.loads(pickle.dumps(maps))):
        assert again.to_dict() == maps.to_dict()
        np.testing.assert_array_equal(again.gain_error, maps.gain_error)
    assert (maps.to_dict()["corner"], maps.to_dict()["start"]) == ([4, 8], [2, 3])


def test_the_saved_samples():
    old, new = (PixelMaps.load(SAMPLES / f"maps-v{version}.tif") for version in (1, 2))
    pickled = pickle.loads((SAMPLES / "maps-v1.pickle").read_bytes())
    assert [each.offset.mean() for each in (old, new, pickled)] == pytest.approx([100] * 3, abs=0.5)
    assert (old.gain, old.offset_error, old.shape) == (None, None, (20, 24))
    assert [new.gain.mean(), new.calibration.gain, pickled.gain.mean()] == pytest.approx([2] * 3, rel=0.05)
    assert new.frames == {"dark": 100, "flat": 100}


def test_the_classical_maps_open(sensor):
    result = photoncal.calibrate_classical(sensor.record(10 * X, 20), sensor.record(0, 20))
    result.save_maps("old.tif")
    np.testing.assert_array_equal(PixelMaps.load("old.tif").variance, result.variance_map)


def test_files_that_hold_no_sound_maps():
    content = (SAMPLES / "maps-v2.tif").read_bytes()
    for changed, cause in [
        (b"", "no saved maps"),
        (content[: len(content) // 2], "cut short"),
        (content.replace(b"photoncal_maps=2", b"photoncal_maps=9"), "upgrade"),
    ]:
        Path("bad.tif").write_bytes(changed)
        with pytest.raises(CalibrationError, match=cause):
            PixelMaps.load("bad.tif")


def test_a_few_lit_frames_among_the_darks(sensor):
    frames = sensor.record(0, 300)
    frames[:2] = sensor.record(500, 2)
    with pytest.raises(CalibrationError, match=r"frames 0, 1\. Choose"):
        pixel_maps(dark=frames)


def test_darks_that_drift_or_may_be_flats(sensor):
    with pytest.warns(CalibrationWarning, match="Let the camera settle"):
        assert not pixel_maps(dark=sensor.record(0, 100) + np.arange(100)[:, None, None] / 5).reliable
    with pytest.warns(CalibrationWarning, match="not the flats"):
        pixel_maps(dark=sensor.record(20_000, 30))


@pytest.mark.parametrize(("frame", "value"), [(0, 65535), (100, 65535), (299, 300)])
def test_a_cosmic_ray_is_left_out(sensor, frame, value):
    frames = sensor.record(0, 300)
    clean = pixel_maps(dark=frames)
    frames[frame, 5, 5] = value
    maps = pixel_maps(dark=frames)
    assert maps.offset[5, 5] == pytest.approx(clean.offset[5, 5], abs=0.1)
    assert maps.variance[5, 5] == pytest.approx(clean.variance[5, 5], rel=0.02 if value < 1000 else 1)


def test_stripes_in_the_light_are_no_gain(sensor):
    with pytest.raises(CalibrationError, match="not flat"):
        pixel_maps(dark=sensor.record(0, 30), flat=sensor.record(1000 + 100 * np.sin(X / 2.5), 30))


def test_a_movie_is_checked_to_its_end_and_loses_its_copies(sensor):
    frames = sensor.record(5 + cells()[:48, :64] / 10 + X, 400)
    doubled = pixel_maps(movie=np.repeat(frames, 2, axis=0))
    np.testing.assert_array_equal(doubled.variance, pixel_maps(movie=frames).variance)
    with pytest.raises(CalibrationError, match="changes within the movie"):
        pixel_maps(movie=np.concatenate([frames, 2 * frames[:50] - 100]))
