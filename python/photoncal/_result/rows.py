"""What a series reports for each frame, and what it remembers of that for a plot."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Bools, Floats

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


# The columns of an overview's bins.
ROWS, FRAME, MEAN, GAIN, OFFSET = range(5)


@dataclass
class Overview:
    """Sums over neighbouring rows, in bins that double in width so that their number stays bounded."""

    width: int = 1
    rows: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((0, 2, 5)))  # (bins, reliable or not, columns)

    @property
    def reliable(self) -> Floats:
        return self.sums[:, 1]

    @property
    def unreliable(self) -> Floats:
        return self.sums[:, 0]

    def extend(self, reliable: Bools, *columns: NDArray[Any]) -> None:
        """With the rows' frames, means, gains and offsets."""
        places = np.arange(self.rows, self.rows + len(reliable))
        self.rows += len(reliable)
        while self.rows > MAX_OVERVIEW_BINS * self.width:
            self.width *= 2
            self.sums = np.add.reduceat(self.sums, np.arange(0, len(self.sums), 2))
        if missing := -(-self.rows // self.width) - len(self.sums):
            self.sums = np.concatenate([self.sums, np.zeros((missing, *self.sums.shape[1:]))])
        values = np.column_stack([np.ones(len(reliable)), *columns])
        np.add.at(self.sums, (places // self.width, reliable.astype(np.intp)), values)
