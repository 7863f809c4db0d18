"""Settles the band, and says what the spectrum shows."""

from photoncal._base import Bools
from photoncal._methods.auto import cells, messages, whiteness
from photoncal._methods.auto.analysis import MAX_SYSTEMATIC_ERROR, Analysis
from photoncal._methods.auto.bands import Band, choose_band, given_band, is_lopsided
from photoncal._methods.auto.smear import find_smear
from photoncal._methods.auto.spectra import NEGLIGIBLE_TILT, Spectra, differs, spectra_of

# The first fit uses frequencies that well-sampled optics never reach, away from the strips of scan jitter.
_FIRST_CELLS = (cells.RADIUS > 0.92) & (cells.ROW > 2) & (cells.COLUMN > 2)
FIRST_BAND = Band(_FIRST_CELLS, cells.average_over(_FIRST_CELLS), 0.92, clean=True)
# Pickup spoils a few cells. With less than this share of the first band left, the whole spectrum rises.
RISING = 0.2
# A peak that grows with the light, as from a colour mosaic, has flanks too weak to be seen.
SIDEBANDS = 0.03


def find_band(analysis: Analysis) -> tuple[Spectra, Bools]:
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
        analysis.refit(analysis.points)
    return spectra, usable


def judge_band(analysis: Analysis, spectra: Spectra, usable: Bools) -> None:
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
    analysis.systematic_errors += [min(tilt, 1), band.aliasing]
    if peaks and differs(spectra, cells.average_over(~usable) - band.weights, beyond=0.5):
        analysis.systematic_errors.append(SIDEBANDS)
    if rising or sharpened or max(colour) < 0 or within < -MAX_SYSTEMATIC_ERROR:
        analysis.findings.append(messages.filtered())
    elif tilt > MAX_SYSTEMATIC_ERROR and colour.count(0) == 1 and (band.clean or max(colour) > 0.25):
        analysis.findings.append(messages.smeared_beyond_repair("x" if colour.x else "y"))
    elif tilt > MAX_SYSTEMATIC_ERROR or not band.clean:
        filtered = whiteness.falls_everywhere(analysis.points, spectra)
        paired = analysis.points.paired
        analysis.findings.append(messages.filtered() if filtered else messages.undersampled(paired=paired))
    elif tilt > NEGLIGIBLE_TILT:
        analysis.findings.append(messages.tilted(tilt))
    elif band.lopsided and is_lopsided(spectra):
        analysis.findings.append(messages.jitter())
    elif peaks:
        analysis.findings.append(messages.pickup())


def impose_cutoff(analysis: Analysis, spectra: Spectra, usable: Bools, cutoff: tuple[float, float]) -> None:
    chosen, analysis.band = analysis.band, given_band(cutoff, usable)
    excess = differs(spectra, analysis.band.weights - chosen.weights)
    analysis.systematic_errors.append(excess)
    if excess > MAX_SYSTEMATIC_ERROR:
        analysis.findings.append(messages.beyond_cutoff(chosen.cutoff))
