"""What is remembered of the rows, in a space that does not grow with their number."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from photoncal._running.changes import CORRELATION
from photoncal._series.rows import Row

# More points than a plot has pixels across.
MOST_BINS = 2000
# With fewer degrees of freedom, the scatter about a line says too little about its error.
FEWEST_FOR_DRIFT = 8
# A row's offset has a small bias that changes as the sample bleaches, which more rows do not average out.
BIAS_IN_ROW_ERRORS = 0.3


class Bin(NamedTuple):
    """Sums over neighbouring rows."""

    rows: int = 0
    frame: float = 0.0
    mean: float = 0.0
    gain: float = 0.0
    offset: float = 0.0

    def join(self, other: "Bin") -> "Bin":
        return Bin._make(a + b for a, b in zip(self, other, strict=True))


@dataclass
class Overview:
    """The rows for a plot, in bins that double in width whenever there are too many."""

    width: int = 1
    rows: int = 0
    reliable: list[Bin] = field(default_factory=list)
    doubtful: list[Bin] = field(default_factory=list)

    def add(self, row: Row) -> None:
        if self.rows == MOST_BINS * self.width:
            self.width *= 2
            for bins in (self.reliable, self.doubtful):
                bins[:] = map(Bin.join, bins[::2], bins[1::2])
        if self.rows % self.width == 0:
            self.reliable.append(Bin())
            self.doubtful.append(Bin())
        self.rows += 1
        bins = self.reliable if row.reliable else self.doubtful
        bins[-1] = bins[-1].join(Bin(1, row.frame, row.mean, row.gain, row.zero_noise_offset))


@dataclass
class Drift:
    """A weighted line through the offsets, with one slope for all stretches and a level for each."""

    weight: float = 0.0  # this and the centre are of the current stretch
    time: float = 0.0
    offset: float = 0.0
    time_squares: float = 0.0
    products: float = 0.0
    offset_squares: float = 0.0
    freedom: int = -1
    rows: int = 0
    all_weight: float = 0.0

    def begin_stretch(self) -> None:
        self.weight = self.time = self.offset = 0.0

    def add(self, time: float, offset: float, error: float) -> None:
        if not error > 0:
            return
        weight = 1 / error / error
        self.freedom += self.weight > 0
        later, higher = time - self.time, offset - self.offset
        share = weight / (self.weight + weight)
        self.time_squares += self.weight * share * later * later
        self.products += self.weight * share * later * higher
        self.offset_squares += self.weight * share * higher * higher
        self.weight += weight
        self.all_weight += weight
        self.rows += 1
        self.time += share * later
        self.offset += share * higher

    def over(self, duration: float) -> tuple[float, float] | None:
        """How far the offset moves in this time, and the standard error of that."""
        if self.freedom < FEWEST_FOR_DRIFT:
            return None
        slope = self.products / self.time_squares
        scatter = max(self.offset_squares - slope * self.products, 0) / self.freedom
        chance = math.sqrt(CORRELATION * scatter / self.time_squares) * duration
        return slope * duration, math.hypot(
            chance, BIAS_IN_ROW_ERRORS * math.sqrt(self.rows / self.all_weight)
        )
