"""Which part of a source to use."""

import numbers
from dataclasses import dataclass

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
        The array inside an HDF5 file or a Zarr group.
    """

    channel: int | str | None = None
    position: int | str | None = None
    z: int | None = None
    frames: slice | None = None
    region: tuple[slice, slice] | None = None
    axes: str | None = None
    dataset: str | None = None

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


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_range(value: object) -> bool:
    return (
        isinstance(value, slice)
        and all(end is None or _is_whole(end) for end in (value.start, value.stop, value.step))
        and (value.step is None or value.step > 0)
    )
