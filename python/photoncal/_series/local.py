"""Measures frames in this process: the calling thread reads on while others compute."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

from photoncal._base.options import Options
from photoncal._base.progress import Progress
from photoncal._methods.protocol import Step
from photoncal._running.batches import batch_length
from photoncal._series.analyser import Analyser, Block, Measured
from photoncal._series.feed import Feed

# For the frames that are being measured or wait for it.
BYTES_IN_FLIGHT = 160 * 2**20
# These keep the threads busy while the calling one fits a block.
WAITING_BATCHES = 6


class LocalRunner:
    def __init__(self, feed: Feed, options: Options, progress: Progress) -> None:
        frame_bytes = math.prod(feed.shape) * feed.dtype.itemsize
        self._feed, self._progress, self._length = feed, progress, batch_length(frame_bytes)
        # One batch for each thread is faster than all threads on each frame, as long as they fit in memory.
        room = BYTES_IN_FLIGHT // (self._length * frame_bytes)
        self._workers = max(min(options.threads, room - 2), 1)
        self._in_flight = self._workers + min(WAITING_BATCHES, max(room - self._workers, 1))
        self._analyser = Analyser(feed.shape, replace(options, threads=-(-options.threads // self._workers)))
        # A change is placed no further back than the block before.
        self._recent: list[Step] = []

    def blocks(self, start: int) -> Generator[Block]:
        """In order, from frame `start` on."""
        with closing(self._measured(start)) as measured:
            for block, steps in self._analyser.blocks(measured):
                self._recent += steps
                yield block
                self._recent = list(steps)

    def recall(self, orders: range) -> list[Step]:
        """From the last two blocks. Frames are read again only after resuming, which iterators never do."""
        if known := [step for step in self._recent if step.order in orders]:
            return known
        batches = self._feed.batches(orders.start, orders.stop, self._length)
        return [each.step for batch in batches for each in self._analyser.measure(batch)]

    def _measured(self, start: int) -> Generator[list[Measured]]:
        pending: deque[Future[list[Measured]]] = deque()

        def collect(waiting: int) -> Iterator[list[Measured]]:
            while len(pending) > waiting or (pending and pending[0].done()):
                measured = pending.popleft().result()
                self._progress.advance(len(measured))
                yield measured

        pool = ThreadPoolExecutor(self._workers, thread_name_prefix="photoncal")
        try:
            for batch in self._feed.batches(start, self._feed.count, self._length):
                pending.append(pool.submit(self._analyser.measure, batch))
                yield from collect(self._in_flight - 1)
            yield from collect(0)
        finally:
            pool.shutdown(cancel_futures=True)
