from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, overload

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
def frame_means(frames: Sequence[NDArray[Any]], stride: int = 1) -> list[float]: ...
def copy_frame(pixels: NDArray[Any], out: NDArray[Any], threads: int, /) -> None: ...

PATCH_SIDE: int
FINE_SIDE: int
FINE_COSINES: list[list[float]]
CELLS_PER_AXIS: int
MAX_STEP_ERROR: float
SKEW_LOW_PASS: list[float]
CELL_OF_FREQUENCY: list[int]
FIRST_ROUGH_CELL: int

def squared_window(rows: int, /) -> list[float]: ...

class PatchStatus(IntEnum):
    KEPT = ...
    FLOORED = ...
    MISSING = ...
    CONSTANT = ...
    SATURATED = ...
    OUTLIER = ...
    REPEATED = ...
    FLOORED_OUTLIER = ...
    DETAILED = ...

REGIONS_PER_AXIS: int
UNEVEN_OFFSETS: float

class SplitBy(IntEnum):
    COLUMNS = ...
    ROWS = ...
    REGIONS = ...
    SITES = ...
    LEVELS = ...
    FRAMES = ...

class PixelSigns:
    patches: float
    coded_share: float
    combs: float
    peaks: list[float]
    tied_peaks: list[float]

class PatchSummary:
    groups: NDArray[Any]
    status_counts: list[int]
    statuses: NDArray[np.uint8]
    spacing: list[int]
    floor: float
    ceiling: float
    grey_step: float
    contrast: float
    rise: float
    differences: int
    replaced: int
    barely_replaced: float
    has_noise: bool
    fine: PatchSummary | None
    fine_is_wider: bool
    parts: list[NDArray[Any]]
    signs: PixelSigns
    slope_share: float
    def __init__(self, *arguments: Any) -> None: ...
    def arguments(self) -> tuple[Any, ...]: ...
    @staticmethod
    def add_up(summaries: list[PatchSummary], /) -> PatchSummary: ...
    def share(self, *statuses: PatchStatus) -> float: ...
    def without_structure(self) -> PatchSummary: ...
    def restated(
        self, periods: NDArray[Any], contrast: float, rise: float, fine: PatchSummary | None, /
    ) -> PatchSummary:
        """With other periods and fine patches, and with more contrast within frames."""
    def details(self, band: CellBand, /) -> _Floats: ...
    def rough_line(self) -> LineSums: ...
    def rough_error(self, relative_variance: float, /) -> float: ...

class PatchKernel:
    def __init__(
        self,
        height: int,
        width: int,
        mask: NDArray[np.uint8] | None,
        saturation: float,
        threads: int,
        sparse: bool,
        column_gains: tuple[float, ...] = (),
        tuned: bool = True,
    ) -> None: ...
    def summarise(self, frame: NDArray[Any], previous: NDArray[Any] | None, /) -> PatchSummary: ...
    def with_skews(self, pair: PatchSummary, frames: list[NDArray[Any]], /) -> PatchSummary: ...

class Stepper:
    def __init__(
        self,
        dense: PatchKernel,
        sparse: PatchKernel,
        large: tuple[CellBand, float],
        fine: tuple[CellBand, float],
        /,
    ) -> None: ...
    def steps(
        self,
        frames: list[NDArray[Any]],
        first: int,
        order: int,
        reach: int,
        window: int,
        copy: NDArray[Any] | None,
        /,
    ) -> list[
        tuple[PatchSummary, _Floats | None, bool, bool, tuple[PatchSummary, PatchSummary, bool] | None, int]
    ]: ...

REVIEWED_STEPS: int
STEP_CORRELATION: float

class Verdict(IntEnum):
    AGREES = ...
    NO_TREND = ...
    DISAGREES = ...
    BLANK = ...

class StepKind(IntEnum):
    SINGLE = ...
    PAIR = ...
    FIRST_LIKE_PAIR = ...
    JUMP = ...

class Split:
    start: int
    of_gain: bool
    is_change: bool
    is_slight: bool

