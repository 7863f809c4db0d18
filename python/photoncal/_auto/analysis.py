"""From points to a fit: chooses the band and reads the curve."""

import math
from dataclasses import dataclass, field

from photoncal._auto import background, cells, curve, messages, whiteness
from photoncal._auto.bands import Band, choose_band, given_band, is_lopsided
from photoncal._auto.regression import Fit, Points, fit_line
from photoncal._auto.smear import find_smear
from photoncal._auto.spectra import TOLERANCE, Spectra, differs, spectra_of
from photoncal._calibration import MAX_RELATIVE_ERROR
from photoncal._evidence import Bools
from photoncal._findings import Finding

# The first fit uses frequencies that well-sampled optics never reach, away from the strips of scan jitter.
_FIRST_CELLS = (cells.RADIUS > 0.92) & (cells.ROW > 2) & (cells.COLUMN > 2)
FIRST_BAND = Band(_FIRST_CELLS, cells.average_over(_FIRST_CELLS), 0.92, clean=True)
# Pickup spoils a few cells. With less than this share of the first band left, the whole spectrum rises.
RISING = 0.2
# A peak that grows with the light, as from a colour mosaic, has flanks too weak to be seen.
SIDEBANDS = 0.03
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
    wander: float = 0.0  # variance of the patches' means that comes from stripes, not from light
    doubts: list[float] = field(default_factory=list)  # systematic errors, as shares of the gain
    findings: list[Finding] = field(default_factory=list)


def analyse(points: Points, cutoff: tuple[float, float] | None) -> Analysis:
    analysis = Analysis(points, fit_line(points, FIRST_BAND.weights), FIRST_BAND)
    if points.anchored:
        _refit(analysis, background.pool_even_regions(points, analysis.fit))
    # A curve that turns over has no slope by which to compare bands, so this comes first as well as later.
    _leave_out_full_well(analysis)
    spectra, usable = _find_band(analysis)
    analysis.wander = background.stripe_variance(analysis.points, analysis.fit, spectra)
    if analysis.wander:
        _refit(analysis, background.pool(analysis.points, background.WIDTH * math.sqrt(analysis.wander)))
    _judge_band(analysis, spectra, usable)
    if cutoff is not None:
        _impose_cutoff(analysis, spectra, usable, cutoff)
    analysis.fit = fit_line(analysis.points, analysis.band.weights, analysis.fit)
    if background.is_uneven(analysis.fit):
        _even_out_background(analysis)
    bend = _leave_out_full_well(analysis)
    if bend.seen:
        bend = _confirm(analysis, bend)
    _read_curve(analysis, bend)
    return analysis


def _refit(analysis: Analysis, points: Points) -> tuple[Points, Fit]:
    analysis.points, analysis.fit = points, fit_line(points, analysis.band.weights)
    return points, analysis.fit


def _leave_out_full_well(analysis: Analysis) -> curve.Bend:
    points, weights = analysis.points, analysis.band.weights
    bend = curve.measure_bend(analysis.fit, curve.squared_signal(points, analysis.fit))
    if not curve.sags(points, bend) or (knee := curve.find_knee(points, weights, bend)) is None:
        return bend
    analysis.knee = points.origin + knee * points.unit
    points, fit = _refit(analysis, points.where(points.peak <= knee))
    return curve.measure_bend(fit, curve.squared_signal(points, fit))


def _find_band(analysis: Analysis) -> tuple[Spectra, Bools]:
    """Also returns the cells that are free of pickup."""
    for _ in range(3):
        spectra = spectra_of(analysis.points, analysis.fit)
        usable = whiteness.without_peaks(spectra)
        analysis.band = choose_band(
            spectra, usable if usable @ FIRST_BAND.weights > RISING else usable | True
        )
        # A peak or detail in the band of the last fit has inflated every error, so the choice is made again.
        if analysis.band.weights @ spectra.level > 0.85:
            break
        _refit(analysis, analysis.points)
    return spectra, usable


