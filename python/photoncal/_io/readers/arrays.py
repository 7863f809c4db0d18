"""Arrays in memory, and any other that can be sliced."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from photoncal._base.pixels import as_sliceable, dimension_names
from photoncal._io.scene import Scene

DIMENSION_LETTERS = {
    **{letter.lower(): letter for letter in "TZPCYX"},
    **dict.fromkeys(["time", "frame", "timepoint", "repeat"], "T"),
    **dict.fromkeys(["channel", "ch", "camera", "detector", "wavelength", "lambda", "colour", "color"], "C"),
    **dict.fromkeys(["band", "rgb", "dye", "laser", "excitation", "emission"], "C"),
    **dict.fromkeys(["plane", "depth", "slice"], "Z"),
    **dict.fromkeys(["row", "height"], "Y"),
    **dict.fromkeys(["column", "col", "width"], "X"),
    **dict.fromkeys(["position", "tile"], "P"),
}
# What libraries call a dimension that was given no name.
NO_NAME = re.compile(r"|none|[qi]|(phony_)?(dim|axis)_?\d+")


def letters(names: Any, count: int) -> str:
    """Axis letters from the names that a file gives its dimensions, if it does."""
    if names is None or len(names) != count:
        return "?" * count
    return "".join(_letter(str(name).lower()) for name in names)


def _letter(name: str) -> str:
    return "?" if NO_NAME.fullmatch(name) else DIMENSION_LETTERS.get(name.removesuffix("s"), "U")


def sliced_scene(array: Any, axes: str) -> Scene:
    """Any array that reads only what a slice asks for."""
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    return Scene(
        axes=axes,
        shape=tuple(array.shape),
        dtype=np.dtype(array.dtype),
        read=lambda box: np.asanyarray(array[box]),
        chunks=chunks if isinstance(chunks, tuple) and all(isinstance(n, int) for n in chunks) else None,
    )


def array_scene(data: Any) -> Scene:
    """The caller's own array, which is (Y, X) or (T, Y, X) unless it names its dimensions."""
    array = as_sliceable(data)
    count = len(array.shape)
    names = dimension_names(array)
    axes = _with_image(letters(names, count), array.shape)
    scene = replace(sliced_scene(array, axes), channel_names=_channel_names(array, names, axes))
    # A slice of an array in memory is free, so there is nothing to gain from keeping blocks.
    return replace(scene, chunks=(1,) * count) if isinstance(array, np.ndarray) else scene


def _with_image(axes: str, shape: tuple[int, ...]) -> str:
    """Unless Y and X are named, they are the last two axes that are no channel's and longer than one."""
    if len(axes) < 2 or {"Y", "X"} <= set(axes):
        return axes
    free = [axis for axis, letter in enumerate(axes) if letter != "C" and shape[axis] > 1]
    y, x = free[-2:] if len(free) >= 2 else (len(axes) - 2, len(axes) - 1)
    rest = axes.replace("Y", "U").replace("X", "U")
    return "".join({y: "Y", x: "X"}.get(axis, letter) for axis, letter in enumerate(rest))


def _channel_names(array: Any, names: tuple[Any, ...], axes: str) -> tuple[str, ...]:
    """An xarray's coordinates along its channel axis."""
    along = [name for name, letter in zip(names, axes, strict=False) if letter in "CU"]
    if len(along) != 1 or along[0] not in getattr(array, "coords", ()):
        return ()
    return tuple(map(str, array.coords[along[0]].values))
