"""Chooses the band of frequencies that holds only noise.

Signal can only add to a cell's gain, and less so further out. So a band is clean if no smaller band inside
it gives a clearly lower gain, and the widest clean band is the most precise.
"""

import functools
from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._methods.auto import cells
from photoncal._methods.auto.spectra import NEGLIGIBLE_TILT, SPECTRUM_SIGMAS, Spectra, differs

# Inner radii of the bands, as fractions of Nyquist: about one cell apart.
RADII = (0.2, 0.4, 0.52, 0.64, 0.74, 0.82, 0.92, 1.0, 1.1, 1.2, 1.3)
# Scan jitter and displaced lines add signal at all frequencies across the scan lines, but only at low ones
# along them. So a band may also begin at a later row or column of cells.
LAST_START = 6
# A clean band must span several cells in every direction, or a falling spectrum would pass for a flat one.
MIN_AREA = 0.15
# Aliased detail is nearly white, so a few percent of it can hide in a band that looks clean. Measured on
# simulated scenes with optical cut-offs from 1 to 1.6.
ALIASING_PER_RADIUS, MAX_ALIASING = 0.09, 0.02

_NEAR_AXIS = cells.average_over((cells.ROW > 4) & (cells.COLUMN > 0) & (cells.COLUMN < 4))
_LOPSIDED = _NEAR_AXIS - _NEAR_AXIS.reshape(cells.PER_AXIS, -1).T.ravel()


class Band(NamedTuple):
    cells: Bools
    weights: Floats
    cutoff: float  # its inner radius
    clean: bool  # false if the gain still falls in the corner of the spectrum
    lopsided: bool = False  # low frequencies along one axis were left out

    @property
    def aliasing(self) -> float:
        """The systematic error from detail that nearly reaches Nyquist, and may be folded back."""
        return min(max(self.cutoff - 0.85, 0) * ALIASING_PER_RADIUS, MAX_ALIASING)


class _Family(NamedTuple):
    """Every candidate band, from the widest to the narrowest."""

    cells: Bools
    weights: Floats
    shapes: list[tuple[int, int, int]]  # index of the radius, first row, first column
    area: Floats
    noise: Floats  # standard error of the difference between a band and one inside it; else infinite
    safer: list[int]  # each band's neighbour with one ring less


@functools.lru_cache(maxsize=8)
def _family(usable: bytes) -> _Family:
    allowed = np.frombuffer(usable, bool) & cells.OFF_AXIS
    starts = [(1, 1)] + [s for k in range(2, LAST_START + 1) for s in ((1, k), (k, 1))]
    masks = {
        (ring, row, column): allowed & (radius < cells.RADIUS) & (row <= cells.ROW) & (column <= cells.COLUMN)
        for row, column in starts
        for ring, radius in enumerate(RADII)
    }
    # Of equal bands, the plain ring is kept.
    distinct = {mask.tobytes(): shape for shape, mask in reversed(masks.items()) if mask.any()}
    shapes = sorted(distinct.values(), key=lambda shape: -(masks[shape] @ cells.AREA))
    members = np.array([masks[shape] for shape in shapes])
    weights = cells.average_over(members)
    covariance = weights @ cells.COVARIANCE @ weights.T
    difference = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    inside = (members[:, None] >= members).all(-1) & ~np.eye(len(shapes), dtype=bool)
    place = {masks[shape].tobytes(): index for index, shape in enumerate(shapes)}

    def safer(index: int, ring: int, row: int, column: int) -> int:
        row, column = (min(start + (start > 1), LAST_START) for start in (row, column))
        return place.get(masks[min(ring + 1, len(RADII) - 1), row, column].tobytes(), index)

    noise = np.where(inside, np.sqrt(np.abs(difference)), np.inf)
    return _Family(
        members, weights, shapes, members @ cells.AREA, noise, [safer(i, *s) for i, s in enumerate(shapes)]
    )


def choose_band(spectra: Spectra, usable: Bools) -> Band:
    """The widest clean band, less one ring for the signal that was too weak to be seen."""
    family = _family(usable.tobytes())
    gain = family.weights @ spectra.gain
    bound = gain + (SPECTRUM_SIGMAS * spectra.gain_error + 1e-12) * family.noise
    excess = gain - bound.min(1)
    widest = int((excess <= NEGLIGIBLE_TILT).argmax())
    chosen = family.safer[widest] if family.area[widest] >= MIN_AREA else widest
    clean = bool(((excess <= 3 * NEGLIGIBLE_TILT) & (family.area >= MIN_AREA)).any())
    ring, row, column = family.shapes[chosen]
    return Band(family.cells[chosen], family.weights[chosen], RADII[ring], clean, max(row, column) > 1)


def is_lopsided(spectra: Spectra) -> bool:
    """Whether the gain near one axis differs from that near the other by more than any camera's tilt."""
    return differs(spectra, _LOPSIDED, beyond=0.06) > 0


def given_band(cutoff: tuple[float, float], usable: Bools) -> Band:
    """The cells that lie wholly beyond an ellipse, or else the corner cell alone."""
    beyond = np.hypot(cells.EDGES[cells.ROW] / cutoff[0], cells.EDGES[cells.COLUMN] / cutoff[1]) >= 1
    members = beyond & cells.OFF_AXIS & usable
    members[-1] |= not members.any()
    return Band(members, cells.average_over(members), max(cutoff), clean=True)
