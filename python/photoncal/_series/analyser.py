"""All the work on a block of frames. It needs only the frames just before it, so it can be done anywhere."""

import itertools
import threading
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import CalibrationError
from photoncal._base.options import Options
from photoncal._methods.factory import make_method
from photoncal._methods.protocol import Estimate, Method, Step, Summary
from photoncal._running.jumps import observe
from photoncal._running.pool import BLOCK_FRAMES
from photoncal._running.tracker import Reviewed
from photoncal._series.feed import Batch

# If the light jumps by this share, as with a shutter or a flash, the frame is fitted without its neighbour.
MAX_JUMP = 0.5

# What a row needs of a frame, besides its findings.
FRAME = np.dtype(
    [
        *((name, np.float64) for name in ("gain", "gain_error", "offset", "offset_error")),
        ("reliable", np.bool_),
        ("number", np.int64),
        ("mean", np.float64),
        ("paired", np.bool_),  # the estimate rests on the frame before as well
        ("repeated", np.bool_),
        ("averaged", np.int8),  # as in `Step`, with UNCHECKED for None
    ]
)
UNCHECKED = -1


class Measured(NamedTuple):
    """What is kept of a frame once its pixels are gone."""

    step: Step
    number: int
    mean: float
    mean_before: float
    alone: Summary | None  # of this frame by itself, if the light or the response may have jumped


class Block(NamedTuple):
    """What a worker returns for `BLOCK_FRAMES` frames, or for the last few."""

    steps: Reviewed
    frames: NDArray[Any]  # of `FRAME`
    codes: list[tuple[str, ...]]


class Analyser:
    """For frames of one shape, on any number of threads. It is pickled without its buffers."""

    def __init__(self, shape: tuple[int, ...], options: Options) -> None:
        self._shape = (shape[0], shape[1])
        self._options = options
        self._threads = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Analyser, (self._shape, self._options)

    @property
    def method(self) -> Method:
        """The calling thread's own: threads that share one would allocate scratch memory for every frame."""
        if not hasattr(self._threads, "method"):
            self._threads.method = make_method(self._shape, self._options)
        method: Method = self._threads.method
        return method

    def measure(self, batch: Batch) -> list[Measured]:
        method = self.method
        steps = observe(method, self._options, batch.order, batch.frames, batch.earlier, batch.numbers)
        measured = []
        for step, frame, number, (before, mean) in zip(
            steps, batch.frames, batch.numbers, itertools.pairwise(batch.means), strict=True
        ):
            alone = method.summarise(frame) if _may_have_jumped(step, mean, before) else None
            measured.append(Measured(step, number, mean, before, alone))
        return measured

    def blocks(self, batches: Iterable[list[Measured]]) -> Iterator[tuple[Block, list[Step]]]:
        """Yields each block with its steps. The first frame must begin a block."""
        frames = itertools.chain.from_iterable(batches)
        while measured := list(itertools.islice(frames, BLOCK_FRAMES)):
            steps = [each.step for each in measured]
            yield self._block(measured, steps), steps

    def _block(self, measured: list[Measured], steps: list[Step]) -> Block:
        reviewed, stretches = Reviewed.of(steps)
        estimates: dict[int, Estimate | None] = {}
        for places, total in stretches:
            found = self.method.fit_alike([steps[place].summary for place in places], total)
            estimates.update(zip(places, found, strict=True))
        rows, codes = [], []
        for place, (step, number, mean, before, alone) in enumerate(measured):
            estimate, paired = estimates.get(place) or self._fit(step.summary), step.span > 1
            if alone is not None and (
                step.jump or not _are_alike(mean - estimate.offset, before - estimate.offset)
            ):
                estimate, paired = self._fit(alone), False
            averaged = UNCHECKED if step.averaged is None else step.averaged
            rows.append((*estimate[:-1], number, mean, paired, step.repeated, averaged))
            codes.append(estimate.codes)
        return Block(reviewed, np.array(rows, FRAME), codes)

    def _fit(self, summary: Summary) -> Estimate:
        try:
            return Estimate.of(self.method.fit(summary))
        except CalibrationError:
            return Estimate()


def _may_have_jumped(step: Step, mean: float, before: float) -> bool:
    """The offset is not known yet, but it is no higher than the darkest part of the image."""
    if step.span == 1 or step.points is None:
        return False
    if step.jump or step.lag > 1:
        return bool(step.jump)
    darkest = step.points.item(0)
    return not _are_alike(mean - darkest, before - darkest)


def _are_alike(light: float, other: float) -> bool:
    return abs(light - other) <= MAX_JUMP * max(abs(light), abs(other))
