"""Ways in which the noise itself is not white: pickup, a slow amplifier, and filters."""

import math

import numpy as np
from numpy.typing import NDArray

from photoncal._auto import cells
from photoncal._auto.bands import SIGNIFICANT, TOLERANCE, Band, Spectra
from photoncal._evidence import Bools, Floats

# A cell is compared with the lowest of up to 48 others, so the limit is wide.
PEAK_SIGNIFICANT = 6.5
# Sound cameras differ by up to 10% between cells.
SMALLEST_PEAK = 0.15
# The smear is measured at frequencies across the lines beyond this row of cells at the latest.
LAST_SMEAR_START = 5
# Interpolating halfway between pixels leaves next to no noise at Nyquist; amplifiers leave more than this.
DEEPEST_SMEAR = 0.12

_CELL_ERROR = np.sqrt(cells.COVARIANCE.diagonal()).reshape(cells.PER_AXIS, -1)[1:, 1:]
_TILT = cells.COSINE[cells.ROW] + cells.COSINE[cells.COLUMN]


def without_peaks(spectra: Spectra) -> Bools:
    """False for cells with more power than one nearer the centre, which optics cannot cause."""
    level = spectra.level.reshape(cells.PER_AXIS, -1)[1:, 1:]
    lowest = np.minimum.accumulate(np.minimum.accumulate(level), 1)
    usable = np.ones((cells.PER_AXIS, cells.PER_AXIS), bool)
    limit = (1 + SMALLEST_PEAK) + (PEAK_SIGNIFICANT * math.sqrt(spectra.level_variance)) * _CELL_ERROR
    usable[1:, 1:] = level <= lowest * limit
    return usable.ravel()


def tilt_bias(spectra: Spectra, band: Band) -> float:
    """The share by which the gain is off if a tilt seen within the band runs through the whole spectrum.

    Mixing each pixel with its neighbours adds a cosine along each axis, which is flat in the corner and so
    passes for a clean band there.
    """
    middle = float(band.weights @ _TILT)
    contrast = band.weights * (_TILT - middle)
    spread = float(contrast @ _TILT)
    if spread < 1e-6:
        return 0.0
    noise = math.sqrt(cells.scatter_of(contrast))
    level, gain = float(contrast @ spectra.level), float(contrast @ spectra.gain)
    gain_error = noise * math.sqrt(spectra.gain_variance)
    if abs(gain) > SIGNIFICANT * gain_error:
        tilt = gain
    elif abs(level) > SIGNIFICANT * noise * math.sqrt(spectra.level_variance):
        # Coloured read noise tilts the level and spares the gain, so go no further than the gain allows.
        tilt = min(abs(level), max(gain * math.copysign(1, level) + gain_error, 0))
    else:
        return 0.0
    return abs(tilt / spread * middle)


def find_smear(spectra: Spectra) -> tuple[Band, float, str] | None:
    """The band, the correlation of neighbours and the axis, if noise is smeared along one axis only.

    Averaging over all frequencies along that axis gives each pixel's own variance again.
    """
    for axis, across, along in (("x", cells.ROW, cells.COLUMN), ("y", cells.COLUMN, cells.ROW)):
        rows = cells.average_over(across >= np.arange(1, cells.PER_AXIS)[:, None])
        start = next(
            i for i in range(len(rows)) if all(_agree(spectra, rows[i], inner) for inner in rows[i + 1 :])
        )
        if start + 1 > LAST_SMEAR_START:
            continue
        members = across >= start + 2
        weights = cells.average_over(members)
        correlation = _correlation(spectra, weights, along)
        if correlation:
            return Band(members, weights, float(cells.EDGES[start + 2]), clean=True), correlation, axis
    return None


def _agree(spectra: Spectra, one: Floats, other: Floats) -> bool:
    error = math.sqrt(cells.scatter_of(one - other) * spectra.gain_variance)
    return bool(
        abs((one - other) @ spectra.gain) <= SIGNIFICANT * error + 2 * TOLERANCE * abs(other @ spectra.gain)
    )


def _correlation(spectra: Spectra, weights: Floats, along: NDArray[np.intp]) -> float:
    """Zero unless the gain follows a cosine along the lines. Jitter, in contrast, ends in a plateau."""
    mean = float(weights @ spectra.gain)
    contrast = weights * cells.COSINE[along]
    moment = float(contrast @ spectra.gain)
    if mean <= 0 or abs(moment) < (SIGNIFICANT + 1) * math.sqrt(
        cells.scatter_of(contrast) * spectra.gain_variance
    ):
        return 0.0
    correlation = moment / mean
    if (
        abs(correlation) < 2 * TOLERANCE
        or _profile(spectra.gain, weights, along).min() < DEEPEST_SMEAR * mean
    ):
        return 0.0
    # The level shows the shape best, once the offsets of whole lines are out of it.
    level = _profile(spectra.level, weights, along)
    level[0] = level[1]
    seen = (level * cells.WIDTH) @ cells.COSINE / (level @ cells.WIDTH)
    first_order = 1 / (1 + seen**2 - 2 * seen * cells.COSINE)
    fall, expected_fall = (p[4:6].mean() / p[6:].mean() - 1 for p in (level, first_order))
    return correlation if seen * correlation > 0 and fall / expected_fall > 0.5 else 0.0


def _profile(spectrum: Floats, weights: Floats, along: NDArray[np.intp]) -> Floats:
    return np.bincount(along, weights * spectrum) / cells.WIDTH
