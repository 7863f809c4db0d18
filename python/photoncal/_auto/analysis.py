"""From points to a line: chooses the band, reads the curve, and adds up the errors."""

import math
from dataclasses import dataclass, field

import numpy as np

from photoncal._auto import cells, curve, messages, whiteness
from photoncal._auto.bands import SIGNIFICANT, TOLERANCE, Band, Spectra, choose_band, given_band
from photoncal._auto.regression import Fit, Points, fit_line
from photoncal._conclude import Line
from photoncal._findings import Finding

# The first fit uses frequencies that well-sampled optics never reach, away from the strips of scan jitter.
FIRST_BAND = cells.average_over((cells.RADIUS > 0.92) & (cells.ROW > 2) & (cells.COLUMN > 2))
# No detector is known better than this from its images, however many there are.
LEAST_ERROR = 0.002
# A systematic error beyond this share of the gain means that the model does not hold.
TOLERABLE = 0.04
# Groups that scatter about the fit by more than this share, beyond their noise, do not lie on one curve.
LARGEST_SCATTER = 0.12


@dataclass
class Analysis:
    """Filled in step by step by `analyse`."""

    points: Points
    fit: Fit
    band: Band
    knee: float = math.inf
    doubts: list[float] = field(default_factory=list)  # systematic errors, as shares of the gain
    findings: list[Finding] = field(default_factory=list)


def analyse(points: Points, cutoff: tuple[float, float] | None) -> Analysis:
    first = Band(FIRST_BAND > 0, FIRST_BAND, 0.92, clean=True)
    analysis = Analysis(points, fit_line(points, FIRST_BAND), first)
    # A curve that turns over has no slope by which to compare bands, so this comes first as well as later.
    _leave_out_full_well(analysis)
    _choose_band(analysis, cutoff)
    analysis.fit = fit_line(analysis.points, analysis.band.weights, analysis.fit)
    _read_curve(analysis, _leave_out_full_well(analysis))
    return analysis


def _leave_out_full_well(analysis: Analysis) -> curve.Bend:
    points, weights = analysis.points, analysis.band.weights
    bend = curve.measure_bend(analysis.fit, curve.squared_signal(points, analysis.fit))
    if not curve.sags(points, bend) or (knee := curve.find_knee(points, weights, bend)) is None:
        return bend
    analysis.knee = points.origin + knee * points.unit
    analysis.points = points.where(points.peak <= knee)
    analysis.fit = fit_line(analysis.points, weights)
    return curve.measure_bend(analysis.fit, curve.squared_signal(analysis.points, analysis.fit))


def _spectra(points: Points, fit: Fit) -> Spectra:
    unit_scatter = 1 / cells.scatter_of(FIRST_BAND)
    weighted = fit.weight * np.maximum(fit.model, 0.5 * fit.variance)
    total = float(weighted @ fit.variance) or 1e-30
    slope = max(abs(fit.slope), math.sqrt(abs(fit.covariance[1, 1])))
    return Spectra(
        (fit.solver[1] * (1 / slope)) @ points.power,
        unit_scatter * abs(fit.covariance[1, 1]) / slope**2,
        (weighted * (1 / total)) @ points.power,
        unit_scatter / total,
    )


def _choose_band(analysis: Analysis, cutoff: tuple[float, float] | None) -> None:
    spectra = _spectra(analysis.points, analysis.fit)
    usable = whiteness.without_peaks(spectra)
    rising = usable @ FIRST_BAND < 0.4
    if rising:
        usable[:] = True
    band = choose_band(spectra, usable)
    tilt = whiteness.tilt_bias(spectra, band)
    suspect = rising or band.lopsided or not band.clean or tilt > 0
    if suspect and (smear := whiteness.find_smear(spectra)):
        analysis.band, correlation, axis = smear
        analysis.findings.append(messages.smeared(correlation, axis))
        return
    if rising or not band.clean or tilt > TOLERABLE:
        filtered = rising or _quiet_regions_are_filtered(analysis.points)
        analysis.findings.append(
            messages.filtered() if filtered else messages.undersampled(paired=analysis.points.paired)
        )
    elif tilt > TOLERANCE:
        analysis.findings.append(messages.tilted(tilt))
    elif band.lopsided and _is_lopsided(spectra):
        analysis.findings.append(messages.jitter())
    elif not usable.all():
        analysis.findings.append(messages.pickup())
    analysis.doubts.append(min(tilt, 1))
    analysis.band = band if cutoff is None else given_band(cutoff, usable)
    if cutoff is not None:
        difference = analysis.band.weights - band.weights
        excess = abs(difference @ spectra.gain)
        if excess > SIGNIFICANT * math.sqrt(cells.scatter_of(difference) * spectra.gain_variance):
            analysis.doubts.append(float(excess))
            if excess > TOLERABLE:
                analysis.findings.append(messages.beyond_cutoff(band.cutoff))