def _judge_band(analysis: Analysis, spectra: Spectra, usable: Bools) -> None:
    band, peaks = analysis.band, not usable.all()
    rising = usable @ FIRST_BAND.weights <= RISING
    even = whiteness.flatten_peaks(spectra, usable, band) if peaks else spectra
    colour = whiteness.colour_of(spectra, beside_peaks=False)
    if peaks and min(colour) < 0:
        colour = whiteness.colour_of(even, beside_peaks=True)
    within = whiteness.tilt_bias(spectra, band)
    tilt = max(abs(within), colour.bias(band))
    sharpened = whiteness.is_sharpened(even)
    suspect = rising or band.lopsided or not band.clean or tilt > 0
    if suspect and not sharpened and (smear := find_smear(spectra, colour)):
        analysis.band = smear.band
        analysis.findings.append(messages.smeared(smear.correlation, smear.axis))
        return
    analysis.doubts += [min(tilt, 1), band.aliasing]
    if peaks and differs(spectra, cells.average_over(~usable) - band.weights, beyond=0.5):
        analysis.doubts.append(SIDEBANDS)
    if rising or sharpened or max(colour) < 0 or within < -TOLERABLE:
        analysis.findings.append(messages.filtered())
    elif tilt > TOLERABLE and colour.count(0) == 1 and (band.clean or max(colour) > 0.25):
        analysis.findings.append(messages.smeared_beyond_repair("x" if colour.x else "y"))
    elif tilt > TOLERABLE or not band.clean:
        filtered = whiteness.falls_everywhere(analysis.points, spectra)
        paired = analysis.points.paired
        analysis.findings.append(messages.filtered() if filtered else messages.undersampled(paired=paired))
    elif tilt > TOLERANCE:
        analysis.findings.append(messages.tilted(tilt))
    elif band.lopsided and is_lopsided(spectra):
        analysis.findings.append(messages.jitter())
    elif peaks:
        analysis.findings.append(messages.pickup())


def _even_out_background(analysis: Analysis) -> None:
    if width := background.flat_range(analysis.points, analysis.band.weights, analysis.fit):
        _refit(analysis, background.pool(analysis.points, width))
    if patchiness := background.patchiness(analysis.points, analysis.fit):
        _refit(analysis, analysis.points._replace(patchiness=patchiness))


def _confirm(analysis: Analysis, bend: curve.Bend) -> curve.Bend:
    """A few even regions of different brightness seem to bend the line, through the slope within each."""
    points = background.pool_even_regions(analysis.points, analysis.fit)
    line = fit_line(points, analysis.band.weights)
    coarse = curve.measure_bend(line, curve.squared_signal(points, line))
    return coarse if coarse.error > 2 * bend.error and line.slope > 0 else bend


def _impose_cutoff(analysis: Analysis, spectra: Spectra, usable: Bools, cutoff: tuple[float, float]) -> None:
    chosen, analysis.band = analysis.band, given_band(cutoff, usable)
    excess = differs(spectra, analysis.band.weights - chosen.weights)
    analysis.doubts.append(excess)
    if excess > TOLERABLE:
        analysis.findings.append(messages.beyond_cutoff(chosen.cutoff))


def _read_curve(analysis: Analysis, bend: curve.Bend) -> None:
    points, line = analysis.points, analysis.fit
    if analysis.knee < math.inf:
        analysis.findings.append(messages.full_well(analysis.knee))
        # A curve that bends at the top earns less trust that it is straight below.
        analysis.doubts.append(0.5 * bend.error * bend.lever)
    unproven = analysis.knee < math.inf and analysis.doubts[-1] > 4 * TOLERABLE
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
        analysis.doubts.append(curve.unseen_pattern(bend))
        if (
            analysis.doubts[-1]
            > MAX_RELATIVE_ERROR
            > math.sqrt(abs(line.covariance[1, 1])) / (line.slope or 1e-30)
            > 0
        ):
            analysis.findings.append(messages.possible_pattern())
        elif points.anchored and min(bend.error, curve.TYPICAL_PATTERN**2) * bend.lever > 2 * TOLERABLE:
            analysis.findings.append(messages.assumed_no_pattern(0.01**2 * bend.lever))
    unexplained = abs(bend.effect) - background.likely_bend(points, line, bend.coefficient) if bent else 0.0
    if bent:
        analysis.doubts.append(min(max(unexplained / 2, abs(bend.effect) / 5), 1))
    fit = analysis.fit
    groups = len(fit.model)
    beyond_noise = fit.misfit - 1 - 5 * math.sqrt(2 / (groups + 1))
    scattered = beyond_noise * groups > LARGEST_SCATTER**2 * float((fit.weight * fit.model) @ fit.model)
    explained = any(finding.serious for finding in analysis.findings)
    if fit.slope < -5 * math.sqrt(abs(fit.covariance[1, 1]) * max(fit.misfit, 1)) and not explained:
        analysis.findings.append(messages.inverted())
    elif (scattered or unproven or unexplained > 2 * TOLERABLE) and not explained:
        analysis.findings.append(messages.nonlinear())
