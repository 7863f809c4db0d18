"""The dark level: given as numbers, or measured from dark frames."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Pixels
from photoncal._core import Anchor, CellBand, PatchStatus, PatchSummary
from photoncal._methods.auto import cells, constants
from photoncal._methods.auto.patches import widest

_NOISE = cells.average_over(cells.OFF_AXIS & (cells.RADIUS > 0.5))


class DarkLevel(NamedTuple):
    """In ADU."""

    offset: float | None = None
    read_noise: float | None = None
    single: bool = False  # from one frame, which may be an average and so have lost its noise

    def anchor(self, summary: PatchSummary, band: CellBand) -> Anchor | None:
        """As a point of this summary's curve; None unless both numbers are known."""
        if self.offset is None or self.read_noise is None:
            return None
        variance = self.read_noise**2
        # The anchor is white. Read noise with the colour for which the band makes up would differ by this.
        error = variance * abs(band.weights.sum() - 1)
        if self.single:
            groups = summary.groups
            signal = abs(groups["count"] @ (groups["mean"] - self.offset))
            photon = (groups["count"] @ groups["power"] @ cells.OUTER / (signal or 1)) ** 2
            least, most = (photon * each for each in constants.DARK_VARIANCE_ERRORS)
            error = math.hypot(error, min(max(constants.AVERAGED_DARK * variance, least), most))
        return Anchor(self.offset, variance, error)

    def zero(self, summary: PatchSummary) -> float:
        """The level of no photons, if the pixels are counts."""
        if self.offset is not None:
            return self.offset
        return 0.0 if math.isnan(summary.floor) else summary.floor


def measure_dark(frames: list[Pixels], summarise: Callable[..., PatchSummary]) -> tuple[DarkLevel, DarkLevel]:
    """For single frames, and for differences, in which the pixels' own offsets cancel."""
    alone = widest(PatchSummary.add_up(list(map(summarise, frames))))
    if not alone.has_noise:
        if alone.share(PatchStatus.CONSTANT) == 0:
            raise CalibrationError("nothing is left of the dark frames: they are masked, NaN or saturated")
        return (DarkLevel(float(np.nanmedian(frames[0]))),) * 2
    level = _level_of(alone)
    if len(frames) == 1:
        return (level._replace(single=True),) * 2
    pairs = widest(
        PatchSummary.add_up([summarise(frame, before) for before, frame in itertools.pairwise(frames)])
    )
    # Copies of one frame are no better than that frame.
    return (level, _level_of(pairs)) if pairs.has_noise else (level._replace(single=True),) * 2


def _level_of(summary: PatchSummary) -> DarkLevel:
    count, mean = summary.groups["count"], summary.groups["mean"]
    if summary.share(PatchStatus.FLOORED) > constants.MAX_DARK_FLOORED:
        raise CalibrationError(
            f"many pixels of the dark frames are exactly {summary.floor:.5g} ADU, so they show neither "
            "offset nor read noise. Raise the offset; or, for a photon counter, give offset=0 and "
            "read_noise=0 instead"
        )
    offset = float(np.average(mean, weights=count))
    read_noise = math.sqrt(np.average(summary.groups["power"] @ _NOISE, weights=count))
    shading = math.sqrt(np.average((mean - offset) ** 2, weights=count))
    if shading > constants.MAX_DARK_SHADING * read_noise:
        raise CalibrationError(
            f"the dark frames are not evenly dark: their level varies by {shading:.3g} ADU, against a noise "
            f"of {read_noise:.3g} ADU. Record them with no light on the detector"
        )
    return DarkLevel(offset, read_noise)
