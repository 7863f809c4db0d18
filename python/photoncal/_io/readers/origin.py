"""By which detector a recording was made, when, and where on the sensor, from the forms that files use."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from photoncal._base.header import MAX_TEXT, as_number

UNIX_EPOCH = datetime(1970, 1, 1)
DAY = 86400


def named(model: object, detail: object = None) -> str:
    """`detail` tells detectors of one model apart, so a long name loses the model's end instead."""
    first, last = (str(part or "").strip() for part in (model, detail))
    first = first[: max(MAX_TEXT - len(last) - len(", "), 0)] if last else first
    return ", ".join(part for part in dict.fromkeys((first, last)) if part)


def date_after(seconds: object, epoch: datetime = UNIX_EPOCH) -> datetime | None:
    with suppress(OverflowError):
        return epoch + timedelta(seconds=round(as_number(seconds)))
    return None


def date_in(text: object, form: str) -> datetime | None:
    """Any fraction of a second is dropped."""
    with suppress(ValueError):
        return datetime.strptime(str(text).strip("' ").partition(".")[0], form)
    return None


def corner_of(
    start: Sequence[object], size: Sequence[object], shape: Sequence[int], binning: Sequence[object] = (1, 1)
) -> tuple[int, int] | None:
    """From a region of the sensor in unbinned pixels. Each argument is for rows, then columns.

    None unless frames of this shape fill the region: programs keep the record when they crop or stitch.
    """
    corner = []
    for first, length, pixels, factor in zip(start, size, shape, binning, strict=False):
        place, step = as_number(first), as_number(factor)
        if step >= 1 and place >= 0 and place % step == 0 and as_number(length) // step == pixels:
            corner.append(int(place // step))
    return (corner[0], corner[1]) if len(corner) == 2 else None
