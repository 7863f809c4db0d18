"""Signs that the pixels were mixed by software, so that their noise is no longer the detector's.

An amplifier mixes neighbours along one axis, and gently. Anything else is a filter.
"""

import itertools
import math

import numpy as np

from photoncal._base import Floats
from photoncal._core import LineFit, Points
from photoncal._methods.auto import cells
from photoncal._methods.auto.spectrum import NoiseBand

SIGNIFICANT_SIGMAS = 3.0
# Interpolating halfway between pixels leaves next to no noise at Nyquist; amplifiers leave more than this.
MIN_NYQUIST_POWER = 0.12
# Any smear between neighbours flattens towards Nyquist. A last step down of this share is resampling.
MAX_LAST_FALL = 0.1
# Sound cameras are this much quieter in the middle of the spectrum than at its edges.
MAX_HOLLOW = 0.02
# A spectrum falls steeply if its edges' lower frequencies hold this many times the corner's power.
MIN_FALL = 1.4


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


def filtering_error(points: Points, line: LineFit, band: NoiseBand) -> float:
    """The share of the gain that a filter may have taken or added."""
    if _is_hollow(points, line) or (band.colour > MAX_LAST_FALL and _is_resampled(band)):
        return 1.0
    return band.filter_error


def falls_everywhere(points: Points, line: LineFit) -> bool:
    """Whether even the smoothest regions have a spectrum that falls steeply along both axes."""
    quiet, information = line.quiet_spectrum()
    error = (points.geometry.scatter_of(_EDGES[0] - cells.CORNER) / information) ** 0.5
    return bool((_EDGES @ quiet).min() > (MIN_FALL + SIGNIFICANT_SIGMAS * error) * (quiet @ cells.CORNER))


def _is_hollow(points: Points, line: LineFit) -> bool:
    """Whether low frequencies hold less than high ones along both axes. Detail can only add to them."""
    quiet, information = line.quiet_spectrum()
    error = math.sqrt(points.geometry.scatter_of(_HOLLOWS[0]) / information)
    depths: list[float] = _HOLLOWS.dot(quiet).tolist()
    return max(map(min, depths[::2], depths[1::2])) > SIGNIFICANT_SIGMAS * error + MAX_HOLLOW


def _is_resampled(band: NoiseBand) -> bool:
    square = band.level.reshape(cells.PER_AXIS, -1)
    profile = (square if band.axis else square.T)[-2:].mean(0)
    profile /= profile[1:].mean()
    abrupt = profile[6] - profile[7] > MAX_LAST_FALL and profile[5] - profile[7] > profile[2] - profile[4]
    return bool(abrupt or profile[7] < MIN_NYQUIST_POWER)
