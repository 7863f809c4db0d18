"""Ways in which the noise itself is not white: pickup and filters.

Mixing each pixel with its neighbours adds a cosine along each axis of the spectrum. That is flat in the
corner, where it passes for a clean band. But unlike detail, it also colours the smoothest parts of the image.
"""

from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._methods.auto import cells
from photoncal._methods.auto.bands import Band
from photoncal._methods.auto.regression import Points
from photoncal._methods.auto.spectra import SPECTRUM_SIGMAS, Spectra

# A cell is compared with the lowest of up to 48 others, so the limit is wide.
PEAK_SIGNIFICANT = 6.5
# Sound cameras differ by up to 10% between cells.
MIN_PEAK = 0.15

_CELL_ERROR = np.sqrt(cells.COVARIANCE.diagonal()).reshape(cells.PER_AXIS, -1)[1:, 1:]
_COSINES = cells.COSINE[np.array([cells.ROW, cells.COLUMN])]
_TILT = _COSINES.sum(0)


def _slopes(along: int, across: int) -> Floats:
    """Weights for the cosine's amplitude along y, along x and along both, from the given cells on."""
    rows, columns = cells.ROW, cells.COLUMN
    strips = np.array([(rows >= along) & (columns >= across), (columns >= along) & (rows >= across)])
    means = cells.average_over(strips)
    contrasts = means * (_COSINES - (means * _COSINES).sum(1, keepdims=True))
    slopes = contrasts / (contrasts * _COSINES).sum(1, keepdims=True)
    return np.array([*slopes, slopes.mean(0)])


# Each axis is looked at only where the frequency along the other is too high for most detail.
_WIDE, _EDGE, _OUTER = _slopes(1, 5), _slopes(1, 6), _slopes(5, 6)
_WIDE_NOISE, _EDGE_NOISE, _OUTER_NOISE = (
    np.array([cells.noise_of(weights) for weights in slopes]) for slopes in (_WIDE, _EDGE, _OUTER)
)


def _hollow(first: int) -> Floats:
    """Weights for how far a block of cells on the diagonal lies below the edge, along each axis."""
    rows, columns = ((index >= first) & (index < first + 2) for index in (cells.ROW, cells.COLUMN))
    edges = np.array([rows & (cells.COLUMN > 4), columns & (cells.ROW > 4)])
    return cells.average_over(edges) - cells.average_over(rows & columns)


_HOLLOWS = np.concatenate([_hollow(first) for first in (1, 2, 3)]).T
_HOLLOW_NOISE = cells.noise_of(_HOLLOWS[:, 0])

_MIDDLE = cells.average_over(cells.OFF_AXIS & (cells.RADIUS > 0.75) & (cells.RADIUS < 1))
_CORNER = cells.average_over(cells.RADIUS > 1.1)


class Colour(NamedTuple):
    """The amplitude of the noise's cosine along each axis, as a share of the noise; zero unless seen."""

    y: float = 0.0
    x: float = 0.0

    def bias(self, band: Band) -> float:
        """The share by which the noise in a band differs from that of a pixel."""
        return abs(float(np.dot(self, _COSINES @ band.weights))) if any(self) else 0.0


def without_peaks(spectra: Spectra) -> Bools:
    """False for cells with more power than one nearer the centre, which optics cannot cause."""
    level = spectra.level.reshape(cells.PER_AXIS, -1)[1:, 1:]
    lowest = np.minimum.accumulate(np.minimum.accumulate(level), 1)
    usable = np.ones((cells.PER_AXIS, cells.PER_AXIS), bool)
    limit = (1 + MIN_PEAK) + (PEAK_SIGNIFICANT * spectra.level_errors[-1]) * _CELL_ERROR
    usable[1:, 1:] = level <= lowest * limit
    return usable.ravel()


def flatten_peaks(spectra: Spectra, usable: Bools, band: Band) -> Spectra:
    """Puts the band's noise in the place of the cells that pickup has spoiled."""
    gain = np.where(usable, spectra.gain, spectra.gain @ band.weights)
    levels = np.where(usable, spectra.levels, (spectra.levels @ band.weights)[:, None])
    return spectra._replace(gain=gain, levels=levels)


