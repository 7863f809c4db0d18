"""A first band and its line, good enough to weight the groups and to serve as the spectrum's unit."""

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._methods.auto import cells
from photoncal._methods.auto.points import LineFit, Points, fit_line

# A peak is this many times its surroundings, plus this many standard errors: it is sought in 49 cells.
MIN_PEAK, PEAK_SIGMAS = 1.2, 5.0
# The band moves to the corner if that has a gain lower by this share, and beyond chance.
MIN_CORNER_FALL = 0.1

# The cells two further in and out, mirrored at either end.
_BELOW, _ABOVE = np.array([[1, 0, 0, 1, 2, 3, 4, 5], [2, 3, 4, 5, 6, 7, 7, 5]])


def first_fit(points: Points) -> tuple[Floats, LineFit, Bools]:
    """The band, its line, and the cells that are left out as peaks."""
    outer, corner = cells.OUTER, cells.CORNER
    line = fit_line(points, outer)
    peaks = _peaks(*points.spectrum(line))
    if peaks.any():
        outer, corner = (_without(peaks, band) for band in (outer, corner))
        line = fit_line(points, outer)
    fall = line.slope - line.solver[1] @ (points.power @ corner)
    if fall > max(MIN_CORNER_FALL * abs(line.slope), 3 * line.slope_error):
        return corner, fit_line(points, corner), peaks
    return outer, line, peaks


def _peaks(level: Floats, error: Floats) -> Bools:
    """Cells that stand out from those on either side, as with electrical pickup."""
    square = level.reshape(cells.PER_AXIS, -1)
    around = np.minimum(
        np.maximum(square[_BELOW], square[_ABOVE]), np.maximum(square[:, _BELOW], square[:, _ABOVE])
    )
    peaks: Bools = (level > around.ravel() * (MIN_PEAK + PEAK_SIGMAS * error)) & cells.OFF_AXIS
    return peaks


def _without(peaks: Bools, band: Floats) -> Floats:
    rest = (band > 0) & ~peaks
    return cells.average_over(rest) if rest.any() else band
