"""What tells one job from another, so that a CSV is only ever resumed by its own."""

import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from photoncal._base.options import TOLERANCE, Options
from photoncal._io import Selection
from photoncal._series.feed import ChannelFeed, Recording

# Noise makes a checksum of a few rows enough to identify a frame.
SAMPLED_ROWS = 16
OF_A_DETECTOR = ("offset", "read_noise", "saturation", "mask", "cutoff")


def identify(
    recording: Recording, selection: Selection, options: list[Options], client: Any
) -> dict[str, Any]:
    """JSON values. An error message names the key whose value differs."""
    feeds = recording.feeds
    job: dict[str, Any] = {"file": recording.name}
    job |= {field.name: _plain(getattr(selection, field.name)) for field in fields(Selection)}
    job |= {
        name: _plain(value)
        for name, value in vars(options[0]).items()
        if name not in ("threads", "dark", "unread", "integrating", "column_gains")
    }
    # Jobs of earlier releases have neither of these, which is as if they were None.
    job["tolerance"] = None if options[0].tolerance == TOLERANCE else options[0].tolerance
    job["mosaic"] = None  # the channels' names tell
    each_channel = [[_plain(getattr(each, name)) for name in OF_A_DETECTOR] for each in options]
    differ = any(each != each_channel[0] for each in each_channel)
    job["the channels' own options"] = each_channel if differ else None
    return job | {
        "dark": [_plain(each.dark) for each in options],
        "the channels": [feed.name for feed in feeds],
        "the shape": [[feed.count, *feed.shape] for feed in feeds],
        "the pixels' checksum": [_sample(feed, client) for feed in feeds if isinstance(feed, ChannelFeed)],
    }


def _sample(feed: ChannelFeed, client: Any) -> int:
    """Of the first, middle and last frame."""
    top = max(feed.shape[0] - SAMPLED_ROWS, 0) // 2
    rows, indices = slice(top, top + SAMPLED_ROWS), [0, feed.count // 2, feed.count - 1]
    if feed.dask_array is not None:
        return _checksum(feed.dask_array[indices, rows].compute(scheduler=client))
    return _checksum([feed.channel.read(index)[rows] for index in indices])


def _checksum(pixels: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels, "<f4").data)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return f"an array with checksum {_checksum(value)}"
    if isinstance(value, slice):
        return ":".join("" if end is None else str(end) for end in (value.start, value.stop, value.step))
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
