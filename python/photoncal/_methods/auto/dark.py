"""The dark level: given as numbers, or measured from dark frames."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Pixels
from photoncal._core import PatchStatus, PatchSummary, Points
from photoncal._methods.auto import cells, priors

# With more of their patches on the floor, dark frames hide their offset and their noise.
MAX_FLOORED = 0.25
# A dark frame's shading stays within a few times its noise; a sample's does not.
MAX_DARK_SHADING = 4.0
# In photons. An average of very many frames shows no trace of even this much read variance.
USUAL_READ_VARIANCE = 4.0

_NOISE = cells.average_over(cells.OFF_AXIS & (cells.RADIUS > 0.5))


class DarkLevel(NamedTuple):
    """In ADU."""

    offset: float | None = None
    read_noise: float | None = None
    single: bool = False  # from one frame, which may be an average and so have lost its noise

    def anchor(self, points: Points) -> Points:
        """The points with this level in front. Both its numbers must be known."""
        offset, variance, error = self.offset or 0.0, (self.read_noise or 0.0) ** 2, 0.0
        if self.single:
            signal = abs(float(points.patches @ (points.mean - points.level_of(offset))))
            photon = (float(points.patches @ points.power @ cells.OUTER) / (signal or 1) * points.unit) ** 2
            hidden = min(priors.AVERAGED_DARK * variance, priors.MAX_READ_VARIANCE / 2 * photon)
            error = math.hypot(hidden, USUAL_READ_VARIANCE * photon)
        return points.through(offset, variance, error)


def measure_dark(frames: list[Pixels], summarise: Callable[..., PatchSummary]) -> tuple[DarkLevel, DarkLevel]:
    """For single frames, and for differences, in which the pixels' own offsets cancel."""
    alone = PatchSummary.add_up(list(map(summarise, frames)))
    if not alone.has_noise:
        if alone.share(PatchStatus.CONSTANT) == 0:
            raise CalibrationError("nothing is left of the dark frames: they are masked, NaN or saturated")
        return (DarkLevel(float(np.nanmedian(frames[0]))),) * 2
    level = _level_of(alone)
    if len(frames) == 1:
        return (level._replace(single=True),) * 2
    pairs = PatchSummary.add_up([summarise(frame, before) for before, frame in itertools.pairwise(frames)])
    # Copies of one frame are no better than that frame.
    return (level, _level_of(pairs)) if pairs.has_noise else (level._replace(single=True),) * 2


def _level_of(summary: PatchSummary) -> DarkLevel:
    count, mean = summary.groups["count"], summary.groups["mean"]
    if summary.share(PatchStatus.FLOORED) > MAX_FLOORED:
        raise CalibrationError(
            f"many pixels of the dark frames are exactly {summary.floor:.5g} ADU, so they show neither "
            "offset nor read noise. Raise the offset; or, for a photon counter, give offset=0 and "
            "read_noise=0 instead"
        )
    offset = float(np.average(mean, weights=count))
    read_noise = math.sqrt(np.average(summary.groups["power"] @ _NOISE, weights=count))
    shading = math.sqrt(np.average((mean - offset) ** 2, weights=count))
    if shading > MAX_DARK_SHADING * read_noise:
        raise CalibrationError(
            f"the dark frames are not evenly dark: their level varies by {shading:.3g} ADU, against a noise "
            f"of {read_noise:.3g} ADU. Record them with no light on the detector"
        )
    return DarkLevel(offset, read_noise)
