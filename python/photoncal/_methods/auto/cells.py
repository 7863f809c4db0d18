"""The cells of a patch's folded spectrum, and the bands that are made of them."""

import functools

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import (
    CELL_OF_FREQUENCY,
    CELLS_PER_AXIS,
    FIRST_ROUGH_CELL,
    PATCH_SIDE,
    CellBand,
    Geometry,
)

PER_AXIS = CELLS_PER_AXIS

# Along one axis, as fractions of Nyquist.
FREQUENCY: Floats = np.abs(np.fft.fftfreq(PATCH_SIDE, 0.5))
EDGES: Floats = np.linspace(0, 1, PER_AXIS + 1)
_members = np.eye(PER_AXIS)[CELL_OF_FREQUENCY]
# (frequency, cell): averages the frequencies of each cell.
FOLD: Floats = _members / _members.sum(0)
_centre, _width = FREQUENCY @ FOLD, _members.mean(0)

# For each of the 64 cells.
ROW, COLUMN = np.divmod(np.arange(PER_AXIS**2), PER_AXIS)
RADIUS: Floats = np.hypot(_centre[ROW], _centre[COLUMN])
AREA: Floats = _width[ROW] * _width[COLUMN]
# Offsets of whole rows and columns put their power along the axes.
OFF_AXIS: Bools = (ROW > 0) & (COLUMN > 0)


def average_over(members: Bools) -> Floats:
    """Weights that give the mean power in a set of cells, or in each of several sets."""
    weights: Floats = members * AREA
    weights /= weights.sum(-1, keepdims=True)
    return weights


# Frequencies that well-sampled optics never reach, away from the strips of scan jitter; and the very highest.
OUTER = average_over((RADIUS > 0.92) & (ROW > 2) & (COLUMN > 2))
CORNER = average_over(RADIUS > 1.1)
# Those between the two and the sample's strongest detail.
MIDDLE = average_over(OFF_AXIS & (RADIUS > 0.5) & (RADIUS < 0.8))


def white_band(weights: Floats, geometry: Geometry) -> CellBand:
    return CellBand(weights, geometry.variance_of(weights))


@functools.lru_cache
def outer_band(geometry: Geometry) -> CellBand:
    return white_band(OUTER, geometry)


@functools.lru_cache
def rough_variance(geometry: Geometry) -> float:
    """The relative variance of the band of a summary's `rough_line`."""
    return geometry.variance_of(
        (np.arange(PER_AXIS**2) >= FIRST_ROUGH_CELL) / (PER_AXIS**2 - FIRST_ROUGH_CELL)
    )


def beyond(cutoff: tuple[float, float], usable: Bools) -> Floats:
    """The mean of the usable cells that lie wholly beyond an ellipse, or else of the last cell alone."""
    members = (np.hypot(EDGES[ROW] / cutoff[0], EDGES[COLUMN] / cutoff[1]) >= 1) & OFF_AXIS & usable
    members[-1] |= not members.any()
    return average_over(members)
