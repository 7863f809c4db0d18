"""Views of the spectrum that the checks share, each relative to the noise in its corner."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._methods.auto import cells
from photoncal._methods.auto.regression import Fit, Points

# Standard errors at which a difference between parts of the spectrum counts as seen.
SPECTRUM_SIGMAS = 3.0
# Differences in gain below this share never count; real detectors are not whiter than that.
NEGLIGIBLE_TILT = 0.01
# The shares of the image, smoothest first, whose noise is looked at. The last is all of it.
QUIET_SHARES = np.array([[0.25], [0.5], [2.0]])


class Spectra(NamedTuple):
    """A weighted sum of cells has a standard error of ``cells.noise_of(weights)`` times the given one."""

    gain: Floats
    gain_error: float
    levels: Floats  # the power in each quiet share: more precise than the gain, but with read noise in it
    level_errors: Floats

    @property
    def level(self) -> Floats:
        level: Floats = self.levels[-1]
        return level


def spectra_of(points: Points, fit: Fit) -> Spectra:
    unit_scatter = 1 / fit.scatter
    weighted = fit.weight * np.maximum(fit.model, 0.5 * fit.variance)
    information = weighted * fit.variance * points.measured
    order = (points.spread / (fit.variance + 1e-30)).argsort()
    before = np.empty_like(information)
    before[order] = information[order].cumsum() - information[order]
    pools = (before <= QUIET_SHARES * information.sum()) * (weighted * (information > 0))
    totals = pools @ fit.variance + 1e-30
    slope_error = fit.slope_error
    slope = math.copysign(max(abs(fit.slope), slope_error), fit.slope)
    return Spectra(
        (fit.solver[1] * (1 / slope)) @ points.power,
        math.sqrt(unit_scatter) * slope_error / abs(slope),
        pools @ points.power / totals[:, None],
        np.sqrt(unit_scatter / totals),
    )


def differs(spectra: Spectra, contrast: Floats, *, beyond: float = 0.0) -> float:
    """The size of a contrast in the gain if it is clearly more than `beyond`, and otherwise zero."""
    size = abs(float(contrast @ spectra.gain))
    return size if size > SPECTRUM_SIGMAS * cells.noise_of(contrast) * spectra.gain_error + beyond else 0.0
