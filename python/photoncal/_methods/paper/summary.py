"""What the published method measures in a frame, in a form that adds up over frames."""

import functools
import math
import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Floats, Pixels
from photoncal._base.options import PAPER_CUTOFF, Options, as_pair
from photoncal._core import HistogramEnd, TileKernel, TileStatistics

# Brightness levels kept apart in a stack. More would add work but next to no precision.
MAX_LEVELS = 16
# A summary travels with its preview, so that is small.
SUMMARY_PREVIEW_SIDE = 96
# A tail of noise has fewer pixels at its last value than at the one before. Twice as many, and this many
# more, is beyond chance.
PILE_UP_MARGIN = 10
# Nearer to the end of float64, a variance loses digits and its inverse overflows.
MIN_NOISE = 1e-280


class Level(NamedTuple):
    """Frames of about the same brightness."""

    frames: int
    sums: Floats  # rows of mean, noise variance and pixel variance; a column a tile, then the whole frame


@dataclass(frozen=True, eq=False, slots=True)
class TileSummary:
    """One or more frames. Sums agree, to rounding, however the frames are grouped.

    Frames are averaged only with those of a similar mean, so that a sweep of the light keeps its contrast.
    """

    levels: dict[int, Level]  # by floor(mean / 2**exponent)
    exponent: int
    piled_low: int  # pixels heaped on their frame's lowest value
    piled_high: int
    lowest: float
    lowest_step: float  # from the lowest value to the next
    spectrum: Floats  # summed, (kx, ky)
    preview: Pixels  # of the latest frame

    @property
    def frames(self) -> int:
        return sum(level.frames for level in self.levels.values())

    @property
    def has_noise(self) -> bool:
        """Both in the tiles and in the whole frame."""
        noise = np.sum([level.sums[1] for level in self.levels.values()], axis=0)
        return bool(noise[-1] and noise[:-1].any())

    @staticmethod
    def add_up(summaries: list["TileSummary"]) -> "TileSummary":
        return functools.reduce(operator.add, summaries)

    def __add__(self, other: "TileSummary") -> "TileSummary":
        exponent = max(self.exponent, other.exponent)
        items = [
            (key >> (exponent - s.exponent), level) for s in (self, other) for key, level in s.levels.items()
        ]
        coarser = 0
        while len({key >> coarser for key, _ in items}) > MAX_LEVELS:
            coarser += 1
        levels: dict[int, Level] = {}
        for key, level in items:
            known = levels.get(key >> coarser)
            levels[key >> coarser] = (
                Level(known.frames + level.frames, known.sums + level.sums) if known else level
            )
        return TileSummary(
            dict(sorted(levels.items())),
            exponent + coarser,
            self.piled_low + other.piled_low,
            self.piled_high + other.piled_high,
            min(self.lowest, other.lowest),
            min(self.lowest_step, other.lowest_step),
            self.spectrum + other.spectrum,
            other.preview,
        )


class TileSummariser:
    """Measures frames of one shape. Safe from several threads at once."""

    def __init__(self, shape: tuple[int, int], options: Options) -> None:
        self.shape = shape
        self.cutoff = PAPER_CUTOFF if options.cutoff is None else options.cutoff
        self._tiles = options.tiles
        # Too many tiles only matter to `summarise`; the noise of the whole frame can still be had.
        self._fits = all(count <= side for count, side in zip(options.tiles, shape, strict=True))
        tiles = options.tiles if self._fits else (1, 1)
        self._kernel = TileKernel(*shape, *tiles, *as_pair(self.cutoff), options.cross, options.threads)
        self.pixels: Floats = self._kernel.pixels  # of each tile, then of the whole frame
        self.bins: Floats = self._kernel.bins  # frequencies in the band, likewise
        self._fits &= bool(self.bins.all())
        self._thinned = tuple(slice(None, None, -(-side // SUMMARY_PREVIEW_SIDE)) for side in shape)

    def noise_variance(self, frame: Pixels) -> float:
        if not self.bins[-1]:
            raise self._too_small("it", "a larger image or a lower cutoff")
        return _finite_noise(_table(self._kernel.measure(frame)))

    def summarise(self, frame: Pixels) -> TileSummary:
        if not self._fits:
            part = "each of {} × {} tiles".format(*self._tiles)
            raise self._too_small(part, "a larger image, fewer tiles or a lower cutoff")
        measured = self._kernel.measure(frame)
        table, low = _table(measured), measured.low
        noise, mean = _finite_noise(table), table.item(0, -1)
        # Levels start about one standard deviation of the noise wide; a constant frame has no say in that.
        exponent = math.frexp(math.sqrt(noise) or math.ulp(mean))[1]
        levels = {math.floor(math.ldexp(mean, -exponent)): Level(1, table)}
        preview = frame[self._thinned].copy()
        return TileSummary(
            levels,
            exponent,
            _piled(low),
            _piled(measured.high),
            low.last,
            low.previous - low.last,
            measured.spectrum,
            preview,
        )

    def _too_small(self, part: str, remedy: str) -> CalibrationError:
        return CalibrationError(
            f"an image of {self.shape[0]} × {self.shape[1]} pixels is too small for this cutoff: "
            f"{part} needs frequencies beyond {self.cutoff} of Nyquist. Use {remedy}"
        )


def _table(measured: TileStatistics) -> Floats:
    return np.array([measured.mean, measured.noise, measured.spread])


def _finite_noise(table: Floats) -> float:
    if not np.isfinite(table).all():
        raise CalibrationError(
            "the image holds NaN, infinite or absurdly large values, which the published method cannot leave "
            'out; method="auto" can'
        )
    if 0 < table.item(1, -1) < MIN_NOISE:
        raise CalibrationError("the noise is too extreme to square in float64; rescale the data")
    return table.item(1, -1)


def _piled(end: HistogramEnd) -> int:
    return end.last_count if end.last_count > 2 * end.previous_count + PILE_UP_MARGIN else 0
