"""Separates the noise from the sample in the spectrum of the gain, as cpp/fit/spectrum.hpp describes."""

from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import Explanations, LineFit
from photoncal._methods.auto import cells, priors, shapes

# The band that is reported holds the cells with this share of the highest weight.
BAND_SHARE = 0.3

EXPLANATIONS = Explanations(priors, shapes)
_OUTWARDS = cells.RADIUS.argsort()
_CUTOFFS: list[float] = [
    round(radius - 0.5 / cells.PER_AXIS, 2) for radius in cells.RADIUS[_OUTWARDS].tolist()
]


class NoiseBand(NamedTuple):
    """What the spectrum shows. Errors and amplitudes are shares of the gain."""

    weights: Floats  # ``weights @ cells`` is the variance of one pixel's noise
    average: Floats  # the part of `weights` that averages the clean cells, without taking detail out
    level: Floats  # the spectrum of all groups
    detail_error: float
    colour_error: float
    filter_error: float
    axis: int  # along which amplifier and jitter act: 0 for y, 1 for x
    colour: float
    colour_probability: float
    jitter_probability: float  # that there is jitter which matters
    summed: float  # the gain at zero frequency, which holds for sums of pixels
    summed_error: float  # besides the gain's own
    dark_excess: float  # a variance that `weights` adds to every group, if the read noise lacks the colour
    dark_excess_error: float
    peaks: Bools

    @property
    def has_peaks(self) -> bool:
        return bool(np.count_nonzero(self.peaks))

    @property
    def members(self) -> Bools:
        """Those that count for much in the average."""
        density = self.average / cells.AREA
        return np.asarray(density > BAND_SHARE * density[density.argmax()])

    @property
    def cutoff(self) -> float:
        """Where they begin, as a fraction of Nyquist."""
        return _CUTOFFS[self.members[_OUTWARDS].argmax()]


def find_noise(line: LineFit, peaks: Bools) -> NoiseBand:
    """`line` is the unit of all spectra here."""
    return NoiseBand(*EXPLANATIONS.of_spectrum(line, peaks), peaks)
