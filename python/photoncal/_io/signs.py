"""Unsigned counts in a signed type, as Java programs and older MRC files store them."""

from collections.abc import Iterable

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels

UNWRAPPED = Finding(
    "unwrapped",
    "The file's type is signed, but its bright pixels wrap round to negative values, so they were read as "
    "unsigned. Nothing needs doing.",
)


def may_wrap(dtype: np.dtype[np.generic]) -> bool:
    return dtype.kind == "i" and dtype.itemsize <= 2


def are_wrapped(frames: Iterable[Pixels]) -> bool:
    """Whether neighbours leap across half the range far more often when read as signed than as unsigned."""
    signed = unsigned = 0
    for frame in frames:
        lowest = np.iinfo(frame.dtype).min
        if frame.min() < lowest // 2:
            values = frame.astype(np.int32)
            real = (values[:, 1:] > lowest) & (values[:, :-1] > lowest)  # the lowest value may be a marker
            signed += int(np.sum(real & (np.abs(np.diff(values)) > -lowest)))
            unsigned += int(np.sum(real & (np.abs(np.diff(values % (-2 * lowest))) > -lowest)))
    return signed > 2 * unsigned


def as_unsigned(frames: Pixels) -> Pixels:
    return frames.view(f"u{frames.itemsize}")


def unless_wrapped(frames: Pixels, label: str) -> Pixels:
    """For a file whose sampled frames did not wrap. Others still may."""
    if frames.min() < np.iinfo(frames.dtype).min // 2 and any(are_wrapped([frame]) for frame in frames):
        raise CalibrationError(
            f"{label}: in some frames, bright pixels wrap round to negative values. Add --dtype "
            f"u{frames.dtype.name} (dtype= in Python) to read them as unsigned, or --dtype "
            f"{frames.dtype.name} if they really are signed"
        )
    return frames