_NEAR_AXIS = cells.average_over((cells.ROW > 4) & (cells.COLUMN > 0) & (cells.COLUMN < 4))
_LOPSIDED = _NEAR_AXIS - _NEAR_AXIS.reshape(cells.PER_AXIS, -1).T.ravel()
_MIDDLE = cells.average_over(cells.OFF_AXIS & (cells.RADIUS > 0.6) & (cells.RADIUS < 0.9))
_CORNER = cells.average_over(cells.RADIUS > 1.1)


def _is_lopsided(spectra: Spectra) -> bool:
    error = math.sqrt(cells.scatter_of(_LOPSIDED) * spectra.gain_variance)
    return bool(abs(_LOPSIDED @ spectra.gain) > (SIGNIFICANT + 1) * error + TOLERABLE)


def _quiet_regions_are_filtered(points: Points) -> bool:
    """A filter colours the noise everywhere, whereas fine detail spares the empty background."""
    middle, corner = points.power @ _MIDDLE, points.power @ _CORNER
    ratio = np.log((middle + 1e-30) / (corner + 1e-30))
    error = np.sqrt(cells.scatter_of(_MIDDLE - _CORNER) / points.patches)
    whole = np.average(ratio, weights=points.patches)
    return bool((ratio + 2.5 * error).min() > 0.25 * min(whole, 0.5))


def _read_curve(analysis: Analysis, bend: curve.Bend) -> None:
    points, line = analysis.points, analysis.fit
    if analysis.knee < math.inf:
        analysis.findings.append(messages.full_well(analysis.knee))
    bent = False
    if bend.seen and bend.coefficient > 0 and line.slope > 0:
        fit = curve.fit_pattern(points, analysis.band.weights, line)
        size = fit.coefficients[2]
        if 0 < size < curve.LARGEST_PATTERN**2 and fit.slope > 0:
            analysis.fit, doubt = curve.blend(line, fit, bend.lever)
            analysis.doubts.append(doubt)
            analysis.findings.append(messages.fixed_pattern(math.sqrt(size)))
        else:
            bent = True
    elif bend.seen:
        bent = True
    elif not points.paired:
        # What the data cannot exclude, up to the usual pattern; or what they hint at, up to the largest.
        hinted = min(bend.coefficient, curve.LARGEST_PATTERN**2) if bend.coefficient > 2 * bend.error else 0
        analysis.doubts.append(bend.lever * max(min(curve.USUAL_PATTERN**2, 0.5 * bend.error), hinted))
    if bent:
        analysis.doubts.append(min(abs(bend.effect) / 2, 1))
    fit = analysis.fit
    groups = len(fit.model)
    beyond_noise = fit.misfit - 1 - 5 * math.sqrt(2 / (groups + 1))
    scattered = beyond_noise * groups > LARGEST_SCATTER**2 * float((fit.weight * fit.model) @ fit.model)
    explained = any(finding.serious for finding in analysis.findings)
    if (scattered or (bent and abs(bend.effect) > 2 * TOLERABLE)) and not explained:
        analysis.findings.append(messages.nonlinear())


def line_of(analysis: Analysis, read_variance: float | None) -> Line:
    """The fitted line in ADU, corrected for the noise in the means, with every error included."""
    points, fit = analysis.points, analysis.fit
    (level_variance, covariance), (_, slope_variance) = (fit.covariance[:2, :2] * max(fit.misfit, 1)).tolist()
    centre = -covariance / slope_variance
    level = fit.coefficients[0] + fit.slope * centre
    level_variance = abs(level_variance - covariance * covariance / slope_variance)
    flattening, doubt = _flattening(
        points, fit, None if read_variance is None else read_variance / points.unit**2
    )
    slope = fit.slope / (1 - flattening)
    doubts = math.hypot(LEAST_ERROR, doubt, *analysis.doubts)
    return Line(
        gain=slope * points.unit,
        gain_error=math.hypot(math.sqrt(abs(slope_variance)) / (1 - flattening), slope * doubts)
        * points.unit,
        centre=points.origin + centre * points.unit,
        level=level * points.unit**2,
        level_error=math.hypot(math.sqrt(level_variance), LEAST_ERROR * level) * points.unit**2,
    )


def _flattening(points: Points, fit: Fit, read_variance: float | None) -> tuple[float, float]:
    """The share of the slope lost to noise in the patches' means, and the doubt about it.

    Shot noise does no harm: a patch that caught more photons by chance is noisier too, exactly in step. Read
    noise does, and unless it is known it lies anywhere between nothing and all of the darkest variance.
    """
    darkest = max(fit.coefficients[0], 0)
    per_variance = cells.MEAN_VARIANCE * (0.5 if points.paired else 1) * abs(fit.covariance[1, 1])
    most = per_variance * float(fit.weight @ (points.peak > -np.inf)) * darkest
    share, doubt = (0.5, 0.4) if read_variance is None else (min(read_variance / (darkest or 1), 1), 0.2)
    return min(most * share, 0.5), most * doubt / (1 - min(most, 0.9))
