"""Measures frames in this process: the calling thread reads on while others compute."""

import math
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from photoncal._options import Options
from photoncal._series.feed import Feed
from photoncal._series.meter import BATCH_BYTES, OVERLAP, Meter, Reading, batches

# For the frames that are being measured or wait for it.
FRAME_BYTES_IN_FLIGHT = 10 * BATCH_BYTES
# Threads tend to finish together, so one batch is ready for them while the next is read.
WAITING_BATCHES = 2
# Below this the fit, which holds the interpreter's lock, takes longer than the core, and threads only queue.
FEWEST_PIXELS_FOR_LANES = 2**17


def readings(feed: Feed, options: Options, start: int) -> Generator[Reading]:
    """In order, from frame `start` on."""
    pixels = math.prod(feed.shape)
    # A batch for each thread wastes less than all threads on each frame, as long as the frames fit in memory.
    room = max(FRAME_BYTES_IN_FLIGHT // max(pixels * feed.dtype.itemsize, BATCH_BYTES) - WAITING_BATCHES, 1)
    lanes = min(options.threads, room) if pixels >= FEWEST_PIXELS_FOR_LANES else 1
    meter = Meter(feed.shape, feed.dtype, replace(options, threads=-(-options.threads // lanes)))
    pending: deque[Future[list[Reading]]] = deque()
    pool = ThreadPoolExecutor(lanes, thread_name_prefix="photoncal")
    try:
        for batch in batches(feed.frames(max(start - OVERLAP, 0)), start):
            pending.append(pool.submit(meter.measure, batch))
            while len(pending) >= lanes + min(WAITING_BATCHES, room) or (pending and pending[0].done()):
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
