"""Periodic noise, from the dark frames' mean spectrum along each axis."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._classical.bins import FAR, robust_spread
from photoncal._evidence import Floats
from photoncal._pixels import Pixels

# Frequencies in the running median that a peak must stand out from; amplifiers colour noise more broadly.
BASELINE = 15
# A column pattern is the same in every row, so its power does not average and has an exponential tail.
# That tail passes this many robust standard deviations in one frequency of a million.
PEAK = 20.0


class Pickup(NamedTuple):
    axis: str
    frequency: Floats  # cycles per pixel
    power: Floats  # ADU²; white noise shows its variance
    amplitude: float  # of the strongest peak, RMS in ADU; 0 without one
    period: float | None  # pixels


def find_pickup(lines: list[Pixels], axis: str, offset: float, read_noise: float) -> Pickup:
    """The mean spectrum of rows or columns, and its strongest peak."""
    values = np.concatenate(lines).astype(np.float64) - offset
    # A hot pixel would otherwise raise the whole spectrum.
    values = np.where(np.abs(values) <= FAR * max(read_noise, _spread(values[0])), values, 0)
    length = values.shape[1]
    power = np.mean(np.abs(np.fft.rfft(values)[:, 1:]) ** 2, axis=0) / length
    frequency = np.asarray(np.fft.rfftfreq(length)[1:], np.float64)
    if len(power) < 2 * BASELINE:
        return Pickup(axis, frequency, power, 0.0, None)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(power, BASELINE // 2, "reflect"), BASELINE)
    excess = power - np.median(windows, axis=1)
    # Shading fills the lowest frequencies, and is not periodic.
    peak = BASELINE // 2 + int(np.argmax(excess[BASELINE // 2 :]))
    if excess[peak] <= PEAK * robust_spread(excess) or excess[peak] < np.max(excess[peak - 2 : peak]):
        return Pickup(axis, frequency, power, 0.0, None)
    # Each frequency stands for its negative too, except Nyquist.
    energy = excess * np.where(frequency < 0.5, 2, 1) / length
    amplitude = math.sqrt(max(energy[peak - 2 : peak + 3].sum(), 0))
    return Pickup(axis, frequency, power, amplitude, float(1 / frequency[peak]))


def _spread(line: Floats) -> float:
    finite = line[np.isfinite(line)]
    return robust_spread(finite) if finite.size else 0.0
