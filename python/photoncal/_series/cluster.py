"""Measures frames with Dask. Workers read blocks of frames themselves and return only the results."""

import contextlib
import math
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._base.options import Options
from photoncal._io import Address, Channel
from photoncal._series.analyser import OVERLAP, FrameAnalyser, FrameResult
from photoncal._series.feed import ChannelFeed, Place, read_frame

require("distributed", extra="dask", purpose="Running on Dask")

import dask  # noqa: E402
import distributed  # noqa: E402
from distributed.comm import CommClosedError  # noqa: E402

# A block from a file is streamed, and reads two frames of the block before: 3% more at 2048².
FILE_BLOCK_BYTES = 2**29
# A block of a Dask array is held whole. This is Dask's own default for a chunk.
ARRAY_BLOCK_BYTES = 2**27
# Results take about 40 kB each, and wait in memory until their turn comes.
MAX_BLOCK_FRAMES = 128
# Shorter blocks would spend more than a quarter of their reading on the overlap.
MIN_BLOCK_FRAMES = 8


@contextlib.contextmanager
def connect_client(scheduler: Any) -> Iterator[Any]:
    """A client for an address, a cluster or a client. Without any: the current client, or else None."""
    if scheduler is None:
        with contextlib.suppress(ValueError):
            scheduler = distributed.get_client()
    if scheduler is None or isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if scheduler == "":
        raise ValueError("the scheduler's address is empty")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield client


def results_from_cluster(
    feed: ChannelFeed, options: Options, start: int, client: Any, note: Callable[[str], None]
) -> Generator[FrameResult]:
    """In order, from frame `start` on. A Dask array needs no client."""
    analyser = FrameAnalyser(feed.shape, options)
    if client is None:
        for blocks in _batches(feed, start, lambda: dask.system.CPU_COUNT):
            for block in dask.compute(*_array_tasks(feed, blocks, analyser)):
                yield from block
        return
    state = _WorkerState(analyser, feed.address if feed.dask_array is None else None, _layout(feed.channel))
    pending: deque[Any] = deque()
    with _failures_explained():
        try:
            client.register_plugin(state)
            if not client.nthreads():
                note("The scheduler has no workers yet; waiting for some to join")
            for blocks in _batches(feed, start, lambda: sum(client.nthreads().values())):
                pending += _submit(client, feed, blocks, state.name)
                # The newest batch keeps the workers busy while the one before is collected.
                while len(pending) > len(blocks):
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
        finally:
            pending.clear()
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(state.name)


@contextlib.contextmanager
def _failures_explained() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker as error:
        raise ChildProcessError(
            "Dask's workers keep dying on the same frames; see their logs, and give them more memory"
        ) from error
    except (CancelledError, CommClosedError, distributed.client.ClosedClientError) as error:
        raise ConnectionError("the Dask scheduler went away, or cancelled the job") from error


def _batches(feed: ChannelFeed, start: int, count_threads: Callable[[], int]) -> Iterator[list[range]]:
    """Blocks of frames, two for each thread at a time. Threads are counted anew, since clusters grow."""
    while start < feed.count:
        wanted = 2 * max(count_threads(), 1)
        length = _block_length(feed, wanted)
        blocks: list[range] = []
        while start < feed.count and len(blocks) < wanted:
            blocks.append(range(start, start := min(start - start % length + length, feed.count)))
        yield blocks


