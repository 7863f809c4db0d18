import numpy as np
import pytest

from photoncal.simulate import expose, scene

NAMES = ["star", "portrait", "spots", "filaments", "cells"]


def share_beyond(image, radius):
    """Of the power of a windowed image, without its mean."""
    window = np.outer(*map(np.hanning, image.shape))
    power = np.abs(np.fft.fft2((image - image.mean()) * window)) ** 2
    frequency = 2 * np.hypot(*np.meshgrid(*map(np.fft.fftfreq, image.shape), indexing="ij"))
    return power[frequency > radius].sum() / power.sum()


@pytest.mark.parametrize("name", NAMES)
def test_scenes_are_band_limited_unless_undersampled(name):
    image = scene(name, (96, 130))
    assert image.shape == (96, 130)
    assert image.min() >= 0
    assert image.max() == 1
    assert share_beyond(image, 0.75) < 1e-8
    assert share_beyond(scene(name, (96, 130), cutoff=1.6), 0.75) > 1e-4


def test_the_seed_decides_the_scene():
    assert np.array_equal(scene("cells", 64, seed=1), scene("cells", 64, seed=1))
    assert not np.array_equal(scene("cells", 64, seed=1), scene("cells", 64, seed=2))


def test_exposure_follows_the_detector_model(rng):
    frame = expose(np.full((400, 400), 50.0), rng, gain=3, offset=200, read_noise=4)
    assert frame.mean() == pytest.approx(350, abs=0.3)
    assert frame.var() == pytest.approx(9 * (50 + 16), rel=0.015)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"name": "moon"}, "moon"),
        ({"size": 0}, "size"),
        ({"size": (1, 2, 3)}, "size"),
        ({"cutoff": 0}, "cutoff"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        scene(**{"name": "star", **arguments})