class Review:
    marks: _Floats
    verdicts: bytes
    latest_disagree: bool
    newest_is_odd: bool
    newest_has_gain: bool
    newest_is_blank: bool
    def __init__(self, *arguments: Any) -> None: ...
    def arguments(self) -> tuple[Any, ...]: ...
    def add(self, points: _Floats | None, kind: StepKind, /) -> Split | None: ...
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
    peaks: bool = False,
) -> None:
    """With `peaks`, the third plane takes each pixel's highest value."""

def remove_level(
    moments: NDArray[np.float32], level_square: float, shift: float, freedom: float, threads: int, /
) -> None: ...

QUIET_PLANES: int

def add_quiet_pairs(
    sums: NDArray[np.float32],
    frames: list[NDArray[Any]],
    pedestal: float,
    model: tuple[float, float, float, float],
    threads: int,
    /,
) -> None:
    """`model` has the other members of `QuietModel`, in their order."""

def follow_probe(
    frames: list[NDArray[Any]],
    places: NDArray[np.intp],
    first: _Floats,
    pedestal: float,
    step: int,
    clip: float,
    history: NDArray[np.float32],
    threads: int,
    /,
) -> list[tuple[float, int, bool]]: ...
def noise_products(
    history: NDArray[np.float32], basis: _Floats, common: _Floats, shares: _Floats, threads: int, /
) -> _Floats: ...
def label_pixels(
    bright: NDArray[np.float32], dark: NDArray[np.float32], limits: BinLimits, threads: int, /
) -> tuple[NDArray[Any], NDArray[np.uint8]]: ...

# The fit. cpp/fit explains each record.

@dataclass
class Candidate:
    probability: float
    mean: float
    sd: float

@dataclass
class LinePriors:
    uneven_share: float
    max_outlier_ratio: float
    peak_ratio: float
    peak_sigmas: float
    smooth_share: float

@dataclass
class SpectrumPriors:
    colours: list[Candidate]
    read_colours: list[Candidate]
    structures: list[Candidate]
    both_axes: float
    structure_sd: float
    strip_ratio: float
    strip_sigmas: float
    min_probability: float
    tail_mean: float
    tail_sd: float
    max_correlation: float
    min_structure: float
    excess_sigmas: float
    stray_share: float
    stray_limit: float
    rim_share: float
    rim_limit: float
    cell_sd: float
    detail_probability: float
    jitter_probability: float
    min_size_sigmas: float
    aliased_share: float
    min_noise_share: float
    sharpening_factor: float
    coupling: float
    max_coupling: float
    trimmed: float

@dataclass
class CurvePriors:
    patterns: list[Candidate]
    bends: list[Candidate]
    texture: Candidate
    clipping: Candidate
    texture_photons: float
    clipped_depths: float
    pattern_odds: float
    trimmed: float

@dataclass
class SkewPriors:
    min_blocks: float
    leak_error: float
    detail_skewness: float
    power_margin: float
    detector_skewness: float
    max_cube_variance: float
    sorted_slope: float
    block_mean_variance: float

class Geometry:
    mean_variance: float
    def __init__(
        self,
        covariance: list[_Floats],
        mean_variance: float,
        area: _Floats,
        details: list[_Floats],
        jitters: list[list[_Floats]],
        harmonics: list[list[_Floats]],
    ) -> None: ...
    def variance_of(self, weights: _Floats, /) -> float: ...

@dataclass
class CellBand:
    weights: _Floats
    relative_variance: float

@dataclass
class Anchor:
    offset: float
    variance: float
    variance_error: float

@dataclass
class Treatment:
    grey_step: float
    knee: float
    background: float
    anchor: Anchor | None
    scatter: float
    switch_level: float
    switch_variance: float

@dataclass
class Response:
    gain: float
    zero_noise_offset: float

@dataclass
class SkewResponse:
    power: float
    cross: float
    third: float

@dataclass
class SkewModel:
    gain: float
    zero_noise_offset: float
    darkest: float
    knee: float
    error: float
    clipping_error: float
    responses: list[SkewResponse]
    counted: bool

@dataclass
class VariationPriors:
    site_variance: float
    leak_factor: float
    tilt_sigmas: float
    tilt_factor: float
    clear_sigmas: float

@dataclass
class VariationModel:
    gain: float
    band_variance: float
    tilt_variance: float
    read_error: float
    offset_error: float
    place_error: float
    time_error: float
    peaked_error: float

