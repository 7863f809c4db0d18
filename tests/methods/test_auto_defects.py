"""What happens to images before they are calibrated: the right gain, or the reason why there is none."""

import imagecodecs
import numpy as np
import pytest
from scipy import ndimage, signal

from photoncal.simulate import expose
from support.auto import GAIN, assert_mostly_right, assert_refused, assert_right, calibrate, codes, sample

Y, X = np.mgrid[:512, :512]
SCENES = [("cells", 1000), ("cells", 60), ("star", 300), ("filaments", 1000)]


@pytest.fixture(params=SCENES, ids=lambda param: f"{param[0]}-{param[1]}")
def photons(request):
    name, peak = request.param
    return peak * sample(name)


@pytest.fixture
def image(photons, rng):
    return expose(photons, rng)


@pytest.fixture
def cells(rng):
    return expose(1000 * sample(), rng)


def test_a_sound_image_has_no_findings(image):
    assert codes(calibrate(image)) == []


# Pixels


def test_hard_saturation(cells):
    assert_right(calibrate(np.minimum(cells, np.quantile(cells, 0.92))), code="saturated")


def test_a_full_well(cells):
    light = cells - 100
    assert_right(calibrate(100 + light / (1 + (light / 1100) ** 12) ** (1 / 12)), code="saturated")


def test_the_gentle_start_of_a_full_well_is_left_out(rng):
    light = np.array([2000 * (sample("portrait", 384) + 0.02)] * 4)
    stacks = (rng.poisson(light) for _ in range(8))
    full = (counts / (1 + (counts / 1800) ** 16) ** (1 / 16) for counts in stacks)
    gains = [calibrate(GAIN * counts + rng.normal(100, 4, light.shape)).gain for counts in full]
    assert np.mean(gains) == pytest.approx(GAIN, rel=0.018)


@pytest.mark.parametrize("count", [5, 25, 250])
def test_hot_pixels(image, rng, count):
    image.flat[rng.choice(image.size, count)] += 4000
    assert_right(calibrate(image), code="outliers")


def test_hot_pixels_of_every_height(image, rng):
    image.flat[rng.choice(image.size, 150)] += rng.exponential(600, 150)
    assert_right(calibrate(image), code="outliers")


def test_pixels_stuck_at_the_top(image, rng):
    image.flat[rng.choice(image.size, 200)] = 65535
    assert_right(calibrate(np.rint(image).astype("u2")), code="outliers")


