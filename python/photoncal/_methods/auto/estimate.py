"""From a summary to a line and its error budget, in the order of docs/method.md."""

import math
from typing import Literal, NamedTuple

import numpy as np

from photoncal._base import Finding
from photoncal._base.options import TOLERANCE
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
from photoncal._methods.auto import cells, constants, refusals
from photoncal._methods.auto.counting import counting_error
from photoncal._methods.auto.dark import DarkLevel
from photoncal._methods.auto.filters import falls_everywhere, is_filtered
from photoncal._methods.auto.gain_change import may_be_gain_change
from photoncal._methods.auto.geometry import fine_geometry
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


class Fit(NamedTuple):
    """Of one set of patches."""

    summary: PatchSummary
    geometry: Geometry
    line: Line
    budget: dict[str, float]
    free_error: float  # the relative error without the dark level
    dark: DarkLevel  # as far as it is believed
    mismatch: Finding | None  # if it is not
    regression: Regression  # whose line and budget these are, unless the pixels are counts

    @property
    def counted(self) -> bool:
        return "counting" in self.budget

    @property
    def error(self) -> float:
        return _relative_error(self.line)

    @property
    def plain_slope(self) -> float:
        """In ADU, before any correction."""
        return self.regression.plain.sums.slope * self.regression.plain.scale.unit

    def slope_of(self, part: Literal["outliers", "structure"]) -> float:
        """In ADU, against the mean: of the noise times the outliers' share, or of the pixels' structure."""
        plain, curve = self.regression.plain, self.regression.curve
        points, sums = curve.points, curve.sums
        if part == "outliers":
            variance = points["outliers"] * points["expected"]
        else:
            variance = np.maximum(points["spread"] - points["variance"] / (2 if plain.paired else 1), 0)
        return float((points["weight"] * (points["mean"] - sums.x)) @ variance / sums.xx * plain.scale.unit)

    def with_errors(self, parts: dict[str, float]) -> "Fit":
        """With further parts in the error budget, or larger ones in the place of its own."""
        added = sum(size**2 - self.budget.get(name, 0) ** 2 for name, size in parts.items())
        if self.counted or not (error := math.sqrt(max(added, 0))):
            return self
        line = self.line._replace(gain_error=math.hypot(self.line.gain_error, error * self.line.gain))
        return self._replace(
            line=line, budget=self.budget | parts, free_error=math.hypot(self.free_error, error)
        )


def estimate(
    summary: PatchSummary,
    geometry: Geometry,
    cutoff: tuple[float, float] | None,
    dark: DarkLevel,
    *,
    counting: bool = True,
    combed: bool = False,
) -> Fit:
    """Without `counting`, the pixels are never taken for a photon counter's.

    They are `combed` if the bright ones have far wider grey steps than the rest.
    """
    points, switch_error = treated_line(summary, geometry, combed=combed)
    fit, mismatch = regress(summary, points, geometry, cutoff), None
    free = fit.line

    # A dark level becomes one more point, unless the image contradicts it.
    if (anchor := dark.anchor(summary, fit.band)) is not None:
        if not _contradicts(free, anchor, single=dark.single):
            own = points.treatment
            treatment = Treatment(
                own.grey_step,
                own.knee,
                own.background,
                anchor,
                own.scatter,
                own.switch_level,
                own.switch_variance,
            )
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
            mismatch = refusals.offset_mismatch(anchor.offset, anchor.variance, free.variance(anchor.offset))

    # A photon counter's gain is its grey step, if that is probable and more precise.
    line, budget = fit.line, fit.budget
    if counting and not mismatch:
        grey_step, zero = summary.grey_step, dark.zero(summary)
        error = counting_error(summary, line, fit.plain, geometry, zero)
        if is_precise(1, error, TOLERANCE) and error <= math.hypot(*budget.values()):
            line, budget = Line(grey_step, grey_step * error, zero, 0.0, 0.0), {"counting": error}
    found = Fit(summary, geometry, line, budget, _relative_error(free), dark, mismatch, fit)
    return found.with_errors({"dual_gain": switch_error})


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
    # Fine patches with detail were left out, so only a filter makes even their spectrum fall.
    filtered = is_filtered(plain, spectrum, geometry) or (
        geometry is fine_geometry() and falls_everywhere(plain, geometry)
    )
    dilution = min(curve.dilution, 0.9)
    # The variance that subtracting detail adds is already in the detail's error. Overlap adds less to a
    # slope's variance than to a mean's, but a dark level makes the slope rest on the mean.
    sampling = average.relative_variance / band.relative_variance
    if not plain.anchored:
        sampling *= 1 - (1 - summary.slope_share) / curve.reduced_chi2
    budget = {
        "statistics": curve.sampling_error * math.sqrt(sampling),
        "fine_detail": detail_error,
        "correlated_noise": spectrum.colour_error,
        "filtering": 1.0 if filtered else spectrum.filter_error,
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


def summed_gain(line: Line, spectrum: SpectrumFit) -> tuple[float, float]:
    """With its error. A colour that is doubtful, or too slight to name, goes only into that."""
    gain, ratio = line.gain, spectrum.summed
    if has_colour(spectrum) and ratio > 0 and gain > 0:
        return gain * ratio, math.hypot(line.gain_error * ratio, gain * spectrum.summed_error)
    return gain, math.hypot(line.gain_error, gain * spectrum.summed_error, gain * (ratio - 1))


def _relative_error(line: Line) -> float:
    return line.gain_error / line.gain if line.gain > 0 else math.inf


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
