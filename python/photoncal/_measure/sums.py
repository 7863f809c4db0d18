"""All that the photometry takes from the pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats, Pixels
from photoncal._core import frame_means
from photoncal._measure.apertures import Apertures
from photoncal._measure.limits import Limits
from photoncal._result.calibration import Calibration
from photoncal._result.maps import PixelMaps

# Every so many rows give a frame's mean well enough to see it jump.
MEAN_STRIDE = 7


class Sums(NamedTuple):
    """Arrays of (frames, sets). None stands for no such pixels, or for columns of equal gain."""

    values: Floats  # the sum of each set's usable pixels
    lacking: Floats | None  # the number of its blank or non-finite pixels
    saturated: Floats | None  # the number of its saturated pixels
    levelled: Floats | None  # as `values`, with each pixel divided by its column's gain
    means: Floats  # one for each whole frame


def sums_in(
    frames: Sequence[Pixels], apertures: Apertures, fit: Calibration, limits: Limits, maps: PixelMaps | None
) -> Sums:
    add_up = apertures.sums.add_up
    masks, blank = limits.beyond(frames, fit)
    if maps is not None and (maps.offset is not None or maps.gain is not None):
        # As from a sensor whose pixels all have the calibration's offset and gain.
        offset = (maps._flattener.offset or 0) if fit.offset is None else fit.offset
        frames = [maps._flattener.detected(offset, 1)(frame) + np.float32(offset) for frame in frames]
    values, lacking, saturated, levelled = add_up(frames), None, None, None
    if masks:
        saturated = np.zeros_like(values)
        saturated[list(masks)] = add_up([mask.view(np.uint8) for mask in masks.values()])
    means = np.array(frame_means(frames, MEAN_STRIDE))
    if blank or (frames[0].dtype.kind == "f" and not np.isfinite(values).all()):
        holes = [~np.isfinite(frame) | blank.get(index, False) for index, frame in enumerate(frames)]
        frames = [np.where(mask, 0, frame) for mask, frame in zip(holes, frames, strict=True)]
        values, lacking = add_up(frames), add_up([mask.view(np.uint8) for mask in holes])
    if fit._column_gains:
        levelled = add_up([frame / np.array(fit._column_gains) for frame in frames])
    return Sums(values, lacking, saturated, levelled, means)


def joined(parts: Sequence[Sums]) -> Sums:
    """Of consecutive frames."""

    def along_frames(arrays: list[Floats | None]) -> Floats | None:
        if all(each is None for each in arrays):
            return None
        pairs = zip(arrays, parts, strict=True)
        return np.concatenate([np.zeros_like(part.values) if own is None else own for own, part in pairs])

    return Sums._make(map(along_frames, map(list, zip(*parts, strict=True))))
