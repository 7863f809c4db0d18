"""Conversions for a gain that differs from column to column, as a resonant scanner's does.

Each column's gain is a multiple of the calibration's. What is no image, such as a single level, keeps that
mean gain. Every gain leaves the level `origin` as it is.
"""

import warnings
from typing import Any

import numpy as np

from photoncal._base import CalibrationWarning
from photoncal._base.pixels import as_array, core_dtype


def levelled(data: Any, gains: tuple[float, ...], origin: float) -> Any:
    """The values that the mean gain would have given."""
    if not _fits(data, gains, warn=True):
        return data
    lazy_or_labelled = hasattr(data, "dims") or hasattr(data, "dask")
    array = data if lazy_or_labelled else as_array(data)
    core_dtype(array.dtype)
    return _scaled(array, 1 / np.array(gains), origin)


def restore(values: Any, gains: tuple[float, ...], origin: float) -> Any:
    """The inverse of `levelled`, for the result of a conversion. A NumPy array is changed in place."""
    if not _fits(values, gains):
        return values
    scaled = _scaled(values, np.array(gains), origin)
    if not isinstance(values, np.ndarray):
        return scaled
    values[...] = scaled
    return values


def _fits(data: Any, gains: tuple[float, ...], *, warn: bool = False) -> bool:
    if not gains or len(shape := np.shape(data)) < 2:
        return False
    upright = str(getattr(data, "dims", "x")[-1]).lower() != "y"
    if not (fits := upright and shape[-1] == len(gains)) and warn:
        message = (
            f"This calibration has a gain for each of {len(gains)} columns, but these data have the shape "
            f"{shape}, so they get only the mean gain. Convert whole lines with x last, and crop afterwards."
        )
        warnings.warn(message, CalibrationWarning, stacklevel=4)
    return fits


def _scaled(array: Any, factors: Any, origin: float) -> Any:
    kind = np.float64 if array.dtype.itemsize > 4 else np.float32
    scaled = (array.astype(kind) - kind(origin)) * factors.astype(kind) + kind(origin)
    return array.copy(data=scaled.data) if hasattr(array, "dims") else scaled
