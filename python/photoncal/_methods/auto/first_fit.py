"""A first band and its line, good enough to weight the groups and to serve as the spectrum's unit."""

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import LineFit, Points
from photoncal._methods.auto import cells

# A peak is this many times its surroundings, plus this many standard errors: it is sought in 49 cells.
MIN_PEAK, PEAK_SIGMAS = 1.2, 5.0
# The band moves to the corner if that has a gain lower by this share, and beyond chance.
MIN_CORNER_FALL = 0.1


def first_fit(points: Points) -> tuple[Floats, LineFit, Bools]:
    """The band, its line, and the cells that are left out as peaks, as from electrical pickup."""
    outer, corner = cells.OUTER, cells.CORNER
    line = LineFit(points, outer)
    peaks = line.peaks(MIN_PEAK, PEAK_SIGMAS)
    if np.count_nonzero(peaks):
        outer, corner = (_without(peaks, band) for band in (outer, corner))
        line = LineFit(points, outer)
    fall = line.slope - line.slope_in(corner)
    if fall > max(MIN_CORNER_FALL * abs(line.slope), 3 * line.slope_error):
        return corner, LineFit(points, corner), peaks
    return outer, line, peaks


def _without(peaks: Bools, band: Floats) -> Floats:
    rest = (band > 0) & ~peaks
    return cells.average_over(rest) if rest.any() else band
