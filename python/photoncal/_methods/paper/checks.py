"""The published method's findings."""

import math

from photoncal._base import CalibrationError, Finding
from photoncal._base.options import TOLERANCE
from photoncal._methods.conclude import CONTRADICTION, Line
from photoncal._methods.paper.fit import TileFit, TilePoints, fit_free
from photoncal._methods.paper.summary import TileSummary

# Saturated pixels are the noisiest ones, and their rims add power at all frequencies: very few do harm.
MAX_SATURATED = 1e-4
# Clipping a share of the dark pixels lowers their variance by about that share.
MAX_CLIPPED_LOW = 0.01
# A sound camera's tiles stray from the line by a percent or two, which the standard error then takes in.
MAX_STRAY = 0.03
# One photon lifts a pixel off a true zero by about the gain; a clipped signal creeps off it in far less.
MIN_PHOTON_STEP = 0.25
# At a true zero there is no noise. The line may miss that by this share of the mean variance.
MAX_ZERO_VARIANCE = 0.05


def _stray(points: TilePoints, fit: TileFit) -> float:
    """By what share of their variance the tiles miss the line, if that is beyond chance and matters."""
    if fit.freedom < 1:
        return 0
    # Wilson and Hilferty: the cube root of a chi-square is nearly normal.
    width = 2 / (9 * fit.freedom)
    if fit.chi_square / fit.freedom < (1 - width + CONTRADICTION * math.sqrt(width)) ** 3:
        return 0
    stray = math.sqrt((fit.chi_square - fit.freedom) / float(points.y @ (points.y / fit.sampling_variance)))
    return stray if stray > MAX_STRAY else 0


def poor_fit(points: TilePoints, fit: TileFit) -> list[Finding]:
    stray = _stray(points, fit)
    if not stray:
        return []
    message = (
        f"The tiles miss a straight line of variance against mean by {stray:.0%}, beyond all chance. "
        'Detail beyond the cut-off, hot pixels, saturation or processing can do that. Use method "auto", '
        "which tells these apart, or a higher cutoff."
    )
    return [Finding("poor_fit", message, serious=True)]


def edge_leakage(points: TilePoints, fit: TileFit) -> list[Finding]:
    """Mirroring leaves a kink wherever a tile's edge cuts a slope, and the frame has fewer edges."""
    shares = points.pixels / points.pixels.sum()
    excess = float(shares @ points.y) - 1
    if excess <= TOLERANCE:
        return []
    if excess <= CONTRADICTION * math.sqrt(points.rim * float(shares**2 @ fit.sampling_variance)):
        return []
    message = (
        f"The tiles show {excess:.0%} more noise than the whole image, because very bright detail at their "
        'edges leaks beyond the cut-off. Use method "auto", or a shorter exposure.'
    )
    return [Finding("poor_fit", message, serious=True)]


def mismatch(points: TilePoints, fit: TileFit) -> list[Finding]:
    """With offset and read noise given, the tiles' own slope is a second opinion."""
    line = fit.line
    if line.gain <= 0:
        seen = f"The image is darker or quieter than that allows (mean {points.mean:.5g} ADU, noise "
        seen += f"{math.sqrt(points.noise):.3g} ADU)."
    else:
        try:
            free = fit_free(points)
        except CalibrationError:
            return poor_fit(points, fit)
        allowed = max(CONTRADICTION * free.line.gain_error, TOLERANCE * line.gain)
        if leakage := edge_leakage(points, free):
            return leakage
        if _stray(points, free) or abs(free.line.gain - line.gain) <= allowed:
            return poor_fit(points, fit)
        seen = f"They give a gain of {line.gain:.4g}, but the image alone gives {free.line.gain:.4g}."
    message = (
        f"The given offset and read noise do not suit this image. {seen} Check that both are in ADU and "
        "belong to this camera mode, and that no background was subtracted; or leave them out."
    )
    return [Finding("offset_mismatch", message, serious=True)]


def saturated(summary: TileSummary, pixels: float) -> list[Finding]:
    share = summary.piled_high / pixels
    if share <= MAX_SATURATED:
        return []
    message = (
        f"{100 * share:.3g}% of the pixels sit at the highest value, so the image is saturated. "
        'Shorten the exposure, or use method "auto", which leaves them out.'
    )
    return [Finding("saturated", message, serious=True)]


def clipped_low(summary: TileSummary, pixels: float, line: Line, noise: float) -> list[Finding]:
    share = summary.piled_low / pixels
    if share <= MAX_CLIPPED_LOW:
        return []
    allowed = max(CONTRADICTION * line.variance_error(summary.lowest), MAX_ZERO_VARIANCE * noise)
    if (
        summary.lowest_step >= MIN_PHOTON_STEP * line.gain > 0
        and abs(line.variance(summary.lowest)) <= allowed
    ):
        return []
    message = (
        f"{100 * share:.3g}% of the pixels sit at the lowest value, {summary.lowest:.6g}, so the image is "
        'clipped or padded. Raise the detector\'s offset, use the raw file, or use method "auto".'
    )
    return [Finding("clipped_low", message, serious=True)]
