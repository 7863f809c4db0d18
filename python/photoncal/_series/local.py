"""Measures frames in this process: the calling thread reads on while others compute."""

import math
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from photoncal._base.options import Options
from photoncal._series.analyser import BATCH_BYTES, OVERLAP, FrameAnalyser, FrameResult, batches
from photoncal._series.feed import Feed

# For the frames that are being measured or wait for it.
FRAME_BYTES_IN_FLIGHT = 10 * BATCH_BYTES
# Threads tend to finish together, so one batch is ready for them while the next is read.
WAITING_BATCHES = 2
# Below this the fit, which holds the interpreter's lock, takes longer than the core, and threads only queue.
MIN_PIXELS_FOR_WORKERS = 2**17


def results_from_threads(feed: Feed, options: Options, start: int) -> Generator[FrameResult]:
    """In order, from frame `start` on."""
    pixels = math.prod(feed.shape)
    # A batch for each thread wastes less than all threads on each frame, as long as the frames fit in memory.
    room = max(FRAME_BYTES_IN_FLIGHT // max(pixels * feed.dtype.itemsize, BATCH_BYTES) - WAITING_BATCHES, 1)
    workers = min(options.threads, room) if pixels >= MIN_PIXELS_FOR_WORKERS else 1
    analyser = FrameAnalyser(feed.shape, replace(options, threads=-(-options.threads // workers)))
    pending: deque[Future[list[FrameResult]]] = deque()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="photoncal")
    try:
        for batch in batches(feed.frames(max(start - OVERLAP, 0)), start):
            pending.append(pool.submit(analyser.measure, batch))
            while len(pending) >= workers + min(WAITING_BATCHES, room) or (pending and pending[0].done()):
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
