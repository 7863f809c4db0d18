"""The published method's regression, with its standard errors."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Floats
from photoncal._core import LineSums
from photoncal._methods.conclude import Line
from photoncal._methods.paper.summary import TileSummariser, TileSummary

# As published.
REWEIGHTINGS = 5
# The published gain divides by the mean. Below this share of both the standard deviation of the tiles'
# means and the distance to the zero-noise offset, the plain slope is more precise.
SMALL_MEAN = 0.5
# The whole frame's band and the tiles' differ along their rims, by about this many times the square root of
# a tile's number of frequencies.
RIM = 4.0
# Tiles whose means differ by less than this share of their square are equally bright, apart from rounding.
MIN_INDEPENDENCE = 1e-13


class TilePoints(NamedTuple):
    """A point for each tile at each level, in units that keep any data's squares finite."""

    x: Floats  # (mean - `mean`) / sqrt(`noise`)
    y: Floats  # noise variance / `noise`
    signal: Floats  # variance of the noise-free image within the tile / `noise`
    pixels: Floats  # over all frames, like the next
    bins: Floats
    mean: float  # of all pixels, in ADU
    noise: float  # of whole frames, in ADU²
    rim: float  # variance of `noise` about the tiles' average, as a share of that average's variance

    def model(self, slope: float, height: float) -> Floats:
        return np.asarray(np.maximum(slope * self.x + height, self.y[self.y > 0].min() / 2))

    def sampling_variance(self, slope: float, height: float) -> Floats:
        """The variance of `y` about a true line. Uneven light leaves the noise to fewer, brighter pixels."""
        return np.asarray((self.model(slope, height) ** 2 + slope**2 * self.signal) * 2 / self.bins)


class TileFit(NamedTuple):
    line: Line
    sampling_variance: Floats  # of each point
    chi_square: float
    freedom: int


def tile_points(summary: TileSummary, summariser: TileSummariser) -> TilePoints:
    levels = summary.levels.values()
    if len(levels) == 1:
        ((frames, sums),) = levels
        whole, tiles = sums[:, -1], sums[:, :-1] / frames
        pixels, bins = summariser.pixels[:-1] * frames, summariser.bins[:-1] * frames
    else:
        counts = [level.frames for level in levels]
        whole = np.sum([level.sums[:, -1] for level in levels], axis=0)
        tiles = np.hstack([level.sums[:, :-1] / level.frames for level in levels])
        pixels, bins = (
            np.outer(counts, summariser.pixels[:-1]).ravel(),
            np.outer(counts, summariser.bins[:-1]).ravel(),
        )
    mean, noise, _ = (whole / summary.frames).tolist()
    if not summary.has_noise:
        raise CalibrationError("the image is constant or free of noise, so there is no gain to measure")
    y = tiles[1] / noise
    signal = np.maximum(tiles[2] / noise - y, 0)
    rim = RIM / math.sqrt(summariser.bins.item(0))
    return TilePoints((tiles[0] - mean) / math.sqrt(noise), y, signal, pixels, bins, mean, noise, rim)


def fit_free(points: TilePoints) -> TileFit:
    """Fit the tiles, then draw the line from their intercept through the whole frame's point."""
    x, y, root = points.x, points.y, math.sqrt(points.noise)
    floor = y[y > 0].min() / 2
    model = np.maximum(y, floor)
    for _ in range(REWEIGHTINGS):
        weights = points.pixels / (model * model)
        fit = LineSums.of(x, y, weights)
        height, slope = fit.at(0), fit.slope
        model = np.maximum(height + slope * x, floor)
    if not fit.xx > MIN_INDEPENDENCE * fit.weight * fit.x**2:
        raise CalibrationError(
            "the tiles do not differ in brightness, so no line can be fitted. Use more tiles or an image "
            "with both dark and bright regions, or give both offset and read noise"
        )

    # Slope and height are weighted sums of `y`, and so are their errors.
    to_slope = weights * (x - fit.x) / fit.xx
    to_height = weights / fit.weight - fit.x * to_slope
    sampling_variance = (model * model + slope**2 * points.signal) * 2 / points.bins
    chi_square, freedom = LineSums.of(x, y, 1 / sampling_variance).chi2, len(x) - 2
    # Noise in the means flattens the slope by up to this much.
    flattening = slope * float(weights @ (model / points.pixels)) / fit.xx
    lever = points.mean / root
    published = abs(lever) > SMALL_MEAN * math.sqrt(fit.xx / fit.weight) or abs(lever * slope) > SMALL_MEAN
    if published:
        to_whole = points.pixels / points.pixels.sum()
        to_slope, to_height = to_slope + (to_whole - to_height) / lever, to_whole
        slope, height = slope + (1 - height) / lever, 1.0
    sums = np.array([to_slope, to_height])
    (slope_variance, covariance), (_, height_variance) = ((sums * sampling_variance) @ sums.T).tolist()
    if published:
        rim = points.rim * height_variance
        slope_variance += rim / lever / lever
        covariance += rim / lever
        height_variance += rim

    inflation = _inflation(chi_square, freedom)
    slope_variance += flattening**2 / inflation
    centre = -covariance / slope_variance
    centre_error = math.sqrt(max(height_variance + covariance * centre, 0) * inflation)
    line = Line(
        gain=slope * root,
        gain_error=math.sqrt(slope_variance * inflation) * root,
        centre=points.mean + centre * root,
        centre_variance=(height + slope * centre) * points.noise,
        centre_variance_error=centre_error * points.noise,
    )
    return TileFit(line, sampling_variance, chi_square, freedom)


def fit_through(points: TilePoints, offset: float, read_noise: float) -> TileFit:
    """The line from the dark level through the whole frame's point. The tiles only check it."""
    root = math.sqrt(points.noise)
    lever, dark = (points.mean - offset) / root, (read_noise / root) ** 2
    if lever == 0:
        raise CalibrationError(
            f"the image's mean equals the given offset of {offset} ADU, so it holds no light"
        )
    slope = (1 - dark) / lever
    sampling_variance = points.sampling_variance(slope, 1)
    residuals = points.y - 1 - slope * points.x
    chi_square, freedom = float(residuals @ (residuals / sampling_variance)), len(residuals) - 1
    pixels = float(points.pixels.sum())
    # Shot noise moves mean and variance along the line; read noise moves the mean alone.
    variance = float(points.pixels**2 @ sampling_variance) / pixels**2 + slope**2 * dark / pixels
    error = math.sqrt(variance * _inflation(chi_square, freedom)) / abs(lever)
    line = Line(slope * root, error * root, offset, read_noise**2, 0)
    return TileFit(line, sampling_variance, chi_square, freedom)


def _inflation(chi_square: float, freedom: int) -> float:
    """Tiles that scatter more than noise explains make the line less certain by as much."""
    return max(chi_square / freedom, 1) if freedom > 0 else 1
