"""The frames of one channel, from a source that can be indexed or from an iterator."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.pixels import as_frame
from photoncal._io import Channel, Selection, Source, open_source


class Place(NamedTuple):
    order: int  # among the selected frames
    number: int  # in the source
    fresh: bool  # the frame before, if any, shows another field of view


class ChannelFeed:
    """A channel of a file or an array."""

    def __init__(self, source: Source, channel: Channel) -> None:
        self.channel = channel
        self.name, self.shape, self.dtype = channel.name, channel.shape, channel.dtype
        self.findings = channel.findings
        self.count = len(channel)
        self.address = source.address(channel)
        array = _dask_array(self.address.source)
        self.dask_array: Any = None if array is None else channel.cut(array)
        self._run_starts = channel.run_starts

    def place(self, index: int) -> Place:
        run = self._run_starts.searchsorted(index, side="right") - 1
        return Place(index, int(self.channel.number(index)), bool(self._run_starts[run] == index))

    def frames(self, start: int) -> Iterator[tuple[Place, Pixels]]:
        for place in map(self.place, range(start, self.count)):
            yield place, read_frame(self.channel, place)


class IteratorFeed:
    """Frames that can be gone through once, and may all come in the same buffer."""

    name = "0"
    findings: tuple[Finding, ...] = ()
    count = None

    def __init__(self, frames: Iterable[Any], selection: Selection) -> None:
        if replace(selection, frames=None, region=None) != Selection():
            raise ValueError("of an iterator's frames, only frames and region can be chosen")
        times = selection.frames or slice(None)
        if min(times.start or 0, times.stop or 0) < 0:
            raise ValueError(f"an iterator's frames cannot be counted from the back, as in {times}")
        self._region = tuple(selection.region or ())
        chosen = itertools.islice(enumerate(frames), times.start, times.stop, times.step)
        if (first := next(chosen, None)) is None:
            raise CalibrationError("there are no frames to calibrate")
        if isinstance(first[1], str | os.PathLike):
            raise CalibrationError("give files as a folder, a glob or a list, not as an iterator")
        whole = as_frame(first[1])
        self._layout = (whole.shape, whole.dtype)
        self.shape, self.dtype = as_frame(whole[self._region]).shape, whole.dtype
        self._chosen = itertools.chain([first], chosen)

    def frames(self, start: int) -> Iterator[tuple[Place, Pixels]]:
        for index, (number, data) in itertools.islice(enumerate(self._chosen), start, None):
            frame = as_frame(data)
            if (frame.shape, frame.dtype) != self._layout:
                raise CalibrationError(
                    f"frame {number} has shape {frame.shape} and type {frame.dtype}, "
                    f"but the first has {self._layout[0]} and {self._layout[1]}"
                )
            yield Place(index, number, index == 0), frame[self._region].copy()


Feed = ChannelFeed | IteratorFeed


class Recording(NamedTuple):
    name: str
    feeds: list[Feed]
    files: tuple[Path, ...]  # all that is read


@contextmanager
def open_recording(source: Any, selection: Selection) -> Iterator[Recording]:
    if _is_frame_by_frame(source):
        yield Recording("frames", [IteratorFeed(source, selection)], ())
        return
    if _dask_array(source) is not None and np.isnan(source.shape).any():
        raise CalibrationError("the Dask array's shape is unknown; call its compute_chunk_sizes() first")
    with open_source(source, selection) as opened:
        yield recording_of(opened)


def recording_of(source: Source) -> Recording:
    return Recording(source.name, [ChannelFeed(source, channel) for channel in source.channels], source.files)


def read_frame(channel: Channel, place: Place) -> Pixels:
    try:
        return channel.read(place.order)
    except CalibrationError as error:
        raise CalibrationError(f"{error}; this was at frame {place.number}") from error


def _is_frame_by_frame(source: Any) -> bool:
    if isinstance(source, list | tuple):  # stacking a list of frames would copy them all
        return not source or len(getattr(source[0], "shape", ())) == 2
    return (
        isinstance(source, Iterable) and not isinstance(source, str | bytes) and not hasattr(source, "shape")
    )


def _dask_array(source: Any) -> Any:
    """The Dask array that a source is, or that it wraps as xarray does."""
    array = source.data if hasattr(source, "dims") and hasattr(source, "data") else source
    dask = sys.modules.get("dask.array")
    return array if dask is not None and isinstance(array, dask.Array) else None
