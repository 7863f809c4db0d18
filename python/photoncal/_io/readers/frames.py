"""What formats share that list their frames one by one, each with its place."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from photoncal._base import Pixels
from photoncal._io.scene import Scene, check_frame_count, page_chunks, paged

Frame = TypeVar("Frame")


class Place(NamedTuple):
    """Any values that can be sorted."""

    position: Any = 0
    time: Any = 0
    z: Any = 0
    channel: Any = 0


def channels_of(frames: Mapping[Place, Frame]) -> dict[Any, Frame]:
    """Each channel's first frame, in the order of the scene's channels."""
    firsts = {place.channel: frame for place, frame in reversed(list(frames.items()))}
    return {channel: firsts[channel] for channel in sorted(firsts)}


def scene_of_frames(
    frames: Mapping[Place, Frame],
    read: Callable[[Frame], Pixels],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    axes: str = "YXS",
) -> Scene:
    """`shape` and `axes` are those of one frame. Not every place needs one."""
    values = [sorted(set(column)) for column in zip(*frames, strict=True)]
    outer = tuple(map(len, values))
    check_frame_count(math.prod(outer))
    indices = [{value: n for n, value in enumerate(column)} for column in values]
    present = np.zeros(outer + (1,) * len(shape), bool)
    for place in frames:
        present[tuple(index[value] for index, value in zip(indices, place, strict=True))] = True

    def read_page(at: tuple[int, ...]) -> Pixels:
        return read(frames[Place(*(column[n] for column, n in zip(values, at, strict=True)))])

    return Scene(
        axes="PTZC" + axes[: len(shape)],
        shape=outer + shape,
        dtype=dtype,
        read=paged(outer + shape, len(shape), read_page),
        chunks=page_chunks(outer + shape, len(shape)),
        present=None if present.all() else present,
    )