def test_cosmic_rays(cells, rng):
    for y, x, length in rng.integers((20, 20, 2), (490, 490, 15), (15, 3)):
        cells[y + np.arange(length), x + np.arange(length) // 2] += rng.uniform(300, 5000)
    assert_right(calibrate(cells), code="outliers")


@pytest.mark.parametrize("filler", [0, np.nan, np.inf, 1234.5])
def test_padding(photons, rng, filler):
    padded = (Y < 24) | (X >= 488)
    assert_mostly_right(calibrate(np.where(padded, filler, expose(photons, rng))) for _ in range(30))


def test_a_round_field_of_view(photons, rng):
    results = [calibrate(expose(photons, rng) * (np.hypot(X - 256, Y - 256) < 240)) for _ in range(30)]
    assert_mostly_right(results)
    assert all(codes(result) == ["excluded"] for result in results if result.reliable)


def test_clipping_at_zero(rng):
    assert_refused(calibrate(np.maximum(expose(20 * sample(), rng, offset=0), 0)), "clipped_low")


@pytest.mark.parametrize("frames", [1, 4])
@pytest.mark.parametrize(("peak", "read_noise"), [(8, 1), (8, 3), (20, 0.5), (20, 1.5), (80, 1.5)])
def test_a_dim_image_that_was_cut_off_at_its_dark_level(rng, peak, read_noise, frames):
    light = np.array([peak * sample()] * frames)
    for _ in range(3):
        result = calibrate(
            np.rint(np.maximum(expose(light, rng, gain=4, offset=0, read_noise=read_noise), 0))
        )
        assert "saturated" not in codes(result)
        if peak / read_noise >= 40:
            assert_right(result, gain=4, within=0.05, code="clipped_low")
        else:
            assert not result.reliable or abs(result.gain - 4) < 3 * result.gain_error, str(result)


@pytest.mark.parametrize("mean", [0.02, 0.2, 2])
def test_the_zeros_of_a_photon_counter_are_not_clipping(rng, mean):
    result = calibrate(rng.poisson(mean * sample() / sample().mean()).astype("u1"))
    assert_right(result, gain=1)
    assert "clipped_low" not in codes(result)


@pytest.mark.parametrize(
    ("store", "factor"),
    [
        (lambda image: np.rint(image).astype("u2") * 16, 16),
        (lambda image: np.rint(image - 150).astype("i2"), 1),
        (lambda image: np.rint(image + 32668).astype("u2"), 1),
        (lambda image: (image / 65535).astype("f4"), 1 / 65535),
    ],
    ids=["times 16", "negative", "offset 32768", "0 to 1"],
)
def test_ways_of_storing(image, store, factor):
    assert_right(calibrate(store(image)), gain=GAIN * factor)


def test_few_grey_levels_are_refused_only_where_they_do_harm(cells):
    assert_right(calibrate(np.rint(cells / 20).astype("u1")), gain=GAIN / 20)
    assert_refused(calibrate(np.rint(cells / 200).astype("u1")), "quantised")


# Detectors


@pytest.mark.parametrize(
    "offsets",
    [
        lambda rng: rng.normal(0, 6, 512),
        lambda rng: rng.normal(0, 6, 512) + rng.normal(0, 6, (512, 1)),
        lambda rng: 10 * (X % 2),
        lambda rng: 3 * (Y > 256),
    ],
    ids=["columns", "rows and columns", "odd columns", "halves"],
)
def test_uneven_offsets(photons, rng, offsets):
    assert_mostly_right(calibrate(expose(photons, rng) + offsets(rng)) for _ in range(30))


@pytest.mark.parametrize(("name", "peak"), [("filaments", 30), ("filaments", 100), ("cells", 30)])
def test_stripes_do_not_flatten_the_line_of_a_dim_stack_unseen(rng, name, peak):
    light = np.array([peak * (sample(name, 384) + 0.01)] * 6)
    for _ in range(5):
        stripes = rng.normal(0, 8, (6, 384, 1)) + rng.normal(0, 8, 384)
        result = calibrate(expose(light, rng, read_noise=4) + stripes)
        assert not result.reliable or abs(result.gain - GAIN) < 3 * result.gain_error


def test_uneven_read_noise(rng):
    noise = rng.lognormal(0.2, 0.5, (512, 512))
    assert_right(calibrate(expose(2 + 25 * sample(), rng, read_noise=noise)), within=0.05)


@pytest.mark.parametrize(
    "phase",
    [lambda rng: 2.2 * X + rng.uniform(0, 7, (512, 1)), lambda rng: 2.4 * X + 2.0 * Y],
    ids=["along lines", "diagonal"],
)
def test_pickup(image, rng, phase):
    assert_right(calibrate(image + 30 * np.sin(phase(rng))), code="periodic_noise")


@pytest.mark.parametrize(("size", "peak"), [(0.007, 2e4), (0.02, 3000)])
def test_a_response_pattern(rng, size, peak):
    image = expose(peak * sample() * rng.normal(1, size, (512, 512)), rng)
    assert_right(calibrate(image), within=0.06, code="fixed_pattern")


def test_electron_multiplication_doubles_the_gain(photons, rng):
    image = rng.gamma(rng.poisson(photons / 5), 15) + rng.normal(500, 20, photons.shape)
    assert_right(calibrate(image), gain=30)


# Scanners


def displaced(photons, shifts):
    lines = [ndimage.shift(line, by, mode="mirror") for line, by in zip(photons, shifts, strict=True)]
    return np.maximum(lines, 0)


def smeared(image, memory):
    return signal.lfilter([1 - memory], [1, -memory], image - 100) + 100


@pytest.mark.parametrize("turned", [False, True])
def test_scan_jitter(rng, turned):
    image = expose(displaced(1000 * sample(), rng.normal(0, 0.3, 512)), rng)
    assert_right(calibrate(image.T if turned else image), code="scan_jitter")


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("memory", [0.15, 0.4])
def test_a_slow_amplifier(image, memory, turned):
    slow = smeared(image, memory)
    gain = GAIN * (1 - memory) / (1 + memory)
    assert_right(calibrate(slow.T if turned else slow), gain, within=0.05, code="correlated_noise")


def test_displaced_lines_are_not_taken_for_an_amplifier(rng):
    photons = displaced(1000 * sample(cutoff=0.5), 1.5 * (np.arange(512) % 2))
    for _ in range(20):
        assert_right(calibrate(expose(photons, rng)), within=0.03)


def test_a_slow_amplifier_with_displaced_lines(rng):
    photons = displaced(1000 * sample(), np.arange(512) % 2)
    results = [calibrate(smeared(expose(photons, rng), 0.4)) for _ in range(10)]
    assert_mostly_right(results, GAIN * 0.6 / 1.4)
    assert all("correlated_noise" in codes(result) for result in results)


# Processing

FILTERS = {
    "slight blur": lambda image: ndimage.gaussian_filter(image, 0.36),
    "blur": lambda image: ndimage.gaussian_filter(image, 0.7),
    "box": lambda image: ndimage.uniform_filter(image, 3),
    "sharpened": lambda image: 1.6 * image - 0.6 * ndimage.gaussian_filter(image, 0.8),
    "slight shift": lambda image: ndimage.shift(image, (0.1, 0.05), order=1, mode="mirror"),
    "half a pixel": lambda image: ndimage.shift(image, (0, 0.5), order=1, mode="mirror"),
    "spline shift": lambda image: ndimage.shift(image, (0, 0.3), mode="mirror"),
    "rotated": lambda image: ndimage.rotate(image, 3, reshape=False),
    "enlarged": lambda image: ndimage.zoom(image, 1.2, order=1),
    "doubled": lambda image: np.kron(image[128:384, 128:384], np.ones((2, 2))),
}


@pytest.mark.parametrize("name", FILTERS)
def test_filters(image, name):
    result = calibrate(FILTERS[name](image))
    # Where detail fills the frame it may take the blame, but the remedy is named all the same.
    assert not result.reliable, str(result)
    assert any("raw file" in finding.message for finding in result.findings if finding.serious)


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_is_named_where_there_is_background(cells, name):
    assert_refused(calibrate(FILTERS[name](cells)), "correlated_noise")


def test_a_median_filter(image):
    assert not calibrate(ndimage.median_filter(image, 3)).reliable


def test_jpeg(cells):
    grey = np.rint(cells * 255 / cells.max()).astype("u1")
    assert_refused(
        calibrate(imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(grey, level=75))), "correlated_noise"
    )


@pytest.mark.parametrize("gamma", [0.45, 0.7, 2])
def test_gamma(cells, gamma):
    assert_refused(calibrate(255 * (cells / 2400) ** gamma), "nonlinear")


def test_a_stretched_curve_does_not_pass_for_a_response_pattern(rng):
    assert not any(calibrate(expose(1000 * sample("portrait"), rng) ** 1.5).reliable for _ in range(5))


def test_detail_that_lies_in_the_dimmer_regions(rng):
    """Rounding leaves the weight to the brightest regions, which here are the smoothest."""
    assert_right(calibrate(np.rint(expose(1000 * sample("portrait"), rng) / 40) * 40))


def test_an_inverted_image(image):
    assert_refused(calibrate(65535 - image), "nonlinear")
