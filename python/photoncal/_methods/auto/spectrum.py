"""Separates the noise from the sample in the spectrum of the gain, as cpp/fit/spectrum.hpp describes."""

from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import SpectrumModel
from photoncal._methods.auto import cells, priors, shapes
from photoncal._methods.auto.points import LineFit, Points

# The band that is reported holds the cells with this share of the highest weight.
BAND_SHARE = 0.3

_MODEL = SpectrumModel(priors, shapes)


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
    peaks: Bools

    @property
    def members(self) -> Bools:
        """Those that count for much in the average."""
        density = self.average / cells.AREA
        return np.asarray(density > BAND_SHARE * density.max())

    @property
    def cutoff(self) -> float:
        """Where they begin, as a fraction of Nyquist."""
        return round(float(cells.RADIUS[self.members].min()) - 0.5 / cells.PER_AXIS, 2)


def find_noise(points: Points, line: LineFit, band: Floats, peaks: Bools) -> NoiseBand:
    """`line` was fitted to `band`, and is the unit of all spectra here."""
    found = _MODEL.find_noise(
        points.power,
        np.array([points.spread, line.variance, line.noise, line.chance, line.solver[1]]),
        points.anchored,
        points.paired,
        line.slope,
        line.safe_slope,
        line.scatter,
        band,
        peaks,
        points.geometry.covariance,
    )
    return NoiseBand(*found, peaks)
