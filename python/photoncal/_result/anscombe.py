"""The generalised Anscombe transform, and its exact unbiased inverse."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Floats, Pixels
from photoncal._core import BIAS_TERMS, frame_from_anscombe, frame_to_anscombe

# Sums over a distribution reach this many standard deviations.
REACH = 7
# The inverse is fitted to the transform's mean at so many levels of light.
LEVELS = 32


class Anscombe(NamedTuple):
    offset: float  # the zero-noise offset, which accounts for the read noise
    gain: float

    def in_core(self, frame: Pixels, out: NDArray[Any], threads: int) -> None:
        frame_to_anscombe(frame, *self, out, threads)

    def in_numpy(self, values: Floats) -> Floats:
        return _stabilised((values - self.offset) / self.gain)


class InverseAnscombe(NamedTuple):
    """Effective photons are ``value² / 4 - 1/8``, plus a bias that fades in bright light."""

    offset: float
    gain: float
    darkest: float  # the transform's mean without light
    least: float  # the level in ADU that has this mean
    bias: tuple[float, ...]  # a polynomial in ``darkest / value``, from the highest power down to the first

    def in_core(self, frame: Pixels, out: NDArray[Any], threads: int) -> None:
        frame_from_anscombe(frame, *self, out, threads)

    def in_numpy(self, values: Floats) -> Floats:
        values = np.maximum(values, self.darkest)
        ratio = self.darkest / values
        photons = (
            values**2 / 4
            - 1 / 8
            + functools.reduce(lambda sum, term: (sum + term) * ratio, self.bias, 0 * ratio)
        )
        return np.maximum(self.offset + self.gain * photons, self.least)


def inverse_for(offset: float, gain: float, read_noise: float) -> InverseAnscombe:
    """`offset` is the zero-noise offset. Without `read_noise`, it stands in as so many more photons."""
    # Rounded, so that a running estimate finds its fit in the cache.
    darkest, bias = _fit_bias(float(f"{read_noise / gain:.4g}"))
    return InverseAnscombe(offset, gain, darkest, offset + read_noise**2 / gain, bias)


def _stabilised(photons: Floats) -> Floats:
    return 2 * np.sqrt(np.maximum(photons + 3 / 8, 0))


@functools.lru_cache
def _fit_bias(read_noise: float) -> tuple[float, tuple[float, ...]]:
    """For a read noise in photons. A polynomial is as good as the usual table, and much faster to apply."""
    spread = (1 + np.cos(np.linspace(0, np.pi, LEVELS + 2)[:LEVELS])) / 2
    light = (read_noise**2 + 3 / 8) * (spread**-2 - 1)
    means = np.array([_mean_stabilised(photons, read_noise) for photons in light])
    bias = light + read_noise**2 - (means**2 / 4 - 1 / 8)
    powers = np.vander(means[0] / means, BIAS_TERMS + 1)[:, :-1]
    # The cut-off keeps the terms small enough for float32.
    return float(means[0]), tuple(np.linalg.lstsq(powers, bias, rcond=1e-7)[0].tolist())


def _mean_stabilised(light: float, read_noise: float) -> float:
    """Over Poisson counts and normal read noise."""
    width = math.sqrt(light)
    # A smooth sum needs only two terms for each standard deviation.
    step = max(width // 2, 1)
    counts = np.arange(max(math.floor(light - REACH * width), 0), light + REACH * (width + 1), step)
    chances = np.ones(len(counts)) * (counts == 0)
    if light > 1e4:  # where the factorials would cost too many digits, and Poisson's law is nearly normal
        chances = np.exp(-((counts - light) ** 2) / (2 * light))
    elif light > 0:
        chances = np.exp(counts * math.log(light) - light - np.array([math.lgamma(n + 1) for n in counts]))
    sigmas = np.linspace(-REACH, REACH, 401)
    weights = np.outer(chances, np.exp(-(sigmas**2) / 2))
    return float(
        np.average(_stabilised(counts[:, None] + read_noise * (sigmas + read_noise)), weights=weights)
    )
