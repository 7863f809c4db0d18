"""Measures frames in this process: the calling thread reads on while others compute."""

import math
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from photoncal._options import Options
from photoncal._series.feed import Feed
from photoncal._series.meter import OVERLAP, Meter, Reading, with_earlier

# For the frames that are being measured or wait for it.
FRAME_BYTES_IN_FLIGHT = 2**27
# Below this the fit, which holds the interpreter's lock, takes longer than the core, and threads only queue.
FEWEST_PIXELS_FOR_LANES = 2**17


def readings(feed: Feed, options: Options, start: int) -> Generator[Reading]:
    """In order, from frame `start` on."""
    pixels = math.prod(feed.shape)
    room = max(FRAME_BYTES_IN_FLIGHT // (pixels * feed.dtype.itemsize), 2)
    # A frame for each thread wastes less than all threads on each frame, as long as the frames fit in memory.
    lanes = min(options.threads, room // 2) if pixels >= FEWEST_PIXELS_FOR_LANES else 1
    meter = Meter(feed.shape, feed.dtype, replace(options, threads=-(-options.threads // lanes)))
    pending: deque[Future[Reading]] = deque()
    pool = ThreadPoolExecutor(lanes, thread_name_prefix="photoncal")
    try:
        for frame, earlier in with_earlier(feed.frames(max(start - OVERLAP, 0)), start):
            pending.append(pool.submit(meter.measure, frame, earlier))
            while len(pending) > 2 * lanes or (pending and pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
