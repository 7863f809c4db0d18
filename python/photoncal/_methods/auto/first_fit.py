"""A first band and its line, good enough to weight the groups and to serve as the spectrum's unit."""

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import LineFit, Points
from photoncal._methods.auto import cells

# A peak is this many times its surroundings, plus this many standard errors: it is sought in 49 cells.
MIN_PEAK, PEAK_SIGMAS = 1.2, 5.0
# The band moves to the corner if that has a gain lower by this share, and beyond chance.
MIN_CORNER_FALL = 0.1

# The cells two further in and out, mirrored at either end.
_NEAR = np.array([[1, 0, 0, 1, 2, 3, 4, 5], [2, 3, 4, 5, 6, 7, 7, 5]])
# (in or out, axis, cell)
_AROUND = np.stack(
    [
        _NEAR[:, cells.ROW] * cells.PER_AXIS + cells.COLUMN,
        cells.ROW * cells.PER_AXIS + _NEAR[:, cells.COLUMN],
    ],
    1,
)


def first_fit(points: Points) -> tuple[Floats, LineFit, Bools]:
    """The band, its line, and the cells that are left out as peaks."""
    outer, corner = cells.OUTER, cells.CORNER
    line = LineFit(points, outer)
    level, patches = line.spectrum()
    peaks = _peaks(level, np.sqrt(points.geometry.cell_variance / patches))
    if peaks.any():
        outer, corner = (_without(peaks, band) for band in (outer, corner))
        line = LineFit(points, outer)
    fall = line.slope - line.slope_in(corner)
    if fall > max(MIN_CORNER_FALL * abs(line.slope), 3 * line.slope_error):
        return corner, LineFit(points, corner), peaks
    return outer, line, peaks


def _peaks(level: Floats, error: Floats) -> Bools:
    """Cells that stand out from those on either side, as with electrical pickup."""
    around = level[_AROUND].max(0).min(0)
    peaks: Bools = (level > around * (MIN_PEAK + PEAK_SIGMAS * error)) & cells.OFF_AXIS
    return peaks


def _without(peaks: Bools, band: Floats) -> Floats:
    rest = (band > 0) & ~peaks
    return cells.average_over(rest) if rest.any() else band
