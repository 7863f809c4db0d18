"""Signs that software mixed the pixels, so that their noise is no longer the detector's.

An amplifier mixes neighbours along one axis, and gently. Anything else is a filter.
"""

import itertools
import math

import numpy as np

from photoncal._base import Floats
from photoncal._core import Geometry, LineFit, SpectrumFit
from photoncal._methods.auto import cells, constants


def _hollow(first: int) -> Floats:
    """Weights for how far a block of cells on the diagonal lies below the edge, along each axis."""
    rows, columns = ((index >= first) & (index < first + 2) for index in (cells.ROW, cells.COLUMN))
    edges = np.array([rows & (cells.COLUMN > 4), columns & (cells.ROW > 4)])
    return cells.average_over(edges) - cells.average_over(rows & columns)


_HOLLOWS = np.concatenate([_hollow(first) for first in (1, 2, 3)])
_EDGES = np.array(
    [
        cells.average_over((a > 0) & (a < 5) & (b > 5))
        for a, b in itertools.permutations((cells.ROW, cells.COLUMN))
    ]
)


def is_filtered(line: LineFit, spectrum: SpectrumFit, geometry: Geometry) -> bool:
    return _is_hollow(line, geometry) or (
        spectrum.colour > constants.MAX_LAST_FALL and _is_resampled(line, spectrum.axis)
    )


def falls_everywhere(line: LineFit, geometry: Geometry) -> bool:
    """Whether even the smoothest regions have a spectrum that falls steeply along both axes."""
    smooth = line.smooth_spectrum
    error = math.sqrt(geometry.variance_of(_EDGES[0] - cells.CORNER) / smooth.patches)
    least = constants.STEEP_FALL + constants.SIGNIFICANT_SIGMAS * error
    return bool((_EDGES @ smooth.power).min() > least * (smooth.power @ cells.CORNER))


def falls_steeply(line: LineFit) -> bool:
    """Whether the smoothest regions' spectrum falls along one axis as that of interpolated pixels does."""
    power = line.smooth_spectrum.power
    return bool((_EDGES @ power).max() > constants.INTERPOLATED_FALL * (power @ cells.CORNER))


def _is_hollow(line: LineFit, geometry: Geometry) -> bool:
    """Whether low frequencies hold less than high ones along both axes, as after sharpening."""
    smooth = line.smooth_spectrum
    depths: list[float] = _HOLLOWS.dot(smooth.power).tolist()
    if (excess := max(map(min, depths[::2], depths[1::2])) - constants.MAX_HOLLOW) <= 0:
        return False
    return excess > constants.SIGNIFICANT_SIGMAS * math.sqrt(
        geometry.variance_of(_HOLLOWS[0]) / smooth.patches
    )


def _is_resampled(line: LineFit, axis: int) -> bool:
    """Whether the spectrum along the axis falls faster towards Nyquist, or to almost nothing."""
    square = line.mean_spectrum.power.reshape(cells.PER_AXIS, -1)
    profile = (square if axis else square.T)[-2:].mean(0)
    profile /= profile[1:].mean()
    abrupt = profile[6] - profile[7] > constants.MAX_LAST_FALL
    steeper = profile[5] - profile[7] > profile[2] - profile[4]
    return bool((abrupt and steeper) or profile[7] < constants.MIN_NYQUIST_POWER)
