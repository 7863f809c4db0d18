"""What runs on Dask's workers. They read their frames themselves, and return only rows and sums."""

import contextlib
import itertools
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import distributed
import numpy as np

from photoncal._base import CalibrationError, Pixels
from photoncal._base.pixels import as_frame, as_frames
from photoncal._io import Address, Channel
from photoncal._methods.protocol import MAX_MEMORY, Step
from photoncal._running.batches import batch_length
from photoncal._series.analyser import Analyser, Block, Measured
from photoncal._series.feed import ChannelFeed, with_earlier

# What a task makes of its frames once they are measured.
Finish = Callable[[Analyser, Iterable[list[Measured]]], list[Any]]


class Piece:
    """Some frames of a Dask array. A class keeps Dask from looking for its own collections in them."""

    def __init__(self, analyser: Analyser | str, feed: ChannelFeed, orders: range) -> None:
        self.analyser, self.start = analyser, orders.start
        self.runs = list(feed.runs(orders.start, orders.stop, batch_length(feed.channel.frame_bytes)))


def last_frames(before: list[Pixels], part: Pixels) -> list[Pixels]:
    return [frame.copy() for frame in [*before, *part][-MAX_MEMORY:]]


def _on_worker(analyser: Analyser | str) -> Analyser:
    if isinstance(analyser, str):
        state: WorkerState = distributed.get_worker().plugins[analyser]
        return state.analyser
    return analyser


def measure_array(piece: Piece, before: list[Pixels], part: Pixels) -> list[Measured]:
    frames = itertools.chain(map(as_frame, before), as_frames(part))
    runs = (run._replace(frames=list(itertools.islice(frames, len(run.numbers)))) for run in piece.runs)
    measure = _on_worker(piece.analyser).measure
    return [each for batch in with_earlier(runs, piece.start) for each in measure(batch)]


def finish_array(analyser: Analyser | str, finish: Finish, *pieces: list[Measured]) -> list[Any]:
    return finish(_on_worker(analyser), pieces)


def measure_file(orders: range, name: str, finish: Finish) -> list[Any]:
    state: WorkerState = distributed.get_worker().plugins[name]
    with state.feed() as feed:
        batches = feed.batches(orders.start, orders.stop, batch_length(feed.channel.frame_bytes))
        return finish(state.analyser, map(state.analyser.measure, batches))


def as_blocks(analyser: Analyser, batches: Iterable[list[Measured]]) -> list[Block]:
    return [block for block, _ in analyser.blocks(batches)]


def as_steps(analyser: Analyser, batches: Iterable[list[Measured]]) -> list[Step]:
    return [each.step for batch in batches for each in batch]


def _layout(channel: Channel) -> tuple[Any, ...]:
    """What decides which frame an index means. Appending frames to a single run does not change it."""
    several = len(channel.run_starts) > 1
    return channel.shape, np.dtype(channel.dtype), channel.number(0), len(channel) if several else None


class WorkerState(distributed.WorkerPlugin):  # type: ignore[misc]
    """What lasts on a worker from block to block. Dask sends it once to each, also to late ones."""

    def __init__(self, analyser: Analyser, feed: ChannelFeed) -> None:
        self.name = f"photoncal-{uuid.uuid4().hex}"
        self.analyser = analyser
        self._address: Address | None = feed.address if feed.dask_array is None else None
        self._layout = _layout(feed.channel)

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._idle: list[tuple[contextlib.ExitStack, ChannelFeed]] = []
        self._ended = False

    def teardown(self, worker: Any) -> None:
        with self._lock:
            self._ended = True
            while self._idle:
                self._idle.pop()[0].close()

    @contextlib.contextmanager
    def feed(self) -> Iterator[ChannelFeed]:
        """Lend an open channel to one thread. Opening a file of a million pages takes longer than a block."""
        with self._lock:
            opened = self._idle.pop() if self._idle else None
        stack, feed = opened or self._open()
        with stack:
            yield feed
            with self._lock:
                if not self._ended:
                    self._idle.append((stack.pop_all(), feed))

    def _open(self) -> tuple[contextlib.ExitStack, ChannelFeed]:
        assert self._address is not None
        with contextlib.ExitStack() as stack:
            try:
                channel = stack.enter_context(self._address.open())
            except OSError as error:
                reason = f"{error.strerror} on a Dask worker; all must see the file under this path"
                raise OSError(error.errno, reason, error.filename) from error
            if _layout(channel) != self._layout:
                raise CalibrationError(
                    f"{self._address.source}: a Dask worker sees other frames; is it still being written?"
                )
            return stack.pop_all(), ChannelFeed(channel, self._address)
