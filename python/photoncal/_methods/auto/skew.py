"""What the skew of the noise shows: the detector's multiplication, or that the pixels were processed."""

import functools
import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._core import SKEW_LOW_PASS, PatchSummary, SkewModel, SkewResponse, SpectrumFit, fit_skew
from photoncal._methods.auto import constants
from photoncal._methods.conclude import Line

# Enough taps for the tail of any amplifier.
TAPS = 32


class Skew(NamedTuple):
    """The third cumulant's rise with the variance, over the gain."""

    ratio: float
    error: float

    @property
    def impossible(self) -> bool:
        """Symmetric noise passes too, since simulated cameras have that and a true gain."""
        miss = min(max(constants.LEAST_SKEW_RATIO - self.ratio, self.ratio - 2), abs(self.ratio))
        return miss > constants.IMPOSSIBLE_SIGMAS * self.error

    def excess_noise(self) -> tuple[float, float] | None:
        """F² and its error, from a ratio of 2 - 1 / F² for gamma-distributed pulses; None if unclear."""
        margin = constants.SIGNIFICANT_SIGMAS * self.error
        if not (self.error <= constants.MAX_SKEW_ERROR and 1 - margin < self.ratio < 2 - margin):
            return None
        ratio = max(self.ratio, 1)
        # F² is convex in the ratio, so take half of the upper side of its two-sigma interval.
        return 1 / (2 - ratio), (1 / (2 - ratio - 2 * self.error) - 1 / (2 - ratio)) / 2


def skew_of_counts(summary: PatchSummary, line: Line) -> Skew:
    """Counts have no read noise, colour or clipping."""
    error, white = 2 * line.gain_error / line.gain, _responses(0, 100)
    model = SkewModel(line.gain, line.centre, -math.inf, math.inf, error, 0, white, counted=True)
    found = fit_skew(summary, model, constants.SKEW)
    return Skew(found.ratio, found.error)


def measure_skew(
    summary: PatchSummary, line: Line, budget: dict[str, float], spectrum: SpectrumFit, knee: float
) -> Skew:
    gain, grey_step = line.gain, summary.grey_step
    if gain <= 0 or not math.isfinite(spectrum.colour + spectrum.summed):
        return Skew(1, math.inf)
    zero = line.zero_noise_offset
    # Rounding skews noise that is smaller than a grey step.
    coarse = gain < constants.WHOLE_PHOTON * grey_step
    darkest = zero + constants.MIN_STEP_VARIANCE * grey_step**2 / gain if coarse else -math.inf
    error = math.hypot(
        2 * line.gain_error / gain,
        constants.SKEW_PER_BEND * budget["nonlinearity"],
        constants.SKEW_PER_COLOUR * spectrum.colour,
    )
    clipping = constants.SKEW_PER_CLIPPING * budget["clipping"]
    responses = _responses(round(100 * spectrum.colour), round(100 * spectrum.summed))
    model = SkewModel(gain, zero, darkest, knee, error, clipping, responses, False)
    found = fit_skew(summary, model, constants.SKEW)
    return Skew(found.ratio, found.error)


@functools.lru_cache
def _responses(colour: int, summed: int) -> list[SkewResponse]:
    """What one photon adds to the cumulants of each band. The arguments are in percent, for the cache."""
    smooth = np.array(SKEW_LOW_PASS)
    whole = np.zeros((len(smooth),) * 2)
    whole[len(smooth) // 2, len(smooth) // 2] = 1
    shares = _shares(colour / 100, summed / 100)
    photon, high = (
        np.array([np.convolve(row, shares) for row in band])
        for band in (whole, whole - np.outer(smooth, smooth))
    )
    variance = np.sum(photon**2)
    return [
        SkewResponse(
            power=np.sum(seen**2) / variance,
            cross=np.sum(seen * photon) / variance,
            third=np.sum(seen**3) / variance**2,
        )
        for seen in (high, high, photon)
    ]


def _shares(colour: float, summed: float) -> Floats:
    """How an amplifier shares a photon among pixels: the minimum-phase kernel with this spectrum."""
    frequency = np.linspace(0, np.pi, TAPS // 2 + 1)
    spectrum = 1 + colour * np.cos(frequency) + (summed - 1 - colour) * np.cos(2 * frequency)
    cepstrum = np.fft.irfft(np.log(np.maximum(spectrum, 0.01)))[: TAPS // 2]
    cepstrum[0] = -cepstrum[1:].sum()  # so that the shares add up to one
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum, TAPS)))