def _block_length(feed: ChannelFeed, fewest_blocks: int) -> int:
    room = FILE_BLOCK_BYTES if feed.dask_array is None else ARRAY_BLOCK_BYTES
    most = max(min(room // (math.prod(feed.shape) * feed.dtype.itemsize), MAX_BLOCK_FRAMES), OVERLAP)
    length = min(max(feed.count // fewest_blocks, MIN_BLOCK_FRAMES), most)
    chunk: int = 1 if feed.dask_array is None else feed.dask_array.chunksize[0]
    return -(-length // chunk) * chunk if chunk <= most else most


def _places(feed: ChannelFeed, block: range) -> list[Place]:
    return [feed.place(index) for index in range(max(block.start - OVERLAP, 0), block.stop)]


def _submit(client: Any, feed: ChannelFeed, blocks: list[range], state: str) -> list[Any]:
    # Earlier blocks come first, also when one must be done again because its worker died.
    if feed.dask_array is not None:
        return list(client.compute(_array_tasks(feed, blocks, state), priority=-blocks[0].start))
    return [
        client.submit(_measure_file, state, _places(feed, block), block.start, priority=-block.start)
        for block in blocks
    ]


def _array_tasks(feed: ChannelFeed, blocks: list[range], analyser: FrameAnalyser | str) -> list[Any]:
    """Each block is computed once, and hands its last frames to the next."""
    first = max(blocks[0].start - OVERLAP, 0)
    lengths = [length for length in (blocks[0].start - first, *map(len, blocks)) if length]
    frames = feed.dask_array[first : blocks[-1].stop]
    parts = list(frames.rechunk((tuple(lengths), -1, -1), method="tasks").to_delayed().ravel())
    before = parts.pop(0) if first < blocks[0].start else ()
    tasks = []
    for block, part in zip(blocks, parts, strict=True):
        task = dask.delayed(_BlockTask(analyser, _places(feed, block), block.start), traverse=False)
        tasks.append(dask.delayed(_measure_array)(task, before, part))
        before = dask.delayed(_last_frames)(before if len(block) < OVERLAP else (), part)
    return tasks


class _BlockTask:
    """Keeps Dask from looking for its own collections among the places."""

    def __init__(self, analyser: FrameAnalyser | str, places: list[Place], start: int) -> None:
        self.analyser, self.places, self.start = analyser, places, start


def _last_frames(before: list[Pixels], block: Pixels) -> list[Pixels]:
    """The overlap for the next block, whose own `batches` pairs the frames."""
    return [frame.copy() for frame in [*before, *block][-OVERLAP:]]


def _measure_array(task: _BlockTask, before: list[Pixels], block: Pixels) -> list[FrameResult]:
    analyser = (
        distributed.get_worker().plugins[task.analyser].analyser
        if isinstance(task.analyser, str)
        else task.analyser
    )
    return analyser.measure_all(zip(task.places, [*before, *block], strict=True), task.start)


def _measure_file(name: str, places: list[Place], start: int) -> list[FrameResult]:
    state: _WorkerState = distributed.get_worker().plugins[name]
    with state.channel() as channel:
        return state.analyser.measure_all(((place, read_frame(channel, place)) for place in places), start)


def _layout(channel: Channel) -> tuple[Any, ...]:
    """What decides which frame an index means. A single run that is still growing keeps it."""
    several = len(channel.run_starts) > 1
    return channel.shape, np.dtype(channel.dtype), channel.number(0), len(channel) if several else None


class _WorkerState(distributed.WorkerPlugin):  # type: ignore[misc]
    """What lasts on a worker from block to block. Dask sends it once to each, also to late ones."""

    def __init__(self, analyser: FrameAnalyser, address: Address | None, layout: tuple[Any, ...]) -> None:
        self.name = f"photoncal-{uuid.uuid4().hex}"
        self.analyser = analyser
        self._address = address
        self._layout = layout

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._idle: list[tuple[contextlib.ExitStack, Channel]] = []
        self._ended = False

    def teardown(self, worker: Any) -> None:
        with self._lock:
            self._ended = True
            while self._idle:
                self._idle.pop()[0].close()

    @contextlib.contextmanager
    def channel(self) -> Iterator[Channel]:
        """Lend an open channel to one thread. Opening a file of a million pages takes longer than a block."""
        with self._lock:
            opened = self._idle.pop() if self._idle else None
        stack, channel = opened or self._open()
        with stack:
            yield channel
            with self._lock:
                if not self._ended:
                    self._idle.append((stack.pop_all(), channel))

    def _open(self) -> tuple[contextlib.ExitStack, Channel]:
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
            return stack.pop_all(), channel
