"""Has Dask analyse the frames. Workers read them themselves, and return a few rows and sums for each block."""

import contextlib
import itertools
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._base.options import Options
from photoncal._base.pixels import as_frame, as_frames
from photoncal._base.progress import Progress
from photoncal._io import Address, Channel
from photoncal._methods.protocol import MAX_MEMORY, Step
from photoncal._running.batches import batch_length
from photoncal._running.pool import BLOCK_FRAMES
from photoncal._series.analyser import Analyser, Block, Measured
from photoncal._series.feed import ChannelFeed, Run, runs_of, with_earlier

require("distributed", extra="dask", purpose="Running on Dask")

import dask  # noqa: E402
import distributed  # noqa: E402
from distributed.comm import CommClosedError  # noqa: E402

# A task costs the scheduler milliseconds, so it has many blocks of small frames: up to so many bytes and frames.
TASK_BYTES, MAX_TASK_FRAMES = 2**29, 2048
# A piece of a Dask array is held whole. This is Dask's own default for a chunk.
PIECE_BYTES = 2**27

# What a task makes of its frames once they are measured.
_Finish = Callable[[Analyser, Iterable[list[Measured]]], list[Any]]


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


@contextlib.contextmanager
def open_runner(
    feed: ChannelFeed, options: Options, client: Any, progress: Progress
) -> Iterator["DaskRunner"]:
    """A Dask array needs no client."""
    analyser = Analyser(feed.shape, options)
    if client is None:
        yield DaskRunner(feed, analyser, None, progress)
        return
    state = _WorkerState(analyser, feed.address if feed.dask_array is None else None, _layout(feed.channel))
    with _failures_explained():
        try:
            client.register_plugin(state)
            if not client.nthreads():
                progress.note("The scheduler has no workers yet; waiting for some to join")
            yield DaskRunner(feed, state.name, client, progress)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(state.name)


