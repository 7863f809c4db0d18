from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

def frame_to_photons(
    pixels: NDArray[Any], offset: float, gain: float, out: NDArray[Any], threads: int, /
) -> None: ...
def frame_mean(pixels: NDArray[Any], /) -> float: ...
def copy_frame(pixels: NDArray[Any], out: NDArray[Any], threads: int, /) -> None: ...

PATCH_SIDE: int
MIN_ROWS: int
CELLS_PER_AXIS: int

class GroupKind(IntEnum):
    PLAIN = ...
    PEAKED = ...
    FLOORED = ...

class PatchStatus(IntEnum):
    KEPT = ...
    FLOORED = ...
    MISSING = ...
    CONSTANT = ...
    SATURATED = ...
    OUTLIER = ...
    REPEATED = ...
    FLOORED_OUTLIER = ...

class FramePatches:
    groups: NDArray[Any]
    statuses: NDArray[np.uint8]
    floor: float
    grey_step: float
    contrast: float
    rise: float
    ceiling: float
    replaced: int
    barely_replaced: int

class PatchKernel:
    step: int
    def __init__(
        self,
        height: int,
        width: int,
        mask: NDArray[np.uint8] | None,
        saturation: float,
        threads: int,
        for_pairs: bool,
        /,
    ) -> None: ...
    def summarise(self, frame: NDArray[Any], previous: NDArray[Any] | None, /) -> FramePatches: ...

def merge_groups(first: NDArray[Any], second: NDArray[Any], /) -> NDArray[Any]: ...

class HistogramEnd:
    last: float
    previous: float
    last_count: int
    previous_count: int

class TileStatistics:
    mean: NDArray[np.float64]
    noise: NDArray[np.float64]
    spread: NDArray[np.float64]
    low: HistogramEnd
    high: HistogramEnd
    spectrum: NDArray[np.float64]

class TileKernel:
    pixels: NDArray[np.float64]
    bins: NDArray[np.float64]
    def __init__(
        self,
        height: int,
        width: int,
        tiles_y: int,
        tiles_x: int,
        cutoff_y: float,
        cutoff_x: float,
        cross: bool,
        threads: int,
        /,
    ) -> None: ...
    def measure(self, pixels: NDArray[Any], /) -> TileStatistics: ...

BINS: int

class PixelLabel(IntEnum):
    OUT_OF_RANGE = ...
    OUTLIER = ...
    BAD_DARK = ...
    MISSING = ...

class BinLimits:
    def __init__(self, **limits: float) -> None: ...

def add_frames(
    moments: NDArray[np.float32],
    seen: int,
    seen_level: float,
    batch: list[tuple[NDArray[Any], float, float]],
    threads: int,
    /,
) -> None: ...
def remove_level(
    moments: NDArray[np.float32], level_square: float, shift: float, freedom: float, threads: int, /
) -> None: ...
def label_pixels(
    bright: NDArray[np.float32], dark: NDArray[np.float32], limits: BinLimits, threads: int, /
) -> tuple[NDArray[Any], NDArray[np.uint8]]: ...

_Floats = NDArray[np.float64]

def weigh(
    information: _Floats, score: _Floats, odds: _Floats, mean: _Floats, spread: _Floats, /
) -> tuple[_Floats, _Floats, _Floats]: ...
def effects(
    probability: _Floats, mean: _Floats, variance: _Floats, lever: _Floats, long_shots: float, /
) -> tuple[tuple[float, float], ...]: ...

class SpectrumModel:
    def __init__(self, priors: object, shapes: object, /) -> None: ...
    def find_noise(
        self,
        power: _Floats,
        rows: _Floats,
        anchored: bool,
        paired: bool,
        slope: float,
        safe_slope: float,
        scatter: float,
        band: _Floats,
        peaks: NDArray[np.bool_],
        covariance: _Floats,
        /,
    ) -> tuple[_Floats, _Floats, _Floats, float, float, float, int, float, float, float]: ...
