"""A small image's groups from four interleaved grids of patches, for a pool.

One grid gives a spot between its patches less weight than one in their middle, and misses the borders. In a
pool of small, sparse images that costs an eighth of the precision, and time matters less than for one frame.
"""

import itertools
import math

import numpy as np

from photoncal._base import Pixels
from photoncal._base.options import Options
from photoncal._core import PATCH_SIDE, PatchKernel, PatchSummary, squared_window

# A larger image has enough patches to even out.
MAX_PIXELS = 200 * 200
SPACING = PATCH_SIDE // 2


def interleaved(summary: PatchSummary, frame: Pixels, options: Options) -> PatchSummary:
    """`summary` is the frame's own, and keeps all but its groups. Their counts stay those of one grid."""
    plain = options.mask is None and not options.column_gains
    if not (plain and summary.has_noise and frame.size <= MAX_PIXELS and min(frame.shape) >= 2 * PATCH_SIDE):
        return summary
    saturation = math.nan if options.saturation is None else options.saturation
    grids = []
    for sides in itertools.product(*map(_two_grids, frame.shape)):
        height, width = (part := frame[sides]).shape
        grids.append(PatchKernel(height, width, None, saturation, 1, False).summarise(part, None))
    groups = PatchSummary.add_up(grids).groups.copy()
    groups["count"] *= (_overlap(SPACING) / _overlap(SPACING // 2)) ** 2
    return PatchSummary(groups, *summary.arguments()[1:])


def _two_grids(length: int) -> list[slice]:
    """Along one axis: what the kernel covers with whole patches, from two starts half a spacing apart."""
    first = (length - PATCH_SIDE) % (SPACING // 2) // 2
    return [slice(start, length - (length - start) % SPACING) for start in (first, first + SPACING // 2)]


def _overlap(spacing: int) -> float:
    """Along one axis, the factor on the variance of an average of patches that share pixels."""
    window = np.array(squared_window(PATCH_SIDE))
    shared = sum(window[shift:] @ window[:-shift] for shift in range(spacing, PATCH_SIDE, spacing))
    return float(1 + 2 * shared / (window @ window))
