"""Compares the reliable results of one detector and mode: which are odd, and what drifts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._base.options import TOLERANCE
from photoncal._core import LineSums
from photoncal._result.agreement import SIGMAS
from photoncal._result.calibration import Calibration

# Of two results, neither is the odd one; and any three lie near a line by chance too often.
MIN_COMPARED, MIN_TREND = 3, 4
# An odd gain is further from the median than so many median deviations, which is four standard ones.
ODD_DEVIATIONS = 6.0
# A sound detector's gain differs by about half of this from day to day, and from sample to sample.
MIN_GAIN_DRIFT = 0.02
# In photons. The zero-noise offset of a single frame holds the offsets' pattern, which is about as large.
MIN_OFFSET_DRIFT = 2.0
# The slopes between so many results have a median that is precise enough.
MAX_PAIRED = 500


class Trend(NamedTuple):
    """A straight line's values at the first and the last result."""

    first: float
    last: float


class History(NamedTuple):
    median: float
    odd: dict[int, float]  # by index: the gain over the expected one, less one
    gain: Trend | None = None  # each only if it drifts
    zero_noise_offset: Trend | None = None
    read_noise: Trend | None = None  # in the place of that, if the offset was known
    # The range of the gains, if neither a drift nor their errors explain it.
    scatter: tuple[float, float] | None = None


def history_of(fits: Sequence[Calibration], times: Floats) -> History:
    """`times` may have any unit and any order."""
    gains, errors = np.array([(fit.gain, fit.gain_error) for fit in fits]).T
    median = float(np.median(gains))
    odd = _are_odd(gains, errors, np.full(len(gains), median))
    history = History(median, _misses(gains / median, odd))
    usual = gains[~odd]
    if usual.std() > max(TOLERANCE * median, SIGMAS / 2 * math.sqrt(np.mean(errors[~odd] ** 2))):
        history = history._replace(scatter=(float(usual.min()), float(usual.max())))
    if np.count_nonzero(~odd) < MIN_TREND or not np.ptp(times[~odd]) > 0:
        return history
    # A drift hides odd gains by its spread, and they hide it in turn.
    expected = _robust_line(times, gains, ~odd)
    off_line = _are_odd(gains, errors, expected)
    if gain := _trend(times, gains, errors, ~off_line, MIN_GAIN_DRIFT * median):
        history, odd = History(median, _misses(gains / expected, off_line), gain), off_line
    if history.scatter:
        return history

    offsets, offset_errors = np.array([(f.zero_noise_offset, f.zero_noise_offset_error) for f in fits]).T
    if all(fit.read_noise is not None for fit in fits):
        variances = np.array([fit.read_noise for fit in fits], float) ** 2
        if noise := _trend(times, variances, offset_errors * gains, ~odd, MIN_OFFSET_DRIFT * median**2):
            return history._replace(read_noise=Trend(*(math.sqrt(max(end, 0)) for end in noise)))
    return history._replace(
        zero_noise_offset=_trend(times, offsets, offset_errors, ~odd, MIN_OFFSET_DRIFT * median)
    )


def _are_odd(gains: Floats, errors: Floats, expected: Floats) -> Bools:
    distances = abs(gains - expected)
    margins = SIGMAS * np.hypot(errors, errors[distances.argmin()])
    least = np.maximum(TOLERANCE * expected, ODD_DEVIATIONS * np.median(distances))
    return np.asarray(distances > np.maximum(margins, least))


def _misses(ratios: Floats, odd: Bools) -> dict[int, float]:
    return {index: float(ratios[index]) - 1 for index in np.flatnonzero(odd).tolist()}


def _robust_line(times: Floats, values: Floats, used: Bools) -> Floats:
    """Theil and Sen's line, at all times."""
    x, y = (each[used][:: math.ceil(np.count_nonzero(used) / MAX_PAIRED)] for each in (times, values))
    later = x[:, None] > x
    slope = np.median((y[:, None] - y)[later] / (x[:, None] - x)[later]) if later.any() else 0
    return np.asarray(np.median(y - slope * x) + slope * times)


def _trend(times: Floats, values: Floats, errors: Floats, used: Bools, least: float) -> Trend | None:
    """None unless the line changes by `least`, and beyond both the errors and the scatter about it."""
    if (count := np.count_nonzero(used)) < MIN_TREND:
        return None
    # The floor keeps one precise result from setting the line alone.
    sums = LineSums.of(times[used], values[used], 1 / (errors[used] ** 2 + (least / SIGMAS) ** 2))
    # A line through a step would overshoot it.
    ends = [sums.at(times[used].min()), sums.at(times[used].max())]
    trend = Trend(*np.clip(ends, values[used].min(), values[used].max()).tolist())
    sigmas = abs(sums.slope) * math.sqrt(sums.xx / max(sums.chi2 / (count - 2), 1))
    return trend if sigmas > SIGMAS and abs(trend.last - trend.first) > least else None
