"""The model, term by term: from points to a line and its error budget. docs/method.md has the equations."""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._core import CurveFit, LineFit, Points
from photoncal._methods.auto import background, cells, priors, spectrum
from photoncal._methods.auto.dark import DarkLevel
from photoncal._methods.auto.first_fit import first_fit
from photoncal._methods.auto.full_well import find_knee, up_to
from photoncal._methods.auto.processing import filtering_error
from photoncal._methods.auto.spectrum import NoiseBand, find_noise
from photoncal._methods.conclude import Line

# Rounding adds a constant 1/12 step² only while the noise spans the steps. In step², its error is at most
# the first of these, which it reaches at the second variance; it falls by e for each third beyond that.
ROUNDING_ERROR, ROUNDING_VARIANCE, ROUNDING_DECAY = 0.1, 0.15, 0.075
# Where one photon is this share of a step or more, little variance means few photons, which rounding spares.
WHOLE_PHOTON = 0.7


class Measurement(NamedTuple):
    line: Line
    budget: dict[str, float]  # each source of error, as a share of the gain
    points: Points  # as they were fitted
    band: NoiseBand
    curve: CurveFit
    knee: float  # ADU above which groups were left out
    coarse: float  # the share of the patches whose noise is within a grey step


def measure(
    points: Points, grey_step: float, cutoff: tuple[float, float] | None, dark: DarkLevel, *, anchored: bool
) -> Measurement:
    """If `anchored`, the line is tied to the dark level."""
    first, line, peaks = first_fit(points)
    coarse = 0.0
    if (rounding := _rounding(line, grey_step / points.unit)) is not None:
        coarse = float(points.patches @ (rounding > 0.5) / points.patches.sum())
        # The groups' errors need not be independent, so they are not allowed to average out.
        error = ROUNDING_ERROR * (grey_step / points.unit) ** 2 * rounding
        points = points.less_certain(error**2 * max(rounding.sum(), 1))
        line = LineFit(points, first)
    knee = find_knee(points, first, line)
    if knee.level < math.inf:
        points = up_to(points, knee.level)
        line = LineFit(points, first)
    points, line, stripes = background.even_out(points, first, line)
    if anchored:
        points = dark.anchor(background.pool_even_regions(points, line))
        line = LineFit(points, first)

    band = find_noise(line, peaks)
    filtering = filtering_error(points, line, band)
    if cutoff is not None:
        band = _within_cutoff(points, line, band, cutoff)
    curve = spectrum.EXPLANATIONS.of_curve(line, band.weights)
    read_variance = None if dark.read_noise is None else (dark.read_noise / points.unit) ** 2
    lost, lost_error = background.flattening(points, curve.line, stripes, read_variance)

    chance, uncertain, anchor = _fit_errors(points, band, curve)
    narrowness, remoteness = _range_of(curve)
    unseen_pattern = 0 if points.paired else priors.LEAST_PATTERN**2 * curve.pattern_lever * narrowness**2
    hidden = 1.0 if band.has_peaks else band.jitter_probability
    unseen_tail = band.colour**2 * (priors.UNSEEN_TAIL + priors.HIDDEN_TAIL * hidden)
    budget = {
        "statistics": chance,
        "fine_detail": band.detail_error,
        "correlated_noise": max(band.colour_error, unseen_tail),
        "filtering": filtering,
        "fixed_pattern": math.hypot(curve.pattern_error, unseen_pattern),
        "nonlinearity": math.hypot(
            curve.bend_error, knee.error, priors.SCATTER_SHARE * _excess_scatter(points, curve)
        ),
        "narrow_range": priors.EXTRAPOLATION * remoteness,
        "clipping": curve.clipping_error,
        "rounding": uncertain * (coarse > 0),
        "uneven_background": math.hypot(lost_error, uncertain * (coarse == 0)),
        "dark_level": anchor,
    }
    budget["method"] = math.sqrt(max(priors.MIN_ERROR**2 - sum(part**2 for part in budget.values()), 0))
    line_in_adu = _in_adu(points, band, curve, lost, math.hypot(*budget.values()))
    return Measurement(
        line_in_adu, budget, points, band, curve, points.origin + knee.level * points.unit, coarse
    )


def _rounding(line: LineFit, step: float) -> Floats | None:
    """From 0 for a group whose noise spans the grey steps, to 1 where they hide it. None if all are 0."""
    if abs(line.slope) >= WHOLE_PHOTON * step or line.variance.min() > step**2 / 2:
        return None
    return np.exp(np.minimum((ROUNDING_VARIANCE - line.variance / step**2) / ROUNDING_DECAY, 0))


def _within_cutoff(points: Points, line: LineFit, band: NoiseBand, cutoff: tuple[float, float]) -> NoiseBand:
    """The plain mean beyond a given cut-off. Its error is how far it lies from the model's own answer."""
    weights = cells.average_over(cells.beyond(cutoff, ~band.peaks))
    apart = weights - band.weights
    difference = line.slope_in(apart) / line.safe_slope
    chance = points.geometry.scatter_of(apart) / line.scatter * (line.slope_error / line.safe_slope) ** 2
    error = math.sqrt(max(difference**2 - 4 * chance, 0) + band.detail_error**2)
    return band._replace(weights=weights, average=weights, detail_error=error)


def _fit_errors(points: Points, band: NoiseBand, curve: CurveFit) -> tuple[float, float, float]:
    """The slope's relative error from chance, from groups that may lie off the line, and from the anchor."""
    chance, off_line, anchor = curve.line.slope_variance()
    # The noise that taking out detail adds is part of the detail's error.
    chance *= points.geometry.scatter_of(band.average) / curve.line.scatter
    scale = curve.reduced_chi2 / (curve.slope**2 + 1e-60)
    return math.sqrt(scale * chance), math.sqrt(scale * off_line), math.sqrt(scale * anchor)


def _range_of(curve: CurveFit) -> tuple[float, float]:
    """As shares of the brightest variance: the darkest, and how much of that cannot be read noise."""
    darkest, brightest = curve.line.model_range
    if brightest <= 0:
        return 0.0, 0.0
    beyond_read_noise = darkest - priors.MAX_READ_VARIANCE * curve.slope**2
    return curve.line.darkest_variance / brightest, max(beyond_read_noise, 0) / brightest


def _excess_scatter(points: Points, curve: CurveFit) -> float:
    """The share by which the groups miss one smooth curve, beyond chance."""
    line, groups = curve.line, len(points)
    if (excess := curve.reduced_chi2 - 1 - 3 * math.sqrt(2 / (groups + 1))) <= 0:
        return 0.0
    information = float((line.weight * line.model**2)[points.anchored :].sum()) + 1e-30
    return math.sqrt(excess * groups / information)


def _in_adu(
    points: Points, band: NoiseBand, curve: CurveFit, flattening: float, relative_error: float
) -> Line:
    centre, unit = curve.line.centre, points.unit
    level, gain = curve.level + curve.slope * centre - band.dark_excess, curve.slope / (1 - flattening) * unit
    level_error = math.hypot(
        math.sqrt(curve.line.centre_variance * curve.reduced_chi2),
        priors.MIN_ERROR * level,
        band.dark_excess_error,
    )
    return Line(
        gain,
        abs(gain) * relative_error,
        points.origin + centre * unit,
        level * unit**2,
        level_error * unit**2,
    )
