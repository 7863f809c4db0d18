"""From a summary to a line and its error budget, in the order of docs/method.md."""

import math
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding
from photoncal._core import (
    Anchor,
    CellBand,
    CurveFit,
    Geometry,
    LineFit,
    PatchSummary,
    SpectrumFit,
    Treatment,
    fit_curve,
    fit_line,
    fit_spectrum,
)
from photoncal._methods.auto import cells, constants, messages
from photoncal._methods.auto.counting import counting_error
from photoncal._methods.auto.dark import DarkLevel
from photoncal._methods.auto.filters import is_filtered
from photoncal._methods.auto.gain_change import may_be_gain_change
from photoncal._methods.auto.skew import Skew, measure_skew, skew_of_counts
from photoncal._methods.auto.stripes import stripe_error
from photoncal._methods.auto.treatment import in_cleanest_band, treated_line
from photoncal._methods.conclude import CONTRADICTION, OFFSET_SLACK_IN_NOISE, Line
from photoncal._result.calibration import is_precise


class Regression(NamedTuple):
    line: Line  # in ADU
    budget: dict[str, float]  # each source of error, as a share of the gain
    plain: LineFit  # straight through the points, in a fixed band
    spectrum: SpectrumFit
    band: CellBand  # in which the curve was fitted
    average: CellBand  # its part that averages the clean cells
    cutoff_given: bool  # then both are the plain mean beyond that
    curve: CurveFit


class AutoFit(NamedTuple):
    line: Line
    budget: dict[str, float]
    summed: tuple[float, float]  # the gain for sums of pixels, and its error
    skew: Skew
    dark: DarkLevel  # as far as it is believed
    mismatch: Finding | None  # if it is not
    regression: Regression  # whose line and budget these are, unless the pixels are counts

    @property
    def counted(self) -> bool:
        return "counting" in self.budget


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
        raise CalibrationError(messages.nothing_left(summary))
    points = treated_line(summary, geometry)
    fit, mismatch = regress(summary, points, geometry, cutoff), None

    # A dark level becomes one more point, unless the image contradicts it.
    if (anchor := dark.anchor(summary, fit.band)) is not None:
        free = fit.line
        if not _contradicts(free, anchor, single=dark.single):
            own = points.treatment
            treatment = Treatment(own.grey_step, own.knee, own.background, anchor)
            points = fit_line(summary, treatment, points.band, geometry, constants.LINE)
            fit = regress(summary, points, geometry, cutoff)
            harmful = fit.line.gain <= 0
        elif dark.single:  # it may be an average, so keep its offset and let the image give the noise
            dark, harmful = DarkLevel(dark.offset), False
        else:
            dark_sd = math.sqrt(max(free.variance(points.scale.origin), 0))
            slack = OFFSET_SLACK_IN_NOISE * (free.gain * dark_sd + anchor.variance)
            harmful = abs(free.variance(anchor.offset) - anchor.variance) > slack
        if harmful:
            mismatch = messages.offset_mismatch(anchor.offset, anchor.variance, free.variance(anchor.offset))

    # A photon counter's gain is its grey step, if that is probable and more precise.
    if not (mismatch or integrating):
        grey_step, zero = summary.grey_step, dark.zero(summary)
        error = counting_error(summary, fit.line, fit.plain, geometry, zero)
        if is_precise(1, error) and error <= math.hypot(*fit.budget.values()):
            line = Line(grey_step, grey_step * error, zero, 0.0, 0.0)
            skew = skew_of_counts(summary, line)
            return AutoFit(line, {"counting": error}, (grey_step, line.gain_error), skew, dark, None, fit)

    skew = measure_skew(summary, fit.line, fit.budget, fit.spectrum, fit.plain.treatment.knee)
    return AutoFit(fit.line, fit.budget, _summed_gain(fit.line, fit.spectrum), skew, dark, mismatch, fit)


