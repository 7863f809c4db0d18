"""The tolerance, and the advice that a refusal gives."""

import re

import numpy as np
import pytest
from scipy import ndimage

import photoncal
from photoncal.live import Monitor
from photoncal.simulate import expose
from support.auto import GAIN, calibrate, codes, sample


@pytest.fixture
def rough(rng):
    """A sound frame that is too small for a gain to 5%."""
    return expose(200 * sample(size=64) + 20, rng)


def advice(result):
    return " ".join(finding.message for finding in result.findings if finding.serious)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_tolerance_moves_the_verdict_and_no_number(rng, method):
    frame = expose(200 * sample(size=128) + 20, rng)
    plain = calibrate(frame, method=method)
    error = plain.gain_error / plain.gain
    loose, strict = (calibrate(frame, method=method, tolerance=factor * error) for factor in (1.01, 0.99))
    assert (loose.reliable, strict.reliable) == (True, False)
    assert (
        (loose.gain, loose.gain_error) == (strict.gain, strict.gain_error) == (plain.gain, plain.gain_error)
    )


def test_the_tolerance_that_a_refusal_names_is_enough(rough):
    refused = calibrate(rough)
    assert not refused.reliable
    accepted = calibrate(rough, tolerance=float(re.search(r"--tolerance ([\d.]+)", advice(refused))[1]))
    assert accepted.reliable
    assert accepted.gain == pytest.approx(GAIN, abs=3 * accepted.gain_error)


def test_the_tolerance_is_saved_and_shown(rough, tmp_path):
    calibrate(rough, tolerance=0.25).save(tmp_path / "saved.json")
    loaded = photoncal.Calibration.load(tmp_path / "saved.json")
    assert (loaded.reliable, loaded.tolerance) == (True, 0.25)
    assert "tolerance 25%" in str(loaded)


@pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")
def test_every_kind_of_result_takes_a_tolerance(rng):
    bright, dark = (expose(np.broadcast_to(peak * sample(size=128), (8, 128, 128)), rng) for peak in (800, 0))

    def verdicts(**asked):
        running = photoncal.Calibrator((128, 128), float, **asked)
        with Monitor(**asked) as monitor:
            for frame in bright:
                running.update(frame)
                monitor.submit(frame)
        series = photoncal.calibrate_series(bright, **asked)
        classical = photoncal.calibrate_classical(bright, dark, **asked)
        results = running.result(), monitor.result(), series.stretches[0].calibration, classical
        return [*(result.reliable for result in results), series.rows["reliable"].any()]

    assert verdicts() == [True] * 5
    assert verdicts(tolerance=0.001) == [False] * 5


@pytest.mark.parametrize("tolerance", [0, -0.1, 1, 10, np.nan, "0.1"])
def test_a_tolerance_is_a_share(rough, tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        calibrate(rough, tolerance=tolerance)


PROCESSES = {
    "gamma 0.45": lambda image: image**0.45,
    "gamma 0.7": lambda image: (image - 80) ** 0.7,
    "gamma 2": lambda image: image**2,
    "blur": lambda image: ndimage.gaussian_filter(image, 0.4),
    "median": lambda image: ndimage.median_filter(image, 3),
    "rotation": lambda image: ndimage.rotate(image, 3, reshape=False, mode="mirror"),
    "sharpening": lambda image: 1.6 * image - 0.6 * ndimage.gaussian_filter(image, 0.8),
    "inversion": lambda image: 65535 - image,
}


@pytest.mark.parametrize("name", PROCESSES)
def test_no_tolerance_passes_a_processed_image_and_none_is_offered(rng, name):
    image = PROCESSES[name](expose(1000 * sample(), rng))
    assert not calibrate(image, tolerance=0.9).reliable
    assert "--tolerance" not in advice(calibrate(image))


def test_an_image_that_counts_down_is_told_how_to_turn_it(rng):
    image = 65535 - expose(1000 * sample(), rng)
    assert "from 65535" in advice(calibrate(image))
    assert calibrate(65535 - image).reliable


def test_a_gain_that_means_nothing_is_not_printed(rng):
    flat = calibrate(expose(np.full((256, 256), 500.0), rng))
    assert re.search(r"^Gain +not measurable$", str(flat), re.MULTILINE)
    assert "±" not in str(flat)


def test_a_bent_curve_gets_the_advice_for_its_direction(rng):
    photons = rng.poisson(1000 * sample("star") + 5)
    assert "--saturation" in advice(calibrate(photons / (1 + photons / 1000)))
    assert "faster than the light" in advice(calibrate(photons**1.5))


def test_advice_asks_for_nothing_that_was_given(rng):
    spots = ndimage.gaussian_filter(1.0 * (rng.random((5, 256, 256)) < 0.02), (0, 0.6, 0.6))
    aliased = 20 + 1000 * sample("portrait", 256) * (1 + 2 * spots)
    assert "two or more frames" in advice(calibrate(expose(aliased[0], rng)))
    refusal = advice(calibrate(expose(aliased, rng)))
    assert "between frames" in refusal
    assert "two or more frames" not in refusal
    dim = expose(np.full((64, 64), 1.0), rng)
    assert "--dark" in advice(calibrate(dim))
    refusal = advice(calibrate(dim, offset=100, read_noise=4))
    assert "--dark" not in refusal
    assert "The gain" in refusal


@pytest.mark.parametrize("folder", ["corpus", "everyday"])
def test_no_cause_is_both_harmless_and_fatal_in_real_files(data_folder, folder):
    for path in sorted((data_folder / folder).glob("*.tif")):
        result = calibrate(path, frames=slice(4))
        assert len(codes(result)) == len(set(codes(result))), f"{path.name}\n{result}"
