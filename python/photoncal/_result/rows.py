"""What a series reports for each frame, and what it remembers of that for a plot."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Resolves a thousandth of an ADU on an offset of 32768. Rows are rounded at once, so a CSV loses nothing.
DIGITS = 8
# More points than a plot has pixels across.
MAX_OVERVIEW_BINS = 2000


class Row(NamedTuple):
    file: str
    channel: str
    frame: int
    mean: float
    gain: float
    gain_error: float
    zero_noise_offset: float
    reliable: bool
    findings: str  # codes, with spaces between them


def round_off(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def as_array(rows: Iterable[Row]) -> NDArray[Any]:
    """A read-only structured array."""
    types = {str: object, int: np.int64, float: np.float64, bool: np.bool_}
    array = np.fromiter(rows, [(name, types[kind]) for name, kind in Row.__annotations__.items()])
    array.flags.writeable = False
    return array


class RowSums(NamedTuple):
    """Sums over neighbouring rows."""

    rows: int = 0
    frame: float = 0.0
    mean: float = 0.0
    gain: float = 0.0
    offset: float = 0.0

    def join(self, other: "RowSums") -> "RowSums":
        return RowSums._make(a + b for a, b in zip(self, other, strict=True))


@dataclass
class Overview:
    """Bins that double in width whenever there are too many, so that their number stays bounded."""

    width: int = 1
    rows: int = 0
    reliable: list[RowSums] = field(default_factory=list)
    unreliable: list[RowSums] = field(default_factory=list)

    def add(self, row: Row) -> None:
        if self.rows == MAX_OVERVIEW_BINS * self.width:
            self.width *= 2
            for bins in (self.reliable, self.unreliable):
                bins[:] = map(RowSums.join, bins[::2], bins[1::2])
        if self.rows % self.width == 0:
            self.reliable.append(RowSums())
            self.unreliable.append(RowSums())
        self.rows += 1
        bins = self.reliable if row.reliable else self.unreliable
        bins[-1] = bins[-1].join(RowSums(1, row.frame, row.mean, row.gain, row.zero_noise_offset))
