"""What is reported for each frame."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Resolves a thousandth of an ADU on an offset of 32768. Rows are rounded at once, so a CSV loses nothing.
DIGITS = 8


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
