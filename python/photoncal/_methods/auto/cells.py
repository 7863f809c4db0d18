"""The cells of a patch's folded spectrum, and how white noise scatters in them."""

import math

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import CELLS_PER_AXIS, PATCH_SIDE

PER_AXIS = CELLS_PER_AXIS

_frequency = np.abs(np.fft.fftfreq(PATCH_SIDE, 1 / PATCH_SIDE))
_members = np.eye(PER_AXIS)[np.minimum(_frequency.astype(int) // 2, PER_AXIS - 1)]
_average = _members / _members.sum(0)
_window_squared = np.sin(np.pi * np.arange(PATCH_SIDE) / PATCH_SIDE) ** 4 / (PATCH_SIDE * 3 / 8)

# Along one axis, as fractions of Nyquist.
EDGES: Floats = np.linspace(0, 1, PER_AXIS + 1)
_centre = _frequency @ _average / (PATCH_SIDE / 2)
WIDTH: Floats = _members.mean(0)
COSINE: Floats = np.cos(2 * np.pi * _frequency / PATCH_SIDE) @ _average

# For each of the 64 cells.
ROW, COLUMN = np.divmod(np.arange(PER_AXIS**2), PER_AXIS)
RADIUS: Floats = np.hypot(_centre[ROW], _centre[COLUMN])
AREA: Floats = WIDTH[ROW] * WIDTH[COLUMN]
# Offsets of whole rows and columns put their power along the axes.
OFF_AXIS: Bools = (ROW > 0) & (COLUMN > 0)

# Σw⁴: the variance of a patch's mean, for noise of unit variance.
MEAN_VARIANCE = float(_window_squared @ _window_squared) ** 2

# The window couples neighbouring frequencies. This is the covariance of the cells for noise of unit variance.
_offset = np.arange(PATCH_SIDE)
_coupling = np.abs(np.fft.fft(_window_squared))[_offset[:, None] - _offset] ** 2
COVARIANCE: Floats = 2 * np.kron(*[_average.T @ _coupling @ _average] * 2)


def average_over(band: Bools) -> Floats:
    """Weights that give the mean power in a band, or in each of several."""
    weights: Floats = band * AREA
    weights /= weights.sum(-1, keepdims=True)
    return weights


def scatter_of(weights: Floats) -> float:
    """The variance of ``weights @ cells`` in one patch of unit white noise."""
    return float(weights @ COVARIANCE @ weights)


def noise_of(weights: Floats) -> float:
    return math.sqrt(scatter_of(weights))


def overlap_factor(step: int) -> float:
    """How much the variance of an average grows because neighbouring patches share pixels."""
    shared = (
        _window_squared[step:] @ _window_squared[: PATCH_SIDE - step] / (_window_squared @ _window_squared)
    )
    return float(1 + 2 * shared) ** 2
