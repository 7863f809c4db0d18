"""A photon counter as one more explanation: "Photon counters" in docs/method.md."""

import math

import numpy as np

from photoncal._core import Candidate, Geometry, LineFit, PatchSummary, Response, fit_line, weigh
from photoncal._methods.auto import cells, constants
from photoncal._methods.auto.treatment import UNTREATED
from photoncal._methods.conclude import Line


def counting_error(
    summary: PatchSummary, measured: Line, plain: LineFit, geometry: Geometry, zero: float
) -> float:
    """The relative error of taking one grey step above `zero` for one photon; infinite if that is improbable.

    Points that show detail get less weight, so an undersampled image is judged by its plain regions.
    """
    grey_step, scale = summary.grey_step, plain.scale
    # A counter has neither colour nor clipping, so it may also agree with the line before those corrections.
    distance = min(abs(gain - grey_step) for gain in (measured.gain, plain.sums.slope * scale.unit))
    if grey_step <= 0 or scale.origin < zero or distance > constants.SIGNIFICANT_SIGMAS * measured.gain_error:
        return math.inf

    band = cells.outer_band(geometry)
    points = fit_line(summary, UNTREATED, band, geometry, constants.LINE, Response(grey_step, zero)).points
    groups, square = summary.groups, (scale.unit / grey_step) ** 2
    photons, variance = (groups["mean"] - zero) / grey_step, points["variance"] * square
    sampling = points["sampling_variance"] * square * square
    detail = np.maximum(
        groups["power"] @ cells.MIDDLE / grey_step**2 - variance - 2 * np.sqrt(2 * sampling), 0
    )
    weight = 1 / (sampling + detail**2 + (constants.COUNTER_SD * photons) ** 2)

    # The variance's excess over the mean has a slope and an intercept, unless the counter is ideal.
    darkest = float(photons.min())
    odds, absent = constants.COUNTER_LEVEL / (constants.COUNTER_LEVEL + darkest), Candidate(1, 0, 0)
    explanations = [
        [Candidate(odds / 2, 0, 0), absent],
        [Candidate(odds / 2, 0, constants.COUNTER_SD), absent],
        [Candidate(1, 0, 1), Candidate(1, 0, darkest)],
    ]
    shapes = np.array([photons, np.ones(len(photons))]).T
    _, lossy, analogue = weigh(shapes, variance - photons, weight, explanations)
    # Without zeros, a camera can mimic a counter. If no measured slope speaks for it, more must.
    kept_error = measured.gain_error / (abs(measured.gain) or 1) if math.isnan(summary.floor) else 0
    if not analogue.probability < (1 - constants.PROBABLE if kept_error > constants.UNPROVEN_ERROR else 0.5):
        return math.inf

    # A counter's own slope is error as far as it exceeds two standard errors, and an analogue one's wholly.
    of_lossy = lossy.probability * max(lossy.mean[0] ** 2 - 4 * lossy.covariance[0][0], 0)
    doubt = max(analogue.probability - constants.TRIMMED, 0)
    error = math.sqrt(of_lossy + doubt * (analogue.mean[0] ** 2 + abs(analogue.covariance[0][0])))
    return max(error, min(kept_error, constants.UNPROVEN_ERROR), constants.MIN_ERROR)
