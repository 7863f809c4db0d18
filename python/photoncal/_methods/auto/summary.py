"""What the core makes of frames: small, and summed with ``+``."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photoncal._core import FramePatches, PatchStatus, merge_groups

# A structured array of the core's `Group`: cpp/patches/groups.hpp has the fields.
Groups = NDArray[Any]


@dataclass(frozen=True, eq=False, slots=True)
class PatchSummary:
    """Groups of equally bright patches, from single frames or else from differences of frames."""

    groups: Groups
    status_counts: NDArray[np.intp]  # patches with each `PatchStatus`
    statuses: NDArray[np.uint8]  # of each patch of the latest frame
    floor: float  # ADU at which pixels pile up, or NaN
    floor_step: float  # from the floor to the next value
    ceiling: float
    differences: int  # zero for a single frame
    replaced: int  # hot or dead pixels that were replaced
    barely_replaced: float  # fraction of pixels replaced at under twice the threshold

    @classmethod
    def of(cls, patches: FramePatches, pixels: int, *, paired: bool) -> "PatchSummary":
        statuses = patches.statuses
        counts = np.bincount(statuses.ravel(), minlength=len(PatchStatus))
        levels = patches.floor, patches.floor_step, patches.ceiling
        return cls(
            patches.groups,
            counts,
            statuses,
            *levels,
            int(paired),
            patches.replaced,
            patches.barely_replaced / pixels,
        )

    def __add__(self, other: "PatchSummary") -> "PatchSummary":
        lower = self if self.floor_step <= other.floor_step or math.isnan(other.floor_step) else other
        return PatchSummary(
            merge_groups(self.groups, other.groups),
            self.status_counts + other.status_counts,
            other.statuses,
            lower.floor,
            lower.floor_step,
            other.ceiling if math.isnan(self.ceiling) else self.ceiling,
            self.differences + other.differences,
            max(self.replaced, other.replaced),
            max(self.barely_replaced, other.barely_replaced),
        )

    def share(self, status: PatchStatus) -> float:
        counts = self.status_counts.tolist()
        return float(counts[status] / sum(counts))
