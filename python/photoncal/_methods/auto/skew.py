"""What the skew of the noise shows: the detector's multiplication, or that the pixels were processed."""

import functools
import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._core import SKEW_LOW_PASS, PatchSummary, fit_skew
from photoncal._methods.auto.model import WHOLE_PHOTON, Measurement
from photoncal._methods.conclude import Line

# Pulses of any heights give a ratio of at least 1, and those of detectors at most 2. Dead time and
# compression can take a raw detector somewhat below that.
LEAST_RATIO, MOST_RATIO = 0.8, 2.0
# Standard errors by which the ratio must lie beyond those. The errors of a cube have long tails.
IMPOSSIBLE_SIGMAS = 4.5
# F² is given only if the ratio's error tells an EMCCD from a plain detector by four of itself.
MAX_RATIO_ERROR = 0.125
# A bend of the response, or noise hidden below the floor, moves the ratio by this many times the error that
# it leaves in the gain.
BEND_EFFECT, CLIPPING_EFFECT = 6.0, 10.0
# An amplifier's spectrum only roughly tells how it shares out a photon. This times its colour is error.
COLOUR_ERROR = 0.15
# Rounding skews noise with less than this variance, in grey steps squared.
MIN_STEP_VARIANCE = 0.6
# Enough taps for the tail of any amplifier.
TAPS = 32


class Skew(NamedTuple):
    """The third cumulant's rise with the variance, over the gain."""

    ratio: float
    error: float

    @property
    def impossible(self) -> bool:
        """Symmetric noise passes too, since simulated cameras have that and a true gain."""
        miss = min(max(LEAST_RATIO - self.ratio, self.ratio - MOST_RATIO), abs(self.ratio))
        return miss > IMPOSSIBLE_SIGMAS * self.error

    def excess_noise(self) -> tuple[float, float] | None:
        """F² and its error, from a ratio of 2 - 1 / F² for gamma-distributed pulses; None if unclear."""
        if not (self.error <= MAX_RATIO_ERROR and 1 - 3 * self.error < self.ratio < 2 - 3 * self.error):
            return None
        ratio = max(self.ratio, 1)
        # F² rises ever faster, so the error is half of the way to two standard errors above.
        return 1 / (2 - ratio), (1 / (2 - ratio - 2 * self.error) - 1 / (2 - ratio)) / 2


def measure_skew(summary: PatchSummary, measured: Measurement, line: Line, *, counted: bool) -> Skew:
    """`counted` pixels are exact, whatever doubts the measurement has."""
    if line.gain <= 0:
        return Skew(1, math.inf)
    zero, error = line.centre - line.level / line.gain, 2 * line.gain_error / line.gain
    if counted:
        return Skew(
            *fit_skew(summary, line.gain, zero, -math.inf, math.inf, error, 0, _responses(0, 100), counted)
        )
    band, budget = measured.band, measured.budget
    error = math.hypot(error, BEND_EFFECT * budget["nonlinearity"], COLOUR_ERROR * band.colour)
    responses = _responses(round(100 * band.colour), round(100 * band.summed))
    step = summary.grey_step
    darkest = zero + MIN_STEP_VARIANCE * step**2 / line.gain if line.gain < WHOLE_PHOTON * step else -math.inf
    clipping = CLIPPING_EFFECT * budget["clipping"]
    return Skew(
        *fit_skew(summary, line.gain, zero, darkest, measured.knee, error, clipping, responses, counted)
    )


@functools.lru_cache
def _responses(colour: int, summed: int) -> Floats:
    """Power, cross and third for each band, as in cpp/fit/skew.hpp. The arguments are percent."""
    smooth = np.array(SKEW_LOW_PASS)
    whole = np.zeros((len(smooth),) * 2)
    whole[len(smooth) // 2, len(smooth) // 2] = 1
    shares = _shares(colour / 100, summed / 100)
    photon, high = (
        np.array([np.convolve(row, shares) for row in band])
        for band in (whole, whole - np.outer(smooth, smooth))
    )
    variance = np.sum(photon**2)
    return np.array(
        [
            (np.sum(seen**2) / variance, np.sum(seen * photon) / variance, np.sum(seen**3) / variance**2)
            for seen in (high, high, photon)
        ]
    )


def _shares(colour: float, summed: float) -> Floats:
    """How an amplifier shares a photon among pixels: the causal kernel of least delay with its spectrum."""
    frequency = np.linspace(0, np.pi, TAPS // 2 + 1)
    spectrum = 1 + colour * np.cos(frequency) + (summed - 1 - colour) * np.cos(2 * frequency)
    cepstrum = np.fft.irfft(np.log(np.maximum(spectrum, 0.01)))[: TAPS // 2]
    cepstrum[0] = -cepstrum[1:].sum()  # so that the shares add up to one
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum, TAPS)))
