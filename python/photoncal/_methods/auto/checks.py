"""From points to a fit: the checks, in their order."""

import math

from photoncal._methods.auto import background, curve_checks, spectrum_checks
from photoncal._methods.auto.analysis import Analysis
from photoncal._methods.auto.regression import Points, fit_line
from photoncal._methods.auto.spectra import Spectra
from photoncal._methods.auto.spectrum_checks import FIRST_BAND


def analyse(points: Points, cutoff: tuple[float, float] | None) -> Analysis:
    analysis = Analysis(points, fit_line(points, FIRST_BAND.weights), FIRST_BAND)
    if points.anchored:
        analysis.refit(background.pool_even_regions(points, analysis.fit))
    # A curve that turns over has no slope by which to compare bands, so this comes first as well as later.
    curve_checks.leave_out_full_well(analysis)

    spectra, usable = spectrum_checks.find_band(analysis)
    _allow_for_stripes(analysis, spectra)
    spectrum_checks.judge_band(analysis, spectra, usable)
    if cutoff is not None:
        spectrum_checks.impose_cutoff(analysis, spectra, usable, cutoff)
    analysis.fit = fit_line(analysis.points, analysis.band.weights, analysis.fit)

    if background.is_uneven(analysis.fit):
        _even_out_background(analysis)
    curve_checks.read_curve(analysis, curve_checks.leave_out_full_well(analysis))
    return analysis


def _allow_for_stripes(analysis: Analysis, spectra: Spectra) -> None:
    analysis.stripe_variance = background.stripe_variance(analysis.points, analysis.fit, spectra)
    if analysis.stripe_variance:
        analysis.refit(
            background.pool(
                analysis.points, background.EVEN_SPAN_SIGMAS * math.sqrt(analysis.stripe_variance)
            )
        )


def _even_out_background(analysis: Analysis) -> None:
    if width := background.flat_range(analysis.points, analysis.band.weights, analysis.fit):
        analysis.refit(background.pool(analysis.points, width))
    if patchiness := background.patchiness(analysis.points, analysis.fit):
        analysis.refit(analysis.points._replace(patchiness=patchiness))