class Variation:
    gains: list[float]
    errors: list[float]
    sigmas: float
    sd: float
    lowest: int
    highest: int
    low: float
    high: float

class LineSums:
    weight: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float
    slope: float
    chi2: float
    @overload
    def __init__(self) -> None: ...
    @overload
    def __init__(self, weight: float, x: float, y: float, xx: float, xy: float, yy: float) -> None: ...
    @staticmethod
    def of(x: _Floats, y: _Floats, weight: _Floats, /) -> LineSums: ...
    def __add__(self, other: LineSums, /) -> LineSums: ...
    def arguments(self) -> tuple[float, ...]: ...
    def at(self, x: float, /) -> float: ...

class Scale:
    origin: float
    unit: float

class MeanSpectrum:
    power: _Floats
    patches: float

class LineFit:
    points: NDArray[Any]
    scale: Scale
    paired: bool
    anchored: bool
    treatment: Treatment
    band: CellBand
    sums: LineSums
    reduced_chi2: float
    slopes: _Floats
    mean_spectrum: MeanSpectrum
    smooth_spectrum: MeanSpectrum
    peaks: _Floats
    peak_count: int
    def __len__(self) -> int: ...

class SpectrumFit:
    band: CellBand
    average: CellBand
    detail_error: float
    colour_error: float
    filter_error: float
    axis: int
    colour: float
    colour_probability: float
    jitter: float
    jitter_probability: float
    summed: float
    summed_error: float
    read_excess: float
    read_excess_error: float

class CurveFit:
    points: NDArray[Any]
    sums: LineSums
    centre_variance: float
    slope: float
    chi2: float
    reduced_chi2: float
    darkest: float
    brightest: float
    sampling_error: float
    rounding_error: float
    anchor_error: float
    dilution: float
    pattern: float
    pattern_variances: list[float]
    pattern_lever: float
    pattern_error: float
    bend_effect: float
    clipping_effect: float
    clipping_error: float

class SkewFit:
    ratio: float
    error: float

class Posterior:
    probability: float
    mean: list[float]
    covariance: list[list[float]]

def fit_line(
    summary: PatchSummary,
    treatment: Treatment,
    band: CellBand,
    geometry: Geometry,
    priors: LinePriors,
    /,
    expected: Response | None = None,
) -> LineFit: ...
def fit_spectrum(line: LineFit, geometry: Geometry, priors: SpectrumPriors, /) -> SpectrumFit: ...
def fit_curve(
    line: LineFit, band: CellBand, geometry: Geometry, line_priors: LinePriors, priors: CurvePriors, /
) -> CurveFit: ...
def fit_skew(summary: PatchSummary, model: SkewModel, priors: SkewPriors, /) -> SkewFit: ...
def fit_variation(
    summary: PatchSummary, model: VariationModel, priors: VariationPriors, /
) -> list[Variation]: ...
def compare_parts(gains: _Floats, errors: _Floats, /) -> Variation: ...
def share_above(level: _Floats, mean: _Floats, variance: _Floats, /) -> _Floats: ...
def weigh(
    shapes: _Floats, observed: _Floats, weight: _Floats, candidates: list[list[Candidate]], /
) -> list[Posterior]: ...
def residuals_of(
    summaries: list[PatchSummary],
    line: LineFit,
    band: CellBand,
    fitted: LineSums,
    geometry: Geometry,
    priors: LinePriors,
    /,
) -> NDArray[Any]: ...
def frame_extremes(frames: Sequence[NDArray[Any]], /) -> list[tuple[float, float, int]]: ...

class SpanSums:
    def __init__(self, spans: NDArray[np.int32], sets: int, shape: tuple[int, int], /) -> None: ...
    def add_up(self, frames: Sequence[NDArray[Any]], /) -> _Floats: ...

def rings(
    around: NDArray[np.int32],
    avoided: NDArray[np.int32],
    shape: tuple[int, int],
    radii: tuple[float, float],
    /,
) -> NDArray[np.int32]: ...
def format_table(
    columns: Sequence[tuple[str, _Floats, int, Sequence[str]]], end_and_missing: tuple[str, str], /
) -> bytes: ...
