"""How many frames go to the core in one call."""

from collections.abc import Iterator
from typing import Any

from photoncal._base import Pixels
from photoncal._base.pixels import as_frame
from photoncal._running.pool import BLOCK_FRAMES

# Enough that the call itself costs next to nothing, and few enough to stay in the processor's cache.
BATCH_BYTES = 2**22
# A larger frame keeps all threads busy by itself, and one for each might not fit in memory.
MAX_BATCHED_BYTES = 2**24


def batch_length(frame_bytes: int, threads: int = 1) -> int:
    """A whole number of frames for each thread. Ctrl-C is seen only between batches."""
    if frame_bytes > MAX_BATCHED_BYTES:
        return 1
    return threads * max(min(BATCH_BYTES // frame_bytes, BLOCK_FRAMES // threads), 1)


def in_batches(stack: Any, frame_bytes: int, threads: int) -> Iterator[list[Pixels]]:
    """The frames of a list or a stack (T, Y, X), which may be one that reads them on demand."""
    count = stack.shape[0] if hasattr(stack, "shape") else len(stack)
    length = batch_length(frame_bytes, threads)
    for start in range(0, count, length):
        yield [as_frame(stack[order]) for order in range(start, min(start + length, count))]
