"""Hands the frames of a series to Dask in tasks, and collects their blocks in order."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from photoncal._base import require
from photoncal._base.options import Options
from photoncal._base.progress import Progress
from photoncal._methods.protocol import MAX_MEMORY, Step
from photoncal._running.pool import BLOCK_FRAMES
from photoncal._series.analyser import Analyser, Block
from photoncal._series.feed import ChannelFeed, runs_of

require("distributed", extra="dask", purpose="Running on Dask")

import dask  # noqa: E402
import distributed  # noqa: E402
from distributed.comm import CommClosedError  # noqa: E402

from photoncal._series import worker  # noqa: E402

# A task costs the scheduler milliseconds, so one of small frames has several blocks, within these limits.
TASK_BYTES, MAX_TASK_FRAMES = 2**31, 2048
# A piece of a Dask array is held whole. This is Dask's own default for a chunk.
PIECE_BYTES = 2**27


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
    state = worker.WorkerState(analyser, feed)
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
        (result,) = self._start([orders], worker.as_steps)
        steps: list[Step] = result()
        return steps

    def _results(self, start: int) -> Iterator[list[Block]]:
        pending: deque[Callable[[], Any]] = deque()
        for tasks in self._rounds(start):
            pending += self._start(tasks, worker.as_blocks)
            # The newest round keeps the workers busy while the one before is collected.
            while len(pending) > (0 if self._client is None else len(tasks)):
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()

    def _rounds(self, start: int) -> Iterator[list[range]]:
        """Rounds of two tasks for each thread. Threads are counted for each round, as clusters can grow."""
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

    def _start(self, tasks: list[range], finish: worker.Finish) -> list[Callable[[], Any]]:
        """Submits the tasks. Returns for each a function that waits for its result."""
        # Earlier frames come first, also when they must be done again because their worker died.
        client, priority = self._client, -tasks[0].start
        if self._feed.dask_array is None:
            options = {"priority": priority, "pure": False}
            futures = client.map(worker.measure_file, tasks, name=self._analyser, finish=finish, **options)
        elif client is not None:
            futures = client.compute(self._array_tasks(tasks, finish), priority=priority)
        else:
            return [found.copy for found in dask.compute(*self._array_tasks(tasks, finish))]
        return [future.result for future in futures]

    def _array_tasks(self, tasks: list[range], finish: worker.Finish) -> list[Any]:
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
                places = dask.delayed(worker.Piece(self._analyser, feed, piece), traverse=False)
                measured.append(dask.delayed(worker.measure_array)(places, before, part))
                before = dask.delayed(worker.last_frames)(before if len(piece) < MAX_MEMORY else (), part)
            results.append(dask.delayed(worker.finish_array)(self._analyser, finish, *measured))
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
