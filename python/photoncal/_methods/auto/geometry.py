"""The tables for the core's fit: the cells' covariance, and what each cause adds to them up to a factor."""

import functools
import itertools

import numpy as np

from photoncal._base import Floats
from photoncal._core import FINE_COSINES, FINE_SIDE, PATCH_SIDE, Geometry, squared_window
from photoncal._methods.auto import cells, constants

HARMONICS = 8

_ALONG = (cells.FREQUENCY[:, None], cells.FREQUENCY)
# The distances from zero of a frequency and its three nearest aliases. The clip keeps 1 / frequency finite.
_ALIASES = np.array([np.hypot(y, x) for y, x in itertools.product(*((f, 2 - f) for f in _ALONG))]).clip(0.1)


@functools.lru_cache
def geometry_for(rows: int) -> Geometry:
    """For frames of this height. A strip has one row of patches, under a shorter window."""
    down, across = (np.array(squared_window(length)) for length in (rows, PATCH_SIDE))
    covariance = 2 * np.kron(*(cells.FOLD.T @ _transform(w2) ** 2 @ cells.FOLD for w2 in (down, across)))
    leakage = _transform(np.sqrt(across)) ** 2 / PATCH_SIDE @ cells.FOLD
    return _geometry(covariance, float((down @ down) * (across @ across)), leakage)


@functools.cache
def fine_geometry() -> Geometry:
    """The transform is orthogonal, so the cells of white noise are independent."""
    leakage = np.abs(np.fft.fft(FINE_COSINES, PATCH_SIDE, axis=0)) ** 2 / PATCH_SIDE
    return _geometry(2 * np.eye(FINE_SIDE**2), 1 / FINE_SIDE**2, leakage)


def _geometry(covariance: Floats, mean_variance: float, leakage: Floats) -> Geometry:
    """`leakage` is the share of each frequency in each cell, along one axis."""

    def in_cells(spectra: list[Floats]) -> list[Floats]:
        return [np.ravel(leakage.T @ np.broadcast_to(each, (PATCH_SIDE,) * 2) @ leakage) for each in spectra]

    return Geometry(
        covariance=list(covariance),
        mean_variance=mean_variance,
        area=cells.AREA,
        details=in_cells(_details()),
        jitters=[in_cells(_jitters(*axes)) for axes in (_ALONG, _ALONG[::-1])],
        harmonics=[in_cells([np.cos(n * np.pi * f) for n in range(1, HARMONICS + 1)]) for f in _ALONG],
    )


def _transform(window: Floats) -> Floats:
    """The size of the window's DFT at the difference of any two frequencies."""
    index = np.arange(PATCH_SIDE)
    return np.asarray(np.abs(np.fft.fft(window))[index[:, None] - index])


def _details() -> list[Floats]:
    optics = (_through_optics(cutoff) for cutoff in constants.OPTICAL_CUTOFFS)
    gaussians = (_gaussian(_ALIASES, width) for width in constants.DETAIL_WIDTHS)
    return [aliases.sum(0) for aliases in (*optics, *gaussians)]


def _through_optics(cutoff: float) -> Floats:
    """A sample whose power falls as 1 / frequency, through an ideal incoherent transfer function."""
    s = np.minimum(_ALIASES / cutoff, 1)
    return np.asarray((np.arccos(s) - s * np.sqrt(1 - s * s)) ** 2 / _ALIASES)


def _jitters(along: Floats, across: Floats) -> list[Floats]:
    """Lines that move at random add power at all frequencies across them, and alternate lines at Nyquist."""
    alternate = _gaussian(np.hypot(along, 1 - across), constants.ZIGZAG_WIDTH)
    return [*(_gaussian(along, width) for width in constants.JITTER_WIDTHS), alternate]


def _gaussian(frequency: Floats, width: float) -> Floats:
    return np.exp(-0.5 * (frequency / width) ** 2)
