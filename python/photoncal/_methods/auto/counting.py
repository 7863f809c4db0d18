"""A photon counter as one more explanation: its gain is the grey step, and its variance is its mean."""

import math

import numpy as np

from photoncal._core import Points, weigh
from photoncal._methods.auto import cells, priors
from photoncal._methods.auto.model import Measurement
from photoncal._methods.conclude import CONTRADICTION

# Dead time and charge sharing move a counter's variance by this share: in each group, and in all together.
COUNTER_SCATTER = 0.02
# Half of all counters have pixels whose response differs by about this share.
COUNTER_PATTERN = 0.015
# Dead time takes up to this share of the variance. Nothing else can take any.
MAX_SHORTFALL = 0.1
# The prior odds for a counter fall to a half at a darkest level of this many steps, as cameras have offsets.
COUNTER_LEVEL = 10.0
# Without true zeros a camera can mimic a counter, so the measured line's error is kept, up to this share.
UNPROVEN_ERROR = 0.03

_OUTER = cells.average_over((cells.ROW > 2) & (cells.COLUMN > 3) & (cells.RADIUS > 0.8))
_MIDDLE = cells.average_over(cells.OFF_AXIS & (cells.RADIUS > 0.5) & (cells.RADIUS < 0.8))
# Prior standard deviations of slope, intercept and pattern: an ideal counter, a real one, and
# analogue detectors without and with a pattern.
_PRIOR_SD = np.array([[0, COUNTER_SCATTER, 1, 1], [0, 0, 1, 1], [0, COUNTER_PATTERN**2] * 2])


def counting_error(points: Points, measured: Measurement, step: float, zero: float) -> float | None:
    """The relative error of taking `step` ADU above `zero` for one photon; None unless that is probable."""
    line = measured.line
    # A counter's zeros hide no noise, so the line may also agree without its correction for clipping.
    distance = min(abs(gain - step) for gain in (line.gain, measured.curve.line.slope * points.unit))
    if step <= 0 or distance > CONTRADICTION * line.gain_error:
        return None
    if (counts := points.counts(_OUTER, step, zero, 1 - MAX_SHORTFALL, CONTRADICTION)) is None:
        return None
    photons, variance, chance = counts
    middle = points.power @ _MIDDLE * (points.unit / step) ** 2
    detail = np.maximum(middle - variance - 2 * np.sqrt(2 * chance), 0)
    design = np.array([photons, np.full_like(photons, photons.min()), photons**2 * (not points.paired)])
    weighted = design / (chance + detail**2 + (COUNTER_SCATTER * photons) ** 2)
    odds = np.repeat([COUNTER_LEVEL / (COUNTER_LEVEL + photons.min()), 1], 2)
    probability, mean, sampling = weigh(
        weighted @ design.T, weighted @ (variance - photons), odds, 0 * _PRIOR_SD, _PRIOR_SD
    )
    if not probability[:2].sum() > 0.5:
        return None
    # A counter's own slope is error only as far as it is seen to differ from one.
    square = np.r_[np.maximum(mean[0, :2] ** 2 - 4 * sampling[0, :2], 0), mean[0, 2:] ** 2 + sampling[0, 2:]]
    probability[2:] *= max(1 - priors.LONG_SHOTS / (probability[2:].sum() + 1e-30), 0)
    unproven = 0 if points.floor_share.any() else min(math.hypot(*measured.budget.values()), UNPROVEN_ERROR)
    return max(math.sqrt(probability @ square), unproven, priors.MIN_ERROR)
