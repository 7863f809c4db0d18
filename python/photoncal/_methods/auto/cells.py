"""The cells of a patch's folded spectrum, and how white noise scatters in them."""

import functools

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import CELLS_PER_AXIS, PATCH_SIDE, Geometry
from photoncal._methods.auto import priors

PER_AXIS = CELLS_PER_AXIS

_index = np.arange(PATCH_SIDE)
# Along one axis, as fractions of Nyquist.
FREQUENCY: Floats = np.minimum(_index, PATCH_SIDE - _index) / (PATCH_SIDE / 2)
EDGES: Floats = np.linspace(0, 1, PER_AXIS + 1)
_members = np.eye(PER_AXIS)[np.minimum(FREQUENCY * PER_AXIS, PER_AXIS - 1).astype(int)]
_average = _members / _members.sum(0)
_centre, _width = FREQUENCY @ _average, _members.mean(0)

# For each of the 64 cells.
ROW, COLUMN = np.divmod(np.arange(PER_AXIS**2), PER_AXIS)
RADIUS: Floats = np.hypot(_centre[ROW], _centre[COLUMN])
AREA: Floats = _width[ROW] * _width[COLUMN]
# Offsets of whole rows and columns put their power along the axes.
OFF_AXIS: Bools = (ROW > 0) & (COLUMN > 0)


def average_over(band: Bools) -> Floats:
    """Weights that give the mean power in a band, or in each of several."""
    weights: Floats = band * AREA
    weights /= weights.sum(-1, keepdims=True)
    return weights


# Frequencies that well-sampled optics never reach, away from the strips of scan jitter; and the very highest.
OUTER = average_over((RADIUS > 0.92) & (ROW > 2) & (COLUMN > 2))
CORNER = average_over(RADIUS > 1.1)


def beyond(cutoff: tuple[float, float], usable: Bools) -> Bools:
    """The usable cells that lie wholly beyond an ellipse, or else the last cell alone."""
    members: Bools = (np.hypot(EDGES[ROW] / cutoff[0], EDGES[COLUMN] / cutoff[1]) >= 1) & OFF_AXIS & usable
    members[-1] |= not members.any()
    return members


@functools.lru_cache
def geometry(height: int = PATCH_SIDE) -> Geometry:
    """For frames of this height. A strip has one row of patches, under a shorter window."""
    down, across = _squared_window(min(height, PATCH_SIDE)), _squared_window(PATCH_SIDE)
    covariance = 2 * np.kron(*(_average.T @ _coupling(window) ** 2 @ _average for window in (down, across)))
    return Geometry(covariance, float((down @ down) * (across @ across)), priors)


def seen_through_window(power: Floats) -> Floats:
    """The cells' mean power, for a spectrum given at each `FREQUENCY` along y and x."""
    return np.ravel(_BLUR.T @ np.broadcast_to(power, (PATCH_SIDE, PATCH_SIDE)) @ _BLUR)


def _squared_window(length: int) -> Floats:
    return np.asarray(np.sin(np.pi * _index / length) ** 4 * (_index < length) / (length * 3 / 8))


def _coupling(window: Floats) -> Floats:
    return np.asarray(np.abs(np.fft.fft(window))[_index[:, None] - _index])


_BLUR = _coupling(np.sqrt(_squared_window(PATCH_SIDE))) ** 2 / PATCH_SIDE @ _average
