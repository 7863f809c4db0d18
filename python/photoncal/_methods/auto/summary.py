"""What the core makes of frames: small, and summed with ``+``."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photoncal._core import FramePatches, PatchStatus, merge_groups

# A structured array of the core's `Group`: cpp/patches/groups.hpp has the fields.
Groups = NDArray[Any]
# Within this and its inverse, sums of variances fit in float64.
MAX_VARIANCE = 1e290


@dataclass(frozen=True, eq=False, slots=True)
class PatchSummary:
    """Groups of equally bright patches, from single frames or else from differences of frames."""

    groups: Groups
    status_counts: NDArray[np.intp]  # patches with each `PatchStatus`
    statuses: NDArray[np.uint8]  # of each patch of the latest frame
    floor: float  # ADU at which pixels pile up, or NaN
    ceiling: float
    grey_step: float  # ADU between neighbouring values; next to nothing unless they were rounded
    # What the frames say about the slope each by itself: Σ (mean - centre)² / variance², and Σ that × slope.
    contrast: float
    rise: float
    differences: int  # zero for a single frame
    replaced: int  # hot or dead pixels
    barely_replaced: float  # fraction of pixels replaced at under twice the threshold

    @classmethod
    def of(cls, patches: FramePatches, pixels: int, *, paired: bool) -> "PatchSummary":
        statuses = patches.statuses
        counts = np.bincount(statuses.ravel(), minlength=len(PatchStatus))
        levels = patches.floor, patches.ceiling, patches.grey_step, patches.contrast, patches.rise
        replaced = patches.replaced, patches.barely_replaced / pixels
        return cls(patches.groups, counts, statuses, *levels, int(paired), *replaced)

    def __add__(self, other: "PatchSummary") -> "PatchSummary":
        return PatchSummary(
            merge_groups(self.groups, other.groups),
            self.status_counts + other.status_counts,
            other.statuses,
            other.floor if math.isnan(self.floor) or other.floor < self.floor else self.floor,
            other.ceiling if math.isnan(self.ceiling) else self.ceiling,
            min(self.grey_step, other.grey_step),
            self.contrast + other.contrast,
            self.rise + other.rise,
            self.differences + other.differences,
            max(self.replaced, other.replaced),
            max(self.barely_replaced, other.barely_replaced),
        )

    @property
    def has_noise(self) -> bool:
        """Whether any is left, and within what float64 can square and add."""
        return len(self.groups) > 0 and bool(
            1 / MAX_VARIANCE < self.groups["power"][:, -1].max() < MAX_VARIANCE
        )

    def share(self, *statuses: PatchStatus) -> float:
        counts = self.status_counts.tolist()
        return float(sum(counts[status] for status in statuses) / sum(counts))
