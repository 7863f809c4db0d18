"""Makes the estimator that the options ask for, and keeps the last few for the one-call functions."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from photoncal._calibration import Calibration
from photoncal._errors import CalibrationError
from photoncal._evidence import Floats
from photoncal._findings import Finding
from photoncal._options import Options
from photoncal._pixels import Pixels
from photoncal._running.step import Estimator, Step, Summary

# Enough for a few cameras or channels in turn. Each holds buffers of up to a few times its frame.
CACHED = 4


def make_estimator(shape: tuple[int, int], dtype: np.dtype[Any], options: Options) -> Estimator:
    # The methods are imported on first use, to keep `import photoncal` quick.
    if options.method == "paper":
        return Published(shape, options)
    from photoncal._auto.method import AutoMethod

    return AutoMethod(shape, dtype, options)


def cached_estimator(shape: tuple[int, int], dtype: np.dtype[Any], options: Options) -> Estimator:
    if options.mask is not None or options.dark is not None:  # arrays can change between calls
        return make_estimator(shape, dtype, options)
    return _cached(shape, dtype, tuple(vars(options).items()))


@functools.lru_cache(maxsize=CACHED)
def _cached(shape: tuple[int, int], dtype: np.dtype[Any], options: tuple[tuple[str, Any], ...]) -> Estimator:
    return make_estimator(shape, dtype, Options(**dict(options)))


class Published:
    """The published method takes each frame by itself."""

    memory = 0

    def __init__(self, shape: tuple[int, int], options: Options) -> None:
        from photoncal._paper import PaperMethod

        self.method = PaperMethod(shape, options)

    def summarise(self, frame: Pixels) -> Summary:
        return self.method.summarise(frame)

    def observe(self, number: int, frame: Pixels, earlier: list[Pixels]) -> Step:
        summary = self.summarise(frame)
        try:
            self.points(summary)
        except CalibrationError:  # a constant frame
            return Step(number, summary, span=1, usable=False)
        return Step(number, summary, span=1)

    def points(self, summary: Summary) -> tuple[Floats, Floats, Floats]:
        return self.method.points(summary)

    def fit(
        self,
        summary: Summary,
        *,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        result = self.method.fit(summary)
        return dataclasses.replace(result, findings=(*result.findings, *findings)) if findings else result
