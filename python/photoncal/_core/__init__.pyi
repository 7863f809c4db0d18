from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

LOOPS: str
BIAS_TERMS: int

def frame_to_photons(
    pixels: NDArray[Any], offset: float, gain: float, out: NDArray[Any], threads: int, /
) -> None: ...
def frame_to_anscombe(
    pixels: NDArray[Any], offset: float, gain: float, out: NDArray[Any], threads: int, /
) -> None: ...
def frame_from_anscombe(
    pixels: NDArray[Any],
    offset: float,
    gain: float,
    darkest: float,
    least: float,
    bias: tuple[float, ...],
    out: NDArray[Any],
    threads: int,
    /,
) -> None: ...
def frame_means(frames: list[NDArray[Any]], /) -> list[float]: ...
def copy_frame(pixels: NDArray[Any], out: NDArray[Any], threads: int, /) -> None: ...

PATCH_SIDE: int
MIN_ROWS: int
CELLS_PER_AXIS: int
MAX_SKEW_BLOCKS: int
SKEW_LOW_PASS: list[float]

class PatchStatus(IntEnum):
    KEPT = ...
    FLOORED = ...
    MISSING = ...
    CONSTANT = ...
    SATURATED = ...
    OUTLIER = ...
    REPEATED = ...
    FLOORED_OUTLIER = ...

class PatchSummary:
    groups: NDArray[Any]
    status_counts: list[int]
    statuses: NDArray[np.uint8]
    steps: list[int]
    floor: float
    ceiling: float
    grey_step: float
    contrast: float
    rise: float
    differences: int
    replaced: int
    barely_replaced: float
    has_noise: bool
    def __init__(self, *arguments: Any) -> None: ...
    def arguments(self) -> tuple[Any, ...]: ...
    @staticmethod
    def add_up(summaries: list[PatchSummary], /) -> PatchSummary: ...
    def share(self, *statuses: PatchStatus) -> float: ...
    def with_skews_of(self, other: PatchSummary, /) -> PatchSummary: ...
    def trend_points(self, band: _Floats, scatter: float, /) -> _Floats: ...

class PatchKernel:
    def __init__(
        self,
        height: int,
        width: int,
        mask: NDArray[np.uint8] | None,
        saturation: float,
        threads: int,
        sparse: bool,
        /,
    ) -> None: ...
    def summarise(self, frame: NDArray[Any], previous: NDArray[Any] | None, /) -> PatchSummary: ...
    def summarise_pairs(self, frames: list[NDArray[Any]], /) -> list[PatchSummary]: ...
    def with_skews(self, pair: PatchSummary, frames: list[NDArray[Any]], /) -> PatchSummary: ...

def fit_skew(
    summary: PatchSummary,
    gain: float,
    zero_noise_offset: float,
    darkest: float,
    knee: float,
    error: float,
    clipping_error: float,
    responses: _Floats,
    counted: bool,
    /,
) -> tuple[float, float]: ...

REVIEWED_STEPS: int
STEP_CORRELATION: float

class Verdict(IntEnum):
    AGREES = ...
    NO_TREND = ...
    DISAGREES = ...
    BLANK = ...

class Split:
    start: int
    of_gain: bool
    is_change: bool

class Review:
    marks: _Floats
    verdicts: bytes
    latest_disagree: bool
    newest_is_odd: bool
    newest_has_gain: bool
    newest_is_blank: bool
    def __init__(self, *arguments: Any) -> None: ...
    def arguments(self) -> tuple[Any, ...]: ...
    def add(self, points: _Floats | None, paired: bool, /) -> Split | None: ...
    def extend(self, marks: _Floats, /) -> list[Split]: ...
    def forget(self, count: int, /) -> None: ...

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
def weigh(
    information: _Floats, score: _Floats, odds: _Floats, mean: _Floats, spread: _Floats, /
) -> tuple[_Floats, _Floats, _Floats]: ...
def effects(
    probability: _Floats, mean: _Floats, variance: _Floats, lever: _Floats, long_shots: float, /
) -> tuple[tuple[float, float], ...]: ...

class Geometry:
    mean_variance: float
    def __init__(self, covariance: _Floats, mean_variance: float, priors: object, /) -> None: ...
    def scatter_of(self, weights: _Floats, /) -> float: ...

class Points:
    patches: _Floats
    mean: _Floats
    peak: _Floats
    change: _Floats
    floor_share: _Floats
    sorted_by_mean: _Floats
    power: _Floats
    origin: float
    unit: float
    differences: int
    paired: bool
    anchored: bool
    geometry: Geometry
    def __init__(self, summary: PatchSummary, geometry: Geometry, /) -> None: ...
    def __len__(self) -> int: ...
    def level_of(self, adu: float, /) -> float: ...
    def through(self, offset: float, variance: float, error: float, /) -> Points: ...
    def joined(self, labels: NDArray[np.intp], /) -> Points: ...
    def less_certain(self, variance: _Floats, /) -> Points: ...
    def counts(
        self, band: _Floats, step: float, zero: float, least: float, sigmas: float, /
    ) -> tuple[_Floats, _Floats, _Floats] | None: ...

class Bend:
    size: float
    information: float
    reduced_chi2: float
    shortfall: float
    shortfall_information: float

class LineFit:
    level: float
    slope: float
    slope_error: float
    safe_slope: float
    centre: float
    centre_variance: float
    scatter: float
    reduced_chi2: float
    darkest_variance: float
    model_range: tuple[float, float]
    variance: _Floats
    model: _Floats
    noise: _Floats
    weight: _Floats
    chance: _Floats
    def __init__(
        self, points: Points, band: _Floats, /, expected: _Floats | None = None, slope: float = 0.0
    ) -> None: ...
    def slope_in(self, band: _Floats, /) -> float: ...
    def slope_variance(self) -> tuple[float, float, float]: ...
    def further_term(self, term: _Floats, /) -> tuple[float, float]: ...
    def bend(self, top: float, /) -> Bend: ...
    def peaks(self, least: float, sigmas: float, /) -> NDArray[np.bool_]: ...
    def quiet_spectrum(self) -> tuple[_Floats, float]: ...
    def deviations(self, knee: float, summaries: list[PatchSummary], /) -> NDArray[Any]: ...

class CurveFit:
    line: LineFit
    level: float
    slope: float
    reduced_chi2: float
    pattern: float
    pattern_variance: _Floats
    pattern_lever: float
    pattern_error: float
    bend_error: float
    clipping_error: float

class Explanations:
    def __init__(self, priors: object, shapes: object, /) -> None: ...
    def of_spectrum(
        self, line: LineFit, peaks: NDArray[np.bool_], /
    ) -> tuple[
        _Floats, _Floats, _Floats, float, float, float, int, float, float, float, float, float, float, float
    ]: ...
    def of_curve(self, rough: LineFit, band: _Floats, /) -> CurveFit: ...
