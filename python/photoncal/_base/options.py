"""The options of `calibrate`, checked once at the door."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photoncal._base.pixels import as_array, default_threads, is_path, is_plain

MethodName = Literal["auto", "paper"]
Cutoff = float | tuple[float, float]
Tiles = int | tuple[int, int]
StrPath = str | os.PathLike[str]

# Beyond this relative standard error, a photon count is too rough for most uses.
TOLERANCE = 0.05
PAPER_CUTOFF = 0.8
PAPER_TILES = 3
# More threads than any machine has cores would only waste scratch memory.
MAX_THREADS = 256
# These fix offset and read noise far better than any image fixes the gain.
MAX_DARK_FRAMES = 64


class Unread(NamedTuple):
    mask: Any = None  # a file
    dark: Any = None  # a file, or an array that is to be read like one

    def __bool__(self) -> bool:
        return self.mask is not None or self.dark is not None


@dataclass(frozen=True, kw_only=True)
class Options:
    """Make them with `check_options`. Without arrays, they can be compared and hashed."""

    method: MethodName
    cutoff: Cutoff | None  # as given; never None for the published method
    tiles: tuple[int, int]
    cross: bool
    offset: float | None
    read_noise: float | None
    saturation: float | None
    mask: NDArray[np.bool_] | None
    dark: ArrayLike | None
    threads: int
    tolerance: float
    unread: Unread  # until `open_settings` has read them into `mask` and `dark`
    integrating: bool = False  # from the file's header, and never from the user
    column_gains: tuple[float, ...] = ()  # likewise: as multiples of the gain, if the columns differ


def check_options(
    method: str = "auto",
    cutoff: Cutoff | None = None,
    tiles: Tiles = PAPER_TILES,
    cross: bool = True,
    offset: float | None = None,
    read_noise: float | None = None,
    saturation: float | None = None,
    mask: ArrayLike | StrPath | None = None,
    dark: ArrayLike | StrPath | None = None,
    threads: int | None = None,
    tolerance: float = TOLERANCE,
) -> Options:
    """Raise a ValueError that shows the offending value, or return the options in one form."""
    if method not in ("auto", "paper"):
        raise ValueError(f'method must be "auto" or "paper", not {method!r}')
    tile_counts = _tiles(tiles)
    if method == "paper":
        foreign = {"saturation": saturation is not None, "mask": mask is not None, "dark": dark is not None}
        cutoff = PAPER_CUTOFF if cutoff is None else cutoff
    else:
        foreign = {"tiles": tile_counts != (PAPER_TILES, PAPER_TILES), "cross": not cross}
    for name, given in foreign.items():
        if given:
            other = "auto" if method == "paper" else "paper"
            raise ValueError(f'{name} does not apply to method "{method}"; it belongs to method "{other}"')
    if dark is not None and (offset is not None or read_noise is not None):
        raise ValueError("dark frames supply offset and read_noise, so give either the frames or the numbers")
    mask_file, dark_source = is_path(mask), dark is not None and not is_plain(dark)
    return Options(
        method="paper" if method == "paper" else "auto",
        cutoff=None if cutoff is None else _cutoff(cutoff),
        tiles=tile_counts,
        cross=bool(cross),
        offset=None if offset is None else check_number("offset", offset),
        read_noise=check_read_noise(read_noise),
        saturation=None if saturation is None else check_number("saturation", saturation),
        mask=None if mask is None or mask_file else check_mask(mask),
        dark=None if dark_source else cast("ArrayLike | None", dark),
        threads=check_threads(threads),
        tolerance=check_tolerance(tolerance),
        unread=Unread(mask if mask_file else None, dark if dark_source else None),
    )


def check_no_estimate(options: Options) -> None:
    """For a saved calibration. The published method always has a cut-off, so that is covered too."""
    numbers = options.offset, options.read_noise, options.saturation, options.cutoff
    given = (*numbers, options.mask, options.dark, *options.unread)
    if any(each is not None for each in given) or options.tolerance != TOLERANCE:
        raise ValueError(
            "--calibration is used as saved, so options for estimating one, such as --offset and --dark, "
            "do not apply. Give those when you make it"
        )


def check_threads(threads: int | None) -> int:
    return default_threads() if threads is None else min(check_count("threads", threads), MAX_THREADS)


def check_tolerance(value: object) -> float:
    if not 0 < (tolerance := check_number("tolerance", value)) < 1:
        raise ValueError(f"tolerance is a relative error between 0 and 1, such as 0.1 for 10%, not {value!r}")
    return tolerance


def check_count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def as_pair(cutoff: Cutoff) -> tuple[float, float]:
    """A cut-off along (y, x)."""
    return cutoff if isinstance(cutoff, tuple) else (cutoff, cutoff)


def check_read_noise(value: object) -> float | None:
    noise = None if value is None else check_number("read_noise", value)
    if noise is not None and noise < 0:
        raise ValueError(f"read_noise is a standard deviation in ADU and cannot be negative: {noise}")
    return noise


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _cutoff(cutoff: object) -> Cutoff:
    values: list[Any] = list(cutoff) if isinstance(cutoff, tuple | list | np.ndarray) else [cutoff, cutoff]
    sound = len(values) == 2 and all(isinstance(v, numbers.Real) and 0 < float(v) < math.inf for v in values)
    # The spectrum's corner, at Nyquist along both axes, must not lie inside the ellipse.
    if not sound or math.hypot(1 / values[0], 1 / values[1]) < 1 - 1e-12:
        raise ValueError(
            f"cutoff is a fraction of Nyquist above 0 and up to √2, or a (y, x) pair of them, not {cutoff!r}"
        )
    y, x = map(float, values)
    return y if isinstance(cutoff, numbers.Real) else (y, x)


def _tiles(tiles: object) -> tuple[int, int]:
    values = list(tiles) if isinstance(tiles, tuple | list | np.ndarray) else [tiles, tiles]
    if len(values) != 2:
        raise ValueError(f"tiles must be a whole number or a (y, x) pair, not {tiles!r}")
    return check_count("tiles", values[0]), check_count("tiles", values[1])


def check_mask(mask: object) -> NDArray[np.bool_]:
    array = np.asarray(as_array(mask))
    array = array.squeeze() if array.ndim > 2 else array
    if array.ndim != 2 or array.dtype.kind not in "buif":
        raise ValueError(
            f"mask must be a (Y, X) array, true where pixels are to be used, not {array.dtype} {array.shape}"
        )
    return np.asarray(np.nan_to_num(array), bool)