def colour_of(spectra: Spectra, *, beside_peaks: bool) -> Colour:
    """The tilt that all quiet shares of the image have in common, as far as the gain shows it too."""
    wide = spectra.levels @ _WIDE.T
    errors = spectra.level_errors[:, None] * _WIDE_NOISE
    sign = np.sign(wide[0])
    seen = (wide * sign / errors).min(0) > SPECTRUM_SIGMAS
    if not seen.any():
        return Colour()
    # Detail and scan jitter differ from view to view and end in a plateau; a cosine does neither.
    views = np.concatenate((wide, spectra.levels @ _EDGE.T)) * sign
    margins = 2 * np.concatenate((errors, spectra.level_errors[:, None] * _EDGE_NOISE))
    size = (views + margins).min(0).clip(0, views[:3].min(0).clip(0))
    outer, outer_error = (_OUTER @ spectra.level) * sign, spectra.level_errors[-1] * _OUTER_NOISE
    uniform = (views + margins).min(0) > 0.8 * (views - margins).max(0)
    falling = outer + SPECTRUM_SIGMAS * outer_error > 0.4 * size.clip(0, 0.5)
    # Detail may lie on top of a smear, which then still shows as a fall along one axis alone.
    one_sided = 2 * outer - outer[:2].sum() > SPECTRUM_SIGMAS * np.hypot(*outer_error[:2]) + 0.3 * outer.clip(
        0
    )
    seen &= falling & (uniform | one_sided)
    # Coloured read noise spares the gain, and so do the flanks of a peak.
    allowance = (-SPECTRUM_SIGMAS if beside_peaks else 1) * spectra.gain_error * _WIDE_NOISE
    size = np.minimum(size, (_WIDE @ spectra.gain) * sign + allowance).clip(0)
    # A filter too weak to be seen along either axis may be seen along both, but a smear is not one.
    both = seen[2] and (size[:2].max() < 5 * errors[0, 0] or size[:2].min() > 2 * errors[0, 0])
    return Colour(*(sign * size * (seen | both))[:2].tolist())


def falls_along_both(spectra: Spectra) -> bool:
    """Whether the gain tilts about as much along one axis as along the other, as fine detail makes it."""
    lesser, greater = sorted(_WIDE[:2] @ spectra.gain)
    return bool(lesser > max(0.3 * greater, 2 * spectra.gain_error * _WIDE_NOISE[0]))


def is_sharpened(spectra: Spectra) -> bool:
    """Whether low frequencies hold less than high ones along both axes. Detail can only add to them."""
    deep = (
        spectra.levels @ _HOLLOWS > (SPECTRUM_SIGMAS * _HOLLOW_NOISE) * spectra.level_errors[:, None] + 0.02
    )
    return bool((deep[:, ::2] & deep[:, 1::2]).any())


def tilt_bias(spectra: Spectra, band: Band) -> float:
    """The share by which the gain is off if a tilt seen within the band runs through the whole spectrum.

    It is negative if the spectrum rises.
    """
    middle = float(band.weights @ _TILT)
    contrast = band.weights * (_TILT - middle)
    spread = float(contrast @ _TILT)
    if spread < 1e-6:
        return 0.0
    noise = cells.noise_of(contrast)
    level, gain = float(contrast @ spectra.level), float(contrast @ spectra.gain)
    gain_error = noise * spectra.gain_error
    seen_in_level = abs(level) > SPECTRUM_SIGMAS * noise * spectra.level_errors[-1]
    if gain < -(SPECTRUM_SIGMAS + 0.5 - seen_in_level) * gain_error:
        # Detectors may blur a little, but only processing sharpens, and then the truth is at zero frequency.
        return gain / spread * (2 - middle)
    if gain > SPECTRUM_SIGMAS * gain_error:
        return gain / spread * abs(middle)
    # Coloured read noise tilts the level and spares the gain, so go no further than the gain allows.
    return max(min(level, gain + gain_error), 0) / spread * abs(middle) if seen_in_level else 0.0


def falls_everywhere(points: Points, spectra: Spectra) -> bool:
    """A filter makes the spectrum fall at every brightness, whereas fine detail spares the background."""
    middle, corner = points.power @ _MIDDLE, points.power @ _CORNER
    ratio = np.log((middle + 1e-30) / (corner + 1e-30))
    error = cells.noise_of(_MIDDLE - _CORNER) / np.sqrt(points.patches)
    quiet, *_, whole = np.log((spectra.levels @ _MIDDLE + 1e-30) / (spectra.levels @ _CORNER + 1e-30))
    return bool(min(quiet, (ratio + 3 * error).min()) > 0.6 * min(whole, 1))