class DaskRunner:
    def __init__(self, feed: ChannelFeed, analyser: Analyser | str, client: Any, progress: Progress) -> None:
        """With a client, `analyser` is the name under which the workers keep it."""
        self._feed, self._analyser, self._client, self._progress = feed, analyser, client, progress
        self._frame_bytes = feed.channel.frame_bytes

    def blocks(self, start: int) -> Generator[Block]:
        for block in itertools.chain.from_iterable(self._results(start)):
            self._progress.advance(len(block.frames))
            yield block

    def recall(self, orders: range) -> list[Step]:
        (result,) = self._start([orders], _as_steps)
        steps: list[Step] = result()
        return steps

    def _results(self, start: int) -> Iterator[list[Block]]:
        pending: deque[Callable[[], Any]] = deque()
        for tasks in self._rounds(start):
            pending += self._start(tasks, _as_blocks)
            # The newest round keeps the workers busy while the one before is collected.
            while len(pending) > (0 if self._client is None else len(tasks)):
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()

    def _rounds(self, start: int) -> Iterator[list[range]]:
        """The frames of two tasks for each thread at a time. Threads are counted anew, since clusters grow."""
        count = self._feed.count
        while start < count:
            threads = dask.system.CPU_COUNT if self._client is None else sum(self._client.nthreads().values())
            wanted = 2 * max(threads, 1)
            most = min(count // wanted, TASK_BYTES // self._frame_bytes, MAX_TASK_FRAMES)
            length = max(most // BLOCK_FRAMES, 1) * BLOCK_FRAMES
            ends = range(start, start + (wanted + 1) * length, length)
            yield [
                range(first, min(stop, count)) for first, stop in itertools.pairwise(ends) if first < count
            ]
            start = ends[-1]

    def _start(self, tasks: list[range], finish: _Finish) -> list[Callable[[], Any]]:
        """For each task, what waits for its result."""
        # Earlier frames come first, also when they must be done again because their worker died.
        client, priority = self._client, -tasks[0].start
        if self._feed.dask_array is None:
            options = {"priority": priority, "pure": False}
            futures = client.map(_measure_file, tasks, name=self._analyser, finish=finish, **options)
        elif client is not None:
            futures = client.compute(self._array_tasks(tasks, finish), priority=priority)
        else:
            return [lambda found=found: found for found in dask.compute(*self._array_tasks(tasks, finish))]  # type: ignore[misc]
        return [future.result for future in futures]

    def _array_tasks(self, tasks: list[range], finish: _Finish) -> list[Any]:
        """Each piece of the array is computed once, and hands its last frames to the next."""
        feed, first = self._feed, max(tasks[0].start - MAX_MEMORY, 0)
        most, chunk = max(PIECE_BYTES // self._frame_bytes, MAX_MEMORY), feed.dask_array.chunksize[0]
        length = most // chunk * chunk or most
        pieces = [[piece for piece, _ in runs_of(task, np.zeros(0, np.int64), length)] for task in tasks]
        lengths = [tasks[0].start - first, *map(len, itertools.chain(*pieces))]
        frames = feed.dask_array[first : tasks[-1].stop]
        chunks = (tuple(filter(None, lengths)), -1, -1)
        parts = iter(frames.rechunk(chunks, method="tasks").to_delayed().ravel())
        before, results = next(parts) if lengths[0] else (), []
        for own in pieces:
            measured = []
            for piece, part in zip(own, parts, strict=False):
                places = dask.delayed(_Piece(self._analyser, feed, piece), traverse=False)
                measured.append(dask.delayed(_measure_array)(places, before, part))
                before = dask.delayed(_last_frames)(before if len(piece) < MAX_MEMORY else (), part)
            results.append(dask.delayed(_finish_array)(self._analyser, finish, *measured))
        return results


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


class _Piece:
    """Some frames of a Dask array. A class keeps Dask from looking for its own collections in them."""

    def __init__(self, analyser: Analyser | str, feed: ChannelFeed, orders: range) -> None:
        self.analyser, self.start = analyser, orders.start
        known = range(max(orders.start - MAX_MEMORY, 0), orders.stop)
        length = batch_length(feed.channel.frame_bytes)
        self.runs = [
            Run(run.start, feed.channel.numbers(run), [], fresh)
            for run, fresh in runs_of(known, feed.run_starts, length)
        ]


def _last_frames(before: list[Pixels], part: Pixels) -> list[Pixels]:
    return [frame.copy() for frame in [*before, *part][-MAX_MEMORY:]]


def _on_worker(analyser: Analyser | str) -> Analyser:
    if isinstance(analyser, str):
        state: _WorkerState = distributed.get_worker().plugins[analyser]
        return state.analyser
    return analyser


def _measure_array(piece: _Piece, before: list[Pixels], part: Pixels) -> list[Measured]:
    frames = itertools.chain(map(as_frame, before), as_frames(part))
    runs = (run._replace(frames=list(itertools.islice(frames, len(run.numbers)))) for run in piece.runs)
    measure = _on_worker(piece.analyser).measure
    return [each for batch in with_earlier(runs, piece.start) for each in measure(batch)]


def _finish_array(analyser: Analyser | str, finish: _Finish, *pieces: list[Measured]) -> list[Any]:
    return finish(_on_worker(analyser), pieces)


def _measure_file(orders: range, name: str, finish: _Finish) -> list[Any]:
    state: _WorkerState = distributed.get_worker().plugins[name]
    with state.feed() as feed:
        batches = feed.batches(orders.start, orders.stop, batch_length(feed.channel.frame_bytes))
        return finish(state.analyser, map(state.analyser.measure, batches))


def _as_blocks(analyser: Analyser, batches: Iterable[list[Measured]]) -> list[Block]:
    return [block for block, _ in analyser.blocks(batches)]


def _as_steps(analyser: Analyser, batches: Iterable[list[Measured]]) -> list[Step]:
    return [each.step for batch in batches for each in batch]


def _layout(channel: Channel) -> tuple[Any, ...]:
    """What decides which frame an index means. A single run that is still growing keeps it."""
    several = len(channel.run_starts) > 1
    return channel.shape, np.dtype(channel.dtype), channel.number(0), len(channel) if several else None


class _WorkerState(distributed.WorkerPlugin):  # type: ignore[misc]
    """What lasts on a worker from block to block. Dask sends it once to each, also to late ones."""

    def __init__(self, analyser: Analyser, address: Address | None, layout: tuple[Any, ...]) -> None:
        self.name = f"photoncal-{uuid.uuid4().hex}"
        self.analyser = analyser
        self._address = address
        self._layout = layout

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
