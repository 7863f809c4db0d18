"""The types of array, and how what a caller passes becomes one that the core reads in place."""

import functools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from photoncal._base.errors import CalibrationError

Pixels = NDArray[Any]  # in the detector's own type
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# Sixteen times the largest camera frames and four times a 16k line scan; float32 copies take 4 GB.
MAX_FRAME_PIXELS = 2**30
# The pixels of a 2 × 2 cell, as of a colour mosaic, row by row.
SITES = ("top left", "top right", "bottom left", "bottom right")


def core_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """The type in which the core reads pixels of this type."""
    return _core_dtype(np.dtype(dtype))


@functools.lru_cache
def _core_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind == "c":
        raise CalibrationError(f"the pixels are complex ({dtype}); give the detector's own, real values")
    if dtype.kind not in "uif":
        raise CalibrationError(f"the pixels are of type {dtype}; give integers or floating-point numbers")
    if dtype.itemsize > 4:
        return np.dtype(np.float64)
    return np.dtype(np.float32) if dtype.kind == "f" else dtype.newbyteorder("=")


def is_path(data: object) -> bool:
    """Or a list of them."""
    first = data[0] if isinstance(data, list | tuple) and data else data
    return isinstance(first, str | os.PathLike)


def dimension_names(data: object) -> tuple[Any, ...]:
    """An xarray's, or else none. HDF5's `dims` are scales and no names."""
    names = getattr(data, "dims", None)
    return names if isinstance(names, tuple) else ()


def is_plain(data: Any) -> bool:
    """Whether these are pixels that `as_stack` takes with no loss: of names, or of reading on demand."""
    if isinstance(data, np.ndarray):
        return True
    shape = getattr(data, "shape", ())
    lazy_with_more_axes = len(shape) > 3 or (len(shape) == 3 and 1 in shape[1:])
    return not (is_path(data) or dimension_names(data) or lazy_with_more_axes)


def as_array(data: Any) -> Pixels:
    """`np.asanyarray`, which also takes any torch tensor, and keeps the masks of a list of frames."""
    if isinstance(data, np.ndarray):
        return data
    if hasattr(data, "detach"):
        tensor = data.detach().cpu()
        return np.asarray(tensor.float() if "bfloat" in str(tensor.dtype) else tensor)
    if isinstance(data, list | tuple) and data and not np.isscalar(data[0]):
        parts = list(map(as_array, data))
        if len({part.shape for part in parts}) > 1:
            raise CalibrationError("the frames differ in shape")
        masked = any(hasattr(part, "filled") for part in parts)
        data = np.ma.stack(parts) if masked else np.stack(parts)
    array: Pixels = np.asanyarray(data)
    return array


def as_sliceable(data: Any) -> Any:
    """`as_array`, but arrays that read from disk or compute on demand stay as they are."""
    lazy = hasattr(data, "shape") and hasattr(data, "dtype") and hasattr(data, "__getitem__")
    return data if lazy and not hasattr(data, "detach") else as_array(data)


def as_frame(data: ArrayLike) -> Pixels:
    """One frame for the core, copied only if it must be. Masked pixels of a masked array become NaN."""
    frame = as_array(data)
    if frame.ndim > 2 and frame.squeeze().ndim == 2:
        frame = frame.squeeze()
    dtype = core_dtype(frame.dtype)
    if frame.ndim != 2:
        raise CalibrationError(f"a frame has two dimensions (Y, X), but this has shape {frame.shape}")
    return _for_core(frame, dtype)


def as_frames(block: ArrayLike) -> list[Pixels]:
    """`as_frame` for each frame of a block (T, Y, X)."""
    frames = np.asanyarray(block)
    return list(_for_core(frames, core_dtype(frames.dtype)))


def _for_core(pixels: Pixels, dtype: np.dtype[Any]) -> Pixels:
    check_shape(pixels.shape)
    if type(pixels) is not np.ndarray and hasattr(pixels, "filled"):
        return np.asarray(pixels.astype(np.result_type(dtype, np.float32)).filled(np.nan))  # type: ignore[attr-defined]
    return pixels if pixels.dtype == dtype and pixels.flags.aligned else pixels.astype(dtype)


def as_stack(data: ArrayLike) -> Pixels:
    """An image or a stack as (T, Y, X), without other axes of length one. A lazy (T, Y, X) stays lazy."""
    if is_path(data):
        raise CalibrationError(f"expected pixels, not the path {data!r:.200}; calibrate reads files")
    if isinstance(data, Iterator):
        raise CalibrationError("expected an array, not an iterator; calibrate_series takes frames one by one")
    stack = as_sliceable(data)
    if len(stack.shape) != 3 or 1 in stack.shape[1:]:
        stack = as_array(stack)
        if stack.ndim > 2 and stack.squeeze().ndim >= 2:
            stack = stack.squeeze()
    core_dtype(stack.dtype)
    if len(stack.shape) not in (2, 3):
        raise CalibrationError(
            f"expected an image (Y, X) or a stack (T, Y, X), but the data have the dimensions {stack.shape}; "
            "choose one channel, since each has its own gain, or name the axes with axes="
        )
    check_shape(stack.shape)
    if len(stack.shape) == 3 and stack.shape[2] in (3, 4) and stack.shape[1] > 4:
        raise CalibrationError(
            f"the shape {stack.shape} looks like a colour image; choose one channel, as in data[..., 0]"
        )
    result: Pixels = stack if len(stack.shape) == 3 else stack[None]
    return result


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse frames that are empty or beyond the limit."""
    if min(shape) < 1:
        raise CalibrationError(f"the image is empty: its shape is {shape}")
    if shape[-2] * shape[-1] > MAX_FRAME_PIXELS:
        raise CalibrationError(
            f"a frame of {shape[-2]} × {shape[-1]} pixels is beyond the limit of {MAX_FRAME_PIXELS:,} pixels"
        )


def default_threads() -> int:
    """The cores that this process may use. Beyond eight, memory bandwidth is the limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)
