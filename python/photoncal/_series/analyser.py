"""All the work on one frame. It needs only the frames just before it, so it can be done anywhere."""

import math
import threading
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from photoncal._base import CalibrationError, Pixels
from photoncal._base.options import Options
from photoncal._base.pixels import as_frame
from photoncal._core import frame_mean
from photoncal._methods.factory import make_method
from photoncal._methods.history import History
from photoncal._methods.protocol import Method, Step, Summary
from photoncal._series.feed import Place

# How many earlier frames any method looks back over.
OVERLAP = 2
# Between neighbours, a jump by this share of the light is a shutter or a flash: neither speaks for the other.
MAX_JUMP = 0.5
# Frames go in batches, which spares switches between threads. Longer or larger ones save no more time.
MAX_BATCH_FRAMES = 8
BATCH_BYTES = 2**24


class Frame(NamedTuple):
    place: Place
    pixels: Pixels
    mean: float


class RowFit(NamedTuple):
    """The little of a `Calibration` that a row needs."""

    gain: float = math.nan
    gain_error: float = math.nan
    offset: float = math.nan  # the zero-noise offset
    offset_error: float = math.nan
    reliable: bool = False
    codes: tuple[str, ...] = ("no_estimate",)


class FrameResult(NamedTuple):
    """What a worker returns for a frame."""

    step: Step
    number: int
    mean: float
    estimate: RowFit
    paired: bool  # the estimate rests on the frame before as well


# Frames, each with those before it that show the same field, the latest first.
Batch = list[tuple[Frame, list[Frame]]]


def batches(frames: Iterable[tuple[Place, Pixels]], start: int) -> Iterator[Batch]:
    """The frames from `start` on; those before it serve only as neighbours."""
    history: History[Frame] = History(OVERLAP)
    batch: Batch = []
    for place, data in frames:
        pixels = as_frame(data)
        frame = Frame(place, pixels, frame_mean(pixels))
        if place.fresh:
            history = History(OVERLAP)
        if place.order >= start:
            batch.append((frame, history.earlier))
        history.push(frame)
        if len(batch) == MAX_BATCH_FRAMES or len(batch) * pixels.nbytes >= BATCH_BYTES:
            yield batch
            batch = []
    if batch:
        yield batch


class FrameAnalyser:
    """Measures frames of one shape, on any number of threads. It is pickled without its buffers."""

    def __init__(self, shape: tuple[int, ...], options: Options) -> None:
        self._shape = (shape[0], shape[1])
        self._options = options
        self._threads = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return FrameAnalyser, (self._shape, self._options)

    @property
    def method(self) -> Method:
        """The calling thread's own: threads that share one would allocate scratch memory for every frame."""
        if not hasattr(self._threads, "method"):
            self._threads.method = make_method(self._shape, self._options)
        method: Method = self._threads.method
        return method

    def measure(self, batch: Batch) -> list[FrameResult]:
        """Pixels first and then the fits, which are quicker while their code is still in the cache."""
        method = self.method
        steps = [
            method.observe(frame.place.order, frame.pixels, [e.pixels for e in earlier[: method.memory]])
            for frame, earlier in batch
        ]
        return [self._result(step, *frames) for step, frames in zip(steps, batch, strict=True)]

    def measure_all(self, frames: Iterable[tuple[Place, Pixels]], start: int) -> list[FrameResult]:
        return [result for batch in batches(frames, start) for result in self.measure(batch)]

    def _result(self, step: Step, frame: Frame, earlier: list[Frame]) -> FrameResult:
        estimate, paired = self._estimate(step.summary), step.span > 1
        if paired and not _are_alike(frame.mean - estimate.offset, earlier[0].mean - estimate.offset):
            estimate, paired = self._estimate(self.method.summarise(frame.pixels)), False
        return FrameResult(step, frame.place.number, frame.mean, estimate, paired)

    def _estimate(self, summary: Summary) -> RowFit:
        try:
            fit = self.method.fit(summary)
        except CalibrationError:
            return RowFit()
        return RowFit(
            fit.gain,
            fit.gain_error,
            fit.zero_noise_offset,
            fit.zero_noise_offset_error,
            fit.reliable,
            tuple(finding.code for finding in fit.findings),
        )


def _are_alike(light: float, other: float) -> bool:
    return abs(light - other) <= MAX_JUMP * max(abs(light), abs(other))
