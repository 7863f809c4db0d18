"""Data and options that allow no answer get an error that names the cause."""

import numpy as np
import pytest

import photoncal
from photoncal import CalibrationError, Calibrator
from photoncal.simulate import expose, scene

IMAGE = expose(1000 * scene("portrait", 160), np.random.default_rng(0))
each_method = pytest.mark.parametrize("method", ["auto", "paper"])


@each_method
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.empty((0, 64)), "empty"),
        (np.empty((0, 64, 64)), "empty"),
        (np.full((64, 64), 7), "constant"),
        (np.zeros((3, 64, 64), "u2"), "constant|blank"),
        (IMAGE[:4, :4], "too small"),
        (IMAGE[:1], "too small"),
        (np.full((64, 64), np.nan), "NaN"),
        (np.full((3, 64, 64), np.nan), "NaN"),
        (np.ma.masked_all((64, 64)), "NaN|masked"),
        (IMAGE + 0j, "complex"),
        (IMAGE > 500, "type bool"),
        (IMAGE.astype(str), "type <U"),
        (None, "type object"),
        (5.0, "dimensions"),
        (IMAGE[0], "dimensions"),
        (np.zeros((2, 2, 64, 64)), "dimensions.*one channel"),
        (np.dstack([IMAGE] * 3), "colour"),
        ([IMAGE, IMAGE[1:]], "differ in shape"),
        (np.broadcast_to(np.uint8(0), (40_000, 40_000)), "beyond the limit"),
    ],
)
def test_data(method, data, cause):
    with pytest.raises(CalibrationError, match=cause):
        photoncal.calibrate(data, method=method)


@pytest.mark.parametrize("scale", [1e-128, 1e-80, 1e77, 1e140])
@each_method
def test_values_whose_fourth_power_is_beyond_float64(method, scale):
    with pytest.raises(CalibrationError, match="too extreme"):
        photoncal.calibrate(scale * np.random.default_rng(0).poisson(IMAGE, (3, *IMAGE.shape)), method=method)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "fast"}, "method.*'fast'"),
        ({"cutoff": 0}, "cutoff.*not 0"),
        ({"cutoff": 1.5}, "cutoff.*not 1.5"),
        ({"cutoff": np.nan}, "cutoff.*not nan"),
        ({"cutoff": "0.8"}, "cutoff.*'0.8'"),
        ({"cutoff": (0.8, -1)}, "cutoff"),
        ({"cutoff": (1, 1, 1)}, "cutoff"),
        ({"offset": np.inf}, "offset.*inf"),
        ({"offset": "100"}, "offset.*'100'"),
        ({"read_noise": -1}, "read_noise.*-1"),
        ({"saturation": np.nan}, "saturation.*nan"),
        ({"threads": 0}, "threads.*not 0"),
        ({"threads": 1.5}, "threads.*1.5"),
        ({"mask": np.ones(5)}, "mask"),
        ({"mask": np.ones((5, 5))}, "mask"),
        ({"mask": np.zeros(IMAGE.shape)}, "mask"),
        ({"dark": IMAGE[:50]}, "dark"),
        ({"dark": IMAGE, "offset": 100}, "either the frames or the numbers"),
        ({"tiles": 4}, 'tiles does not apply to method "auto"'),
        ({"cross": False}, 'cross does not apply to method "auto"'),
        ({"method": "paper", "mask": IMAGE > 0}, 'mask does not apply to method "paper"'),
        ({"method": "paper", "dark": IMAGE}, 'dark does not apply to method "paper"'),
        ({"method": "paper", "saturation": 4095}, 'saturation does not apply to method "paper"'),
        ({"method": "paper", "tiles": 0}, "tiles.*not 0"),
        ({"method": "paper", "tiles": (1, 2, 3)}, "tiles"),
        ({"method": "paper", "tiles": 10**30}, "fewer tiles"),
        ({"method": "paper", "tiles": 1}, "more tiles"),
        ({"method": "paper", "cutoff": 2**0.5}, "lower cutoff"),
    ],
)
def test_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        photoncal.calibrate(IMAGE, **options)


@each_method
@pytest.mark.parametrize(
    ("shape", "dtype", "cause"),
    [
        ((64,), "u2", "two dimensions"),
        (64, "u2", "two dimensions"),
        ((64, -1), "u2", "width.*-1"),
        ((2**20, 2**20), "u2", "beyond the limit"),
        ((64, 64), "c8", "complex"),
    ],
)
def test_a_calibrator_for_impossible_frames(method, shape, dtype, cause):
    with pytest.raises(ValueError, match=cause):
        Calibrator(shape, dtype, method=method)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.empty((0, 4)), "empty"),
        (IMAGE[0], "dimensions"),
        (IMAGE * np.nan, "NaN"),
        (IMAGE[:2], "too small"),
    ],
)
def test_noise_variance(data, cause):
    with pytest.raises(CalibrationError, match=cause):
        photoncal.noise_variance(data)
