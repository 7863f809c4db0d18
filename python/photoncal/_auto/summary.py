"""What the core makes of frames: small, and summed with ``+``."""

import enum
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from photoncal import _core
from photoncal._evidence import Floats

PATCH_SIDE = 32

# The columns of a group, as in the core's `Group`. The spectrum's cells follow them.
KIND, COUNT, MEAN, SPREAD, CORE_MEAN, CORE_SPREAD, CHANGE, PEAK, POWER = range(9)
FLOORED_KIND = 2


class Fate(enum.IntEnum):
    """What became of a patch."""

    KEPT = 0
    FLOORED = 1  # kept apart: many of its pixels have the frame's lowest value
    MISSING = 2
    CONSTANT = 3
    SATURATED = 4
    OUTLIER = 5
    REPEATED = 6
    FLOORED_OUTLIER = 7  # an outlier only if the floor turns out to be a true zero


@dataclass(frozen=True, eq=False, slots=True)
class PatchSummary:
    """Groups of equally bright patches, from single frames or else from differences of frames."""

    groups: Floats
    fates: NDArray[np.intp]  # how many patches met each
    layout: NDArray[np.uint8]  # the fate of each patch of the latest frame
    floor: float  # ADU at which pixels pile up, or NaN
    step: float  # from the floor to the next value
    ceiling: float
    differences: int  # zero for a single frame
    mended: int  # hot or dead pixels that were replaced
    faint: float  # the share of all pixels that were, and only just stood out

    def __add__(self, other: "PatchSummary") -> "PatchSummary":
        lower = self if self.step <= other.step or math.isnan(other.step) else other
        return PatchSummary(
            _core.merge_groups(np.concatenate((self.groups, other.groups))),
            self.fates + other.fates,
            other.layout,
            lower.floor,
            lower.step,
            other.ceiling if math.isnan(self.ceiling) else self.ceiling,
            self.differences + other.differences,
            max(self.mended, other.mended),
            max(self.faint, other.faint),
        )

    def share(self, fate: Fate) -> float:
        counts = self.fates.tolist()
        return float(counts[fate] / sum(counts))
