"""What each cause adds to the cells of a spectrum, up to a factor. Axis 0 is y, and axis 1 is x."""

import itertools

import numpy as np

from photoncal._base import Floats
from photoncal._methods.auto import cells, priors

# As fractions of Nyquist. Beyond one, the detail folds back.
OPTICAL_CUTOFFS = (0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, 1.05, 1.2, 1.4, 1.7, 2.2)
# Standard deviations of Gaussian spectra, which have the longer tails of real optics and of motion.
DETAIL_WIDTHS = (0.2, 0.3, 0.45)
JITTER_WIDTHS = (0.1, 0.17, 0.27, 0.42)
ZIGZAG_WIDTHS = (0.2,)

_ALONG = (cells.FREQUENCY[:, None], cells.FREQUENCY)
_ALIASES = np.array([np.hypot(y, x) for y, x in itertools.product(*((f, 2 - f) for f in _ALONG))]).clip(0.1)


def _through_optics(cutoff: float) -> Floats:
    """A sample whose power falls as 1 / frequency, through an ideal incoherent transfer function."""
    s = np.minimum(_ALIASES / cutoff, 1)
    return np.asarray((np.arccos(s) - s * np.sqrt(1 - s * s)) ** 2 / _ALIASES)


def _gaussian(frequency: Floats, width: float) -> Floats:
    return np.exp(-0.5 * (frequency / width) ** 2)


_spectra = [*map(_through_optics, OPTICAL_CUTOFFS), *(_gaussian(_ALIASES, width) for width in DETAIL_WIDTHS)]
DETAILS = np.array([cells.seen_through_window(power.sum(0)) for power in _spectra])


def _jitters(along: Floats, across: Floats) -> list[Floats]:
    """Lines that move at random differ at all frequencies across them, and alternate ones at Nyquist."""
    alternate = (_gaussian(np.hypot(along, 1 - across), width) for width in ZIGZAG_WIDTHS)
    return [*(_gaussian(along, width) for width in JITTER_WIDTHS), *alternate]


JITTERS = np.array([[*map(cells.seen_through_window, _jitters(*axes))] for axes in (_ALONG, _ALONG[::-1])])
# (axis, harmonic, cell). Neighbours n pixels apart that share their noise add the nth harmonic.
_HARMONICS = np.array(
    [[cells.seen_through_window(np.cos(n * np.pi * f)) for n in (1, 2, 3, 4)] for f in _ALONG]
)
COLOURS = _HARMONICS[:, 0] + priors.TAIL * _HARMONICS[:, 1]
COLOUR_AT_ZERO, TAILS_AT_ZERO = 1 + priors.TAIL, (1, 0.5, 0.25)
TAILS = _HARMONICS[:, 1:] * np.array(TAILS_AT_ZERO)[:, None]
AREA = cells.AREA
