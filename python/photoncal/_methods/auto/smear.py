"""An amplifier that is slower than the scan smears noise along the lines, and only along them.

Averaging over all frequencies along the lines gives each pixel's own variance again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Floats
from photoncal._methods.auto import cells
from photoncal._methods.auto.bands import Band
from photoncal._methods.auto.spectra import NEGLIGIBLE_TILT, SPECTRUM_SIGMAS, Spectra, differs
from photoncal._methods.auto.whiteness import Colour, falls_along_both

# Interpolating halfway between pixels leaves next to no noise at Nyquist; amplifiers leave more than this.
MIN_NYQUIST_POWER = 0.12
# The least fall of the outer cells, as a share of a first-order amplifier's. Jitter has levelled off by then.
MIN_FALL = 0.5
# The last rows of cells never differ by this factor by chance, however uncertain the fit is.
MAX_STEP = 1.15

_LAST_FALL_NOISE = 2 * cells.noise_of(
    cells.average_over(cells.COLUMN == 5) - cells.average_over(cells.COLUMN > 5)
)


class Smear(NamedTuple):
    band: Band
    correlation: float  # of neighbours
    axis: str


def find_smear(spectra: Spectra, colour: Colour) -> Smear | None:
    """None unless the noise is smeared along one axis, and the highest frequencies across it are clean."""
    for axis, across, along, (own, other) in (
        ("x", cells.ROW, cells.COLUMN, colour[::-1]),
        ("y", cells.COLUMN, cells.ROW, colour),
    ):
        start = None if other or falls_along_both(spectra) else _first_clean(spectra, across, along)
        if start is None:
            continue
        # One more is given up, for the signal that was too weak to be seen.
        members = across > start
        weights = cells.average_over(members)
        if correlation := _correlation(spectra, weights, along, coloured=own != 0):
            return Smear(Band(members, weights, float(cells.EDGES[start + 1]), clean=True), correlation, axis)
    return None


def _first_clean(spectra: Spectra, across: NDArray[np.intp], along: NDArray[np.intp]) -> int | None:
    """The row of cells from which on the gain no longer changes."""
    rows = cells.average_over(across >= np.arange(cells.PER_AXIS)[:, None])
    if not 1 / MAX_STEP < (rows[-2] @ spectra.level) / (rows[-1] @ spectra.level + 1e-30) < MAX_STEP:
        return None
    # Each cell scatters in proportion to its own noise.
    noise = np.maximum(_profile(spectra.level, rows[-2], along)[along], 1e-6)
    evened = spectra._replace(gain=spectra.gain / noise)
    rows *= noise / (rows[-1] @ noise)
    slack = 2 * NEGLIGIBLE_TILT * abs(float(rows[-2] @ evened.gain))
    for start in range(1, cells.PER_AXIS - 1):
        if not any(differs(evened, rows[start] - inner, beyond=slack) for inner in rows[start + 1 :]):
            return start
    return None


def _correlation(spectra: Spectra, weights: Floats, along: NDArray[np.intp], *, coloured: bool) -> float:
    """Zero unless the noise falls along the lines as it does behind an amplifier."""
    mean = float(weights @ spectra.gain)
    contrast = weights * cells.COSINE[along]
    moment = float(contrast @ spectra.gain)
    noticed = coloured or abs(moment) > (SPECTRUM_SIGMAS + 1) * cells.noise_of(contrast) * spectra.gain_error
    if mean <= 0 or not noticed:
        return 0.0
    # The level shows the shape best, once the offsets of whole lines are out of it.
    level = _profile(spectra.level, weights, along)
    level[0] = level[1]
    level /= level @ cells.WIDTH
    seen = float((level * cells.WIDTH) @ cells.COSINE)
    deepest = min(level.min(), _profile(spectra.gain, weights, along)[6:].mean() / mean)
    if abs(seen) < 2 * NEGLIGIBLE_TILT or deepest < MIN_NYQUIST_POWER or (seen * moment < 0 and not coloured):
        return 0.0
    first_order = 1 / (1 + seen**2 - 2 * seen * cells.COSINE)
    fall, expected = (p[4:6].mean() / p[6:].mean() - 1 for p in (level, first_order))
    last_fall, last_expected = (p[5] / p[6:].mean() - 1 for p in (level, first_order))
    last_fall += math.copysign(_LAST_FALL_NOISE * spectra.level_errors[-1], seen) / np.sqrt(
        (weights > 0).mean()
    )
    levels_off = (
        min(fall / expected, last_fall / last_expected) < MIN_FALL or seen * (level[1] - level[3]) < 0
    )
    return 0.0 if levels_off or _ends_abruptly(level) else seen


def _ends_abruptly(level: Floats) -> bool:
    """Any smear between neighbours flattens towards Nyquist; only resampling falls fastest there."""
    return bool(level[6] - level[7] > 0.1 and level[5] - level[7] > level[2] - level[4])


def _profile(spectrum: Floats, weights: Floats, along: NDArray[np.intp]) -> Floats:
    return np.bincount(along, weights * spectrum) / cells.WIDTH
