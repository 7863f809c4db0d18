"""The words for a gain that varies: where, by how much, and what to do."""

import numpy as np

from photoncal._base import Finding
from photoncal._base.pixels import SITES
from photoncal._base.text import rounded
from photoncal._core import REGIONS_PER_AXIS, SplitBy, Variation

_BY_REGION = (
    "Calibrate and convert each part by itself with --region. If the image was stitched or flat-field "
    "corrected, use the raw file."
)
_ADVICE = {
    SplitBy.COLUMNS: f"A resonant scanner does that, and a sensor with two amplifiers. {_BY_REGION}",
    SplitBy.ROWS: f"A sensor with two amplifiers does that. {_BY_REGION}",
    SplitBy.REGIONS: _BY_REGION,
    SplitBy.SITES: "A colour camera's white balance does that. Add --mosaic for a gain for each of the four.",
    SplitBy.FRAMES: "A voltage that rises with depth does that. Calibrate and convert fewer frames at a time "
    "with --frames; photoncal series --csv gives the gain of each.",
}


def gain_varies(split: SplitBy, found: Variation, gain: float, shape: tuple[int, int]) -> Finding:
    one, other = (
        f"{gain * max(1 + size, 0):.3g} {_place(split, found, index, shape)}"
        for index, size in sorted([(found.lowest, found.low), (found.highest, found.high)])
    )
    in_time = split == SplitBy.FRAMES
    message = (
        f"No one gain holds {'for all frames' if in_time else 'across the image'}: it is about {one}, but "
        f"{other}. {_ADVICE[split]}"
    )
    return Finding("gain_changed" if in_time else "gain_varies", message, serious=True)


def varies_by_level(found: Variation, levels: tuple[float, ...]) -> Finding:
    one, other = (
        f"{abs(size):.0%} too {'high' if size > 0 else 'low'} near {rounded(levels[index])} ADU"
        for index, size in sorted([(found.lowest, found.low), (found.highest, found.high)])
    )
    message = (
        f"No one gain holds at all levels: for the best one, the noise's variance is {one}, and {other}. Two "
        "converters that do not match do that, and so does a curve that was applied to the values. Leave out "
        "the brighter pixels with --saturation, or use the raw file."
    )
    return Finding("gain_varies", message, serious=True)


def _place(split: SplitBy, found: Variation, index: int, shape: tuple[int, int]) -> str:
    if split == SplitBy.SITES:
        return f"in the {SITES[index]} pixel of each 2 × 2 cell"
    if split == SplitBy.REGIONS:
        rows, columns = (
            _pixels(at, at + 1, REGIONS_PER_AXIS, length)
            for at, length in zip(divmod(index, REGIONS_PER_AXIS), shape, strict=True)
        )
        return f"in rows {rows} of columns {columns}"
    count = len(found.gains)
    # The parts beside it that are off by at least half as much, or that were not measured.
    gains, errors = np.array(found.gains), np.array(found.errors)
    unlike = np.flatnonzero(np.isfinite(errors) & (gains * gains[index] < gains[index] ** 2 / 2))
    start, stop = unlike[unlike < index].max(initial=-1) + 1, unlike[unlike > index].min(initial=count)
    if split == SplitBy.FRAMES:
        if start == 0 or stop == count:
            return f"in the {'last' if start else 'first'} frames"
        return f"about {round((start + stop) / (2 * count), 1):.0%} of the way through"
    if split == SplitBy.ROWS:
        return f"in rows {_pixels(start, stop, count, shape[0])}"
    return f"in columns {_pixels(start, stop, count, shape[1])}"


def _pixels(start: int, stop: int, parts: int, length: int) -> str:
    """As --region takes them."""
    return f"{start * length // parts}:{stop * length // parts}"
