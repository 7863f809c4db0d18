"""The published method: Heintzmann, Relich, Nieuwenhuizen, Lidke and Rieger, arXiv:1611.05654."""

import functools
import math

import numpy as np

from photoncal._calibration import MAX_RELATIVE_ERROR, Calibration
from photoncal._conclude import CONTRADICTION, Line, conclude
from photoncal._errors import CalibrationError
from photoncal._evidence import Curve, Evidence, Floats, Preview, Spectrum
from photoncal._findings import Finding
from photoncal._options import Cutoff, Options, as_pair
from photoncal._pixels import Pixels
from photoncal._tile_fit import Fit, Points, fit_free, fit_through, gather
from photoncal._tiles import TileMeter, TileSummary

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


class PaperMethod:
    """Plans for frames of one shape. Safe from several threads at once."""

    def __init__(self, shape: tuple[int, int], options: Options) -> None:
        self._meter = TileMeter(shape, options)
        self._options = options

    def noise_variance(self, frame: Pixels) -> float:
        """The whole frame's mean power beyond the cut-off, in ADU²."""
        return self._meter.noise_variance(frame)

    def summarise(self, frame: Pixels) -> TileSummary:
        return self._meter.summarise(frame)

    def points(self, summary: TileSummary) -> tuple[Floats, Floats, Floats]:
        """Each tile's mean, its noise variance, and the relative standard error of that."""
        points = gather(summary, self._meter)
        # Without a fit, the slope that would explain all the noise stands in for the gain.
        slope = math.sqrt(points.noise) / max(points.mean - summary.lowest, math.sqrt(points.noise))
        y = np.maximum(points.y, points.y[points.y > 0].min())
        error = np.sqrt((1 + points.signal * (slope / y) ** 2) * 2 / points.bins)
        return _means(points), points.y * points.noise, error

    def fit(self, summary: TileSummary) -> Calibration:
        options, meter = self._options, self._meter
        points = gather(summary, meter)
        if options.offset is None or options.read_noise is None:
            fit = fit_free(points)
            findings = _leakage(points, fit) or _poor_fit(points, fit)
        else:
            fit = fit_through(points, options.offset, options.read_noise)
            findings = _mismatch(points, fit)
        pixels = summary.frames * meter.pixels.item(-1)
        clipping = _saturated(summary, pixels) + _clipped_low(summary, pixels, fit.line, points.noise)
        return conclude(
            fit.line,
            clipping + findings,
            darkest=points.mean + float(points.x.min()) * math.sqrt(points.noise),
            offset=options.offset,
            read_noise=options.read_noise,
            method="paper",
            cutoff=meter.cutoff,
            frames=summary.frames,
            evidence=functools.partial(_evidence, summary, points, fit.scatter, meter.cutoff, meter.shape),
        )


def _means(points: Points) -> Floats:
    return points.mean + points.x * math.sqrt(points.noise)


def _stray(points: Points, fit: Fit) -> float:
    """By what share of their variance the tiles miss the line, if that is beyond chance and matters."""
    if fit.freedom < 1:
        return 0
    # Wilson and Hilferty: the cube root of a chi-square is nearly normal.
    width = 2 / (9 * fit.freedom)
    if fit.chi_square / fit.freedom < (1 - width + CONTRADICTION * math.sqrt(width)) ** 3:
        return 0
    stray = math.sqrt((fit.chi_square - fit.freedom) / float(points.y @ (points.y / fit.scatter)))
    return stray if stray > MAX_STRAY else 0


def _poor_fit(points: Points, fit: Fit) -> list[Finding]:
    stray = _stray(points, fit)
    if not stray:
        return []
    message = (
        f"The tiles miss a straight line of variance against mean by {stray:.0%}, beyond all chance. "
        'Detail beyond the cut-off, hot pixels, saturation or processing can do that. Use method "auto", '
        "which tells these apart, or a higher cutoff."
    )
    return [Finding("poor_fit", message, serious=True)]


def _leakage(points: Points, fit: Fit) -> list[Finding]:
    """Mirroring leaves a kink wherever a tile's edge cuts a slope, and the frame has fewer edges."""
    shares = points.pixels / points.pixels.sum()
    excess = float(shares @ points.y) - 1
    if excess <= MAX_RELATIVE_ERROR:
        return []
    if excess <= CONTRADICTION * math.sqrt(points.rim * float(shares**2 @ fit.scatter)):
        return []
    message = (
        f"The tiles show {excess:.0%} more noise than the whole image, because very bright detail at their "
        'edges leaks beyond the cut-off. Use method "auto", or a shorter exposure.'
    )
    return [Finding("poor_fit", message, serious=True)]


def _mismatch(points: Points, fit: Fit) -> list[Finding]:
    """With offset and read noise given, the tiles' own slope is a second opinion."""
    line = fit.line
    if line.gain <= 0:
        seen = f"The image is darker or quieter than that allows (mean {points.mean:.5g} ADU, noise "
        seen += f"{math.sqrt(points.noise):.3g} ADU)."
    else:
        try:
            free = fit_free(points)
        except CalibrationError:
            return _poor_fit(points, fit)
        allowed = max(CONTRADICTION * free.line.gain_error, MAX_RELATIVE_ERROR * line.gain)
        if leakage := _leakage(points, free):
            return leakage
        if _stray(points, free) or abs(free.line.gain - line.gain) <= allowed:
            return _poor_fit(points, fit)
        seen = f"They give a gain of {line.gain:.4g}, but the image alone gives {free.line.gain:.4g}."
    message = (
        f"The given offset and read noise do not suit this image. {seen} Check that both are in ADU and "
        "belong to this camera mode, and that no background was subtracted; or leave them out."
    )
    return [Finding("offset_mismatch", message, serious=True)]


def _saturated(summary: TileSummary, pixels: float) -> list[Finding]:
    share = summary.piled_high / pixels
    if share <= MAX_SATURATED:
        return []
    message = (
        f"{100 * share:.3g}% of the pixels sit at the highest value, so the image is saturated. "
        'Shorten the exposure, or use method "auto", which leaves them out.'
    )
    return [Finding("saturated", message, serious=True)]


def _clipped_low(summary: TileSummary, pixels: float, line: Line, noise: float) -> list[Finding]:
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


def _evidence(
    summary: TileSummary, points: Points, scatter: Floats, cutoff: Cutoff, shape: tuple[int, int]
) -> Evidence:
    used = np.ones(len(scatter), bool)
    curve = Curve(_means(points), points.y * points.noise, np.sqrt(scatter) * points.noise, used)
    edges = np.linspace(0, 1, len(summary.spectrum) + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    cutoff_y, cutoff_x = as_pair(cutoff)
    band = np.hypot(centres[:, None] / cutoff_y, centres / cutoff_x) > 1
    spectrum = Spectrum(summary.spectrum.T / summary.frames, band, edges) if band.size else None
    preview = Preview(summary.preview.astype(float), np.ones(summary.preview.shape, bool), shape)
    return Evidence(curve, spectrum, preview)
