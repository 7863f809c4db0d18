"""All the work on one frame. It needs only the frames just before it, so it can be done anywhere."""

import math
import threading
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from photoncal import _core
from photoncal._errors import CalibrationError
from photoncal._estimators import make_estimator
from photoncal._options import Options
from photoncal._pixels import Pixels, as_frame, core_dtype
from photoncal._running.step import Estimator, Step, Summary
from photoncal._series.feed import Place

# How many earlier frames any method looks back over.
OVERLAP = 2
# Between neighbours, a jump by this share of the light is a shutter or a flash: neither speaks for the other.
LARGEST_JUMP = 0.5
# Frames go in batches, which spares switches between threads. Longer or larger ones save no more time.
MOST_IN_BATCH = 8
BATCH_BYTES = 2**24


class Frame(NamedTuple):
    place: Place
    pixels: Pixels
    mean: float


class Estimate(NamedTuple):
    """The little of a `Calibration` that a row needs."""

    gain: float = math.nan
    gain_error: float = math.nan
    offset: float = math.nan  # the zero-noise offset
    offset_error: float = math.nan
    reliable: bool = False
    codes: tuple[str, ...] = ("no_estimate",)


class Reading(NamedTuple):
    """What a worker returns for a frame."""

    step: Step
    number: int
    mean: float
    estimate: Estimate
    paired: bool  # the estimate rests on the frame before as well


# Frames, each with those before it that show the same field, the latest first.
Batch = list[tuple[Frame, list[Frame]]]


def batches(frames: Iterable[tuple[Place, Pixels]], start: int) -> Iterator[Batch]:
    """The frames from `start` on; those before it serve only as neighbours."""
    earlier: list[Frame] = []
    batch: Batch = []
    for place, data in frames:
        pixels = as_frame(data)
        frame = Frame(place, pixels, _core.mean(pixels))
        if place.fresh:
            earlier = []
        if place.order >= start:
            batch.append((frame, earlier))
        earlier = [frame, *earlier[: OVERLAP - 1]]
        if len(batch) == MOST_IN_BATCH or len(batch) * pixels.nbytes >= BATCH_BYTES:
            yield batch
            batch = []
    if batch:
        yield batch


class Meter:
    """Measures frames of one shape, on any number of threads. It is pickled without its buffers."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], options: Options) -> None:
        self._shape = (shape[0], shape[1])
        self._dtype = core_dtype(dtype)
        self._options = options
        self._threads = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Meter, (self._shape, self._dtype, self._options)

    @property
    def estimator(self) -> Estimator:
        """The calling thread's own: threads that share one would allocate scratch memory for every frame."""
        if not hasattr(self._threads, "estimator"):
            self._threads.estimator = make_estimator(self._shape, self._dtype, self._options)
        estimator: Estimator = self._threads.estimator
        return estimator

    def measure(self, batch: Batch) -> list[Reading]:
        """Pixels first and then the fits, which are quicker while their code is still in the cache."""
        estimator = self.estimator
        steps = [
            estimator.observe(
                frame.place.order, frame.pixels, [e.pixels for e in earlier[: estimator.memory]]
            )
            for frame, earlier in batch
        ]
        return [self._reading(step, *frames) for step, frames in zip(steps, batch, strict=True)]

    def measure_all(self, frames: Iterable[tuple[Place, Pixels]], start: int) -> list[Reading]:
        return [reading for batch in batches(frames, start) for reading in self.measure(batch)]

    def _reading(self, step: Step, frame: Frame, earlier: list[Frame]) -> Reading:
        estimate, paired = self._estimate(step.summary), step.span > 1
        if paired and not _are_alike(frame.mean - estimate.offset, earlier[0].mean - estimate.offset):
            estimate, paired = self._estimate(self.estimator.summarise(frame.pixels)), False
        return Reading(step, frame.place.number, frame.mean, estimate, paired)

    def _estimate(self, summary: Summary) -> Estimate:
        try:
            fit = self.estimator.fit(summary)
        except CalibrationError:
            return Estimate()
        return Estimate(
            fit.gain,
            fit.gain_error,
            fit.zero_noise_offset,
            fit.zero_noise_offset_error,
            fit.reliable,
            tuple(finding.code for finding in fit.findings),
        )


def _are_alike(light: float, other: float) -> bool:
    return abs(light - other) <= LARGEST_JUMP * max(abs(light), abs(other))
