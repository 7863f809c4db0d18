"""Which part of a source to use."""

import contextlib
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

AXIS_LETTERS = "TZPCSYX"


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The part of a source to use. Everything counts from 0, and None means all.

    Attributes
    ----------
    channel : int or str, optional
        By number or by name.
    position : int or str, optional
        A stage position or scene, by number or by name.
    z : int, optional
        A plane.
    frames : slice, optional
        Time points; planes if there is no time axis.
    region : pair of slices, optional
        Rows and columns.
    axes : str, optional
        A letter for each axis, in place of the file's own: T, Z, P, C, S, Y and X.
    dataset : str, optional
        The array inside a file that holds several.
    shape : tuple of int, optional
        Of a file without a header: (Y, X) of a frame, or the whole array's.
    dtype : str, optional
        Its pixel type. For any other file, whether its integers are signed.
    mosaic : bool, optional
        Whether the four sites of a colour mosaic are four channels; by default if the header names one.
    """

    channel: int | str | None = None
    position: int | str | None = None
    z: int | None = None
    frames: slice | None = None
    region: tuple[slice, slice] | None = None
    axes: str | None = None
    dataset: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: Any = None  # made a string
    mosaic: bool | None = None

    def __post_init__(self) -> None:
        for name, value in [("channel", self.channel), ("position", self.position), ("z", self.z)]:
            named = isinstance(value, str) and name != "z"
            if not (value is None or named or (_is_whole(value) and int(value) >= 0)):
                raise ValueError(f"{name} counts from 0 and cannot be {value!r}")
        if self.frames is not None and not _is_range(self.frames):
            raise ValueError(
                f"frames must be a slice of whole numbers that runs forwards, not {self.frames!r}"
            )
        if self.region is not None and not (
            isinstance(self.region, tuple | list)
            and len(self.region) == 2
            and all(_is_range(side) and side.step in (None, 1) for side in self.region)
        ):
            raise ValueError(f"region must be two slices (rows, columns) without a step, not {self.region!r}")
        if self.axes is not None:
            axes = str(self.axes).upper()
            if not {"Y", "X"} <= set(axes) <= set(AXIS_LETTERS) or len(set(axes)) < len(axes):
                raise ValueError(
                    "axes must name each axis once, with Y, X and any of T (time), Z (plane), P (position), "
                    f"C (channel) and S (colour), not {self.axes!r}"
                )
            object.__setattr__(self, "axes", axes)
        if self.shape is not None:
            sizes = tuple(self.shape) if isinstance(self.shape, tuple | list) else ()
            if len(sizes) < 2 or not all(_is_whole(size) and size > 0 for size in sizes):
                raise ValueError(
                    f"shape must be two or more sizes, ending in rows and columns, not {self.shape!r}"
                )
            object.__setattr__(self, "shape", tuple(map(int, sizes)))
        if not isinstance(self.mosaic, bool | np.bool_ | None):
            raise ValueError(f"mosaic must be True, False or None, not {self.mosaic!r}")
        if self.dtype is not None:
            object.__setattr__(self, "dtype", _pixel_type(self.dtype))

    def whole_unless_asked(self) -> "Selection":
        """For calls that give one result: they split a header's mosaic only if a channel is chosen."""
        return replace(self, mosaic=False) if self.mosaic is None and self.channel is None else self


def _pixel_type(given: Any) -> str:
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        if (dtype := np.dtype(given)).kind in "uif":
            return str(dtype.str)
    raise ValueError(f"dtype must be a type such as uint16 or float32, or >u2 for big-endian, not {given!r}")


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_range(value: object) -> bool:
    return (
        isinstance(value, slice)
        and all(end is None or _is_whole(end) for end in (value.start, value.stop, value.step))
        and (value.step is None or value.step > 0)
    )
