"""From a summary to a line: which form of the model applies, and whether a given dark level is believed."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding
from photoncal._core import Geometry, PatchStatus, PatchSummary, Points
from photoncal._methods.auto import diagnosis, messages
from photoncal._methods.auto.counting import counting_error
from photoncal._methods.auto.dark import DarkLevel
from photoncal._methods.auto.levels import may_be_gain_change
from photoncal._methods.auto.model import Measurement, measure
from photoncal._methods.auto.skew import measure_skew
from photoncal._methods.auto.sums import summed_gain
from photoncal._methods.conclude import CONTRADICTION, OFFSET_SLACK_IN_NOISE, Line
from photoncal._result.calibration import MAX_RELATIVE_ERROR

# For each hot pixel just above the limit of about ten standard deviations, at least one more lies somewhere
# below it and adds a third of that limit squared.
UNSEEN_PER_REPLACED = 50.0
# Outliers also reach into the fringes of neighbouring patches. Measured on simulated cosmic rays.
UNSEEN_PER_OUTLIER = 0.15
# An image whose own gain is less certain than this cannot contradict a dark level.
MAX_ERROR_TO_CONTRADICT = 0.25
# A change of gain gives about twice the true slope.
GAIN_CHANGE_ERROR = 0.5


# The findings for a summary and an error budget: the fit's own, or those of a frame that went into it.
Describe = Callable[[PatchSummary, dict[str, float]], list[Finding]]


class AutoFit(NamedTuple):
    line: Line
    budget: dict[str, float]  # each source of error, as a share of the gain
    describe: Describe
    dark: DarkLevel  # as far as it is believed
    measured: Measurement
    summed: tuple[float, float]  # the gain for sums of pixels, and its error
    excess_noise: tuple[float, float] | None  # F² and its error


def estimate(
    summary: PatchSummary,
    geometry: Geometry,
    cutoff: tuple[float, float] | None,
    dark: DarkLevel,
    *,
    integrating: bool = False,
) -> AutoFit:
    """A detector that is known to be `integrating` is never taken for a photon counter."""
    if not summary.has_noise:
        raise CalibrationError(_why_nothing_is_left(summary))
    points = Points(summary, geometry)
    fit = functools.partial(measure, points, summary.grey_step, cutoff, dark)
    measured, mismatch = fit(anchored=False), []
    offset, read_noise = dark.offset, dark.read_noise
    if offset is not None and read_noise is not None:
        seen, variance = measured.line.variance(offset), read_noise**2
        if not _contradicts(measured.line, offset, variance):
            # A dark level has no spectrum. As a white point it would spoil a colour that is well measured.
            precise = measured.line.gain_error <= MAX_RELATIVE_ERROR * measured.line.gain
            if not (precise and diagnosis.has_colour(measured.band)):
                measured = fit(anchored=True)
            harmful = measured.line.gain <= 0
        elif dark.single:  # its noise is the one in doubt, and the image gives that
            dark, harmful = DarkLevel(offset), False
        else:
            darkest_noise = math.sqrt(max(measured.line.variance(points.origin), 0))
            harmful = abs(seen - variance) > OFFSET_SLACK_IN_NOISE * (
                measured.line.gain * darkest_noise + variance
            )
        if harmful:
            mismatch = [messages.offset_mismatch(offset, read_noise, seen)]

    unseen = UNSEEN_PER_REPLACED * summary.barely_replaced + UNSEEN_PER_OUTLIER * summary.share(
        PatchStatus.OUTLIER
    )
    changed = GAIN_CHANGE_ERROR * may_be_gain_change(summary, measured)
    budget = measured.budget | {"outliers": unseen, "gain_change": changed}
    error, step = math.hypot(*budget.values()), summary.grey_step
    zero = next(
        level for level in (dark.offset, summary.floor, 0.0) if level is not None and not math.isnan(level)
    )
    of_counts = None if mismatch or integrating else counting_error(points, measured, step, zero)
    if of_counts is not None and of_counts <= min(error, MAX_RELATIVE_ERROR):
        line = Line(step, step * of_counts, zero, 0.0, 0.0)
        return AutoFit(
            line,
            {"counting": of_counts},
            lambda own, _: [*diagnosis.of_pixels(own, measured), messages.counting(step)],
            dark,
            measured,
            (line.gain, line.gain_error),
            measure_skew(summary, measured, line, counted=True).excess_noise(),
        )
    line = measured.line._replace(gain_error=abs(measured.line.gain) * error)
    skew = measure_skew(summary, measured, line, counted=False)
    return AutoFit(
        line,
        budget,
        lambda own, parts: (
            diagnosis.diagnose(own, measured, skew, parts, cutoff_given=cutoff is not None) + mismatch
        ),
        dark,
        measured,
        summed_gain(line, measured.band),
        skew.excess_noise(),
    )


def _contradicts(line: Line, offset: float, variance: float) -> bool:
    telling = 0 < line.gain_error < MAX_ERROR_TO_CONTRADICT * line.gain
    return telling and abs(line.variance(offset) - variance) > CONTRADICTION * line.variance_error(offset)


def _why_nothing_is_left(summary: PatchSummary) -> str:
    if summary.groups["power"][:, -1].any():
        return "the pixel values are too large or too small to compute with; scale them nearer to 1"
    patch = "every 32 × 32 patch"
    causes = {
        PatchStatus.MISSING: f"{patch} touches masked, NaN or infinite pixels; leave larger regions whole",
        PatchStatus.SATURATED: f"{patch} holds saturated pixels (at {summary.ceiling:.5g} ADU); expose less",
        PatchStatus.REPEATED: "the frames are identical, so their differences hold no noise",
    }
    commonest = max(PatchStatus, key=summary.share)
    return causes.get(commonest, "the image is constant, or has no noise to measure; use a raw image")