def regress(
    summary: PatchSummary, points: LineFit, geometry: Geometry, cutoff: tuple[float, float] | None
) -> Regression:
    # The line: variance against mean in a fixed band, which weights the points.
    plain = in_cleanest_band(summary, points, geometry)

    # The spectrum: which combination of cells gives one pixel's noise.
    spectrum = fit_spectrum(plain, geometry, constants.SPECTRUM)
    band, average, detail_error = spectrum.band, spectrum.average, spectrum.detail_error
    if cutoff is not None:
        band = average = cells.white_band(cells.beyond(cutoff, plain.peaks == 0), geometry)
        detail_error = math.hypot(detail_error, _slope_difference(plain, band, spectrum.band, geometry))

    # The curve: that noise against the mean, without pattern and clipping.
    curve = fit_curve(plain, band, geometry, constants.LINE, constants.CURVE)

    # The error budget.
    brightest = curve.brightest or math.inf
    narrowness = curve.darkest / brightest
    remoteness = max(curve.darkest - constants.MAX_READ_VARIANCE * curve.slope**2, 0) / brightest
    unseen_pattern = constants.LEAST_PATTERN**2 * curve.pattern_lever * narrowness**2
    texture = curve.pattern**2 * curve.pattern_lever * min(curve.pattern**2 / constants.CURVE.texture.mean, 1)
    dilution = min(curve.dilution, 0.9)
    budget = {
        # The variance that subtracting detail adds is already in the detail's error.
        "statistics": curve.sampling_error * math.sqrt(average.relative_variance / band.relative_variance),
        "fine_detail": detail_error,
        "correlated_noise": spectrum.colour_error,
        "filtering": 1.0 if is_filtered(plain, spectrum, geometry) else spectrum.filter_error,
        "fixed_pattern": math.hypot(curve.pattern_error, 0 if plain.paired else unseen_pattern),
        "nonlinearity": math.hypot(
            constants.BEND_ERROR * curve.bend_effect,
            constants.TEXTURE_ERROR * texture,
            constants.MISFIT_ERROR * _misfit(curve, anchored=plain.anchored),
        ),
        "narrow_range": 0 if plain.anchored else constants.EXTRAPOLATION_ERROR * remoteness,
        "clipping": math.hypot(curve.clipping_error, constants.CLIPPING_ERROR * curve.clipping_effect),
        "rounding": curve.rounding_error,
        "uneven_background": math.hypot(
            constants.READ_SHARE * dilution / (1 - dilution), stripe_error(plain, geometry)
        ),
        "dark_level": curve.anchor_error,
        "outliers": constants.UNSEEN_PER_REPLACED * summary.barely_replaced,
        "gain_change": constants.GAIN_CHANGE_ERROR * may_be_gain_change(summary, plain, curve, geometry),
    }
    error = math.hypot(*budget.values())
    budget["method"] = math.sqrt(max(constants.MIN_ERROR**2 - error * error, 0))

    sums, scale = curve.sums, plain.scale
    gain, variance = curve.slope * scale.unit, curve.centre_variance - spectrum.read_excess
    variance_error = math.hypot(
        math.sqrt(curve.reduced_chi2 / sums.weight),
        constants.MIN_ERROR * variance,
        spectrum.read_excess_error,
    )
    line = Line(
        gain=gain,
        gain_error=abs(gain) * max(error, constants.MIN_ERROR),
        centre=scale.origin + sums.x * scale.unit,
        centre_variance=variance * scale.unit**2,
        centre_variance_error=variance_error * scale.unit**2,
    )
    return Regression(line, budget, plain, spectrum, band, average, cutoff is not None, curve)


def has_colour(spectrum: SpectrumFit) -> bool:
    probable = spectrum.colour_probability > constants.PROBABLE
    return probable and abs(spectrum.colour) > 2 * constants.NOTABLE_EFFECT


def _misfit(curve: CurveFit, *, anchored: bool) -> float:
    """The root mean square share by which the measured points miss the curve, beyond their errors."""
    if curve.reduced_chi2 == 1:
        return 0.0
    points = curve.points[anchored:]
    excess = curve.reduced_chi2 - 1 - constants.SIGNIFICANT_SIGMAS * math.sqrt(2 / (len(points) + 1))
    if excess <= 0:
        return 0.0
    return math.sqrt(excess * len(points) / (points["weight"] @ points["expected"] ** 2))


def _slope_difference(line: LineFit, one: CellBand, other: CellBand, geometry: Geometry) -> float:
    """By what share the slopes in two bands differ, beyond two standard errors."""
    apart, sums = one.weights - other.weights, line.sums
    variance = geometry.variance_of(apart) / line.band.relative_variance / sums.xx
    return math.sqrt(max(float(line.slopes @ apart) ** 2 - 4 * variance, 0) / max(sums.slope**2, 1 / sums.xx))


def _contradicts(line: Line, anchor: Anchor, *, single: bool) -> bool:
    """A single dark frame is checked as if it were raw, since its noise is dropped if it is not."""
    error = math.hypot(line.variance_error(anchor.offset), 0 if single else anchor.variance_error)
    precise = 0 < line.gain_error < constants.MAX_ERROR_TO_CONTRADICT * line.gain
    return precise and abs(line.variance(anchor.offset) - anchor.variance) > CONTRADICTION * error


def _summed_gain(line: Line, spectrum: SpectrumFit) -> tuple[float, float]:
    """With its error. A colour that is doubtful, or too slight to name, goes only into that."""
    gain, ratio = line.gain, spectrum.summed
    if has_colour(spectrum) and ratio > 0 and gain > 0:
        return gain * ratio, math.hypot(line.gain_error * ratio, gain * spectrum.summed_error)
    return gain, math.hypot(line.gain_error, gain * spectrum.summed_error, gain * (ratio - 1))
