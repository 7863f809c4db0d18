"""Applies pixel maps: each pixel's own zero, and its response as a multiple of the calibration's gain."""

import functools
import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from photoncal._base import CalibrationError
from photoncal._base.pixels import as_array, core_dtype

Map = NDArray[np.float32]

# A pixel with ten times the median's read noise is wild.
WILD_RATIO = 100


class Affine(NamedTuple):
    """``(ADU - zero) * scale``, where either may be a map."""

    zero: Any
    scale: Any
    shape: tuple[int, int]

    def __call__(self, data: Any, out: NDArray[Any] | None = None) -> Any:
        """As `photons.convert`."""
        lazy_or_labelled = hasattr(data, "dims") or hasattr(data, "dask")
        array = data if lazy_or_labelled and out is None else as_array(data)
        core_dtype(array.dtype)
        if array.shape[-2:] != self.shape or str(getattr(data, "dims", "x")[-1]).lower() == "y":
            raise CalibrationError(
                f"the maps have shape {self.shape}, but the data have {array.shape}, which must end in (Y, "
                "X). For a cropped region, crop the maps alike: maps[top:bottom, left:right]"
            )
        kind = np.float64 if array.dtype.itemsize > 4 else np.float32
        if out is None and (lazy_or_labelled or hasattr(array, "filled")):
            return (array.astype(kind) - self.zero) * self.scale
        if out is None:
            out = np.empty(array.shape, kind)
        elif not (isinstance(out, np.ndarray) and out.dtype.kind == "f" and out.shape == array.shape):
            raise ValueError(f"out must be a writable floating-point array of shape {array.shape}")
        # Frame by frame, the second pass finds the first in the cache.
        for index in np.ndindex(array.shape[:-2]):
            np.subtract(array[index], self.zero, out=out[index], dtype=kind)
            out[index] *= self.scale
        return out


class Flattener:
    """Keeps the last few conversions, since a loop asks for the same one for every frame."""

    def __init__(
        self,
        offset: Map | None,
        offset_error: Map | None,
        variance: Map | None,
        response: Map | None,
        shape: tuple[int, int],
    ) -> None:
        self._offset, self._offset_error, self._variance, self._shape = offset, offset_error, variance, shape
        self.response: Any = np.float32(1) if response is None else response
        self.detected = functools.lru_cache(2)(self._detected)
        self.effective = functools.lru_cache(2)(self._effective)

    @functools.cached_property
    def offset(self) -> float | None:
        """The mean over the pixels, in ADU."""
        return None if self._offset is None else float(np.nanmean(self._offset, dtype=float))

    @functools.cached_property
    def variance(self) -> float:
        """Likewise, in ADU². A few wild pixels do not rule it, as a calibration leaves those out."""
        if self._variance is None:
            return 0.0
        limit = WILD_RATIO * np.nanmedian(self._variance[::2, ::2]) or math.inf
        return float(np.nanmean(np.minimum(self._variance, limit), dtype=float))

    @functools.cached_property
    def excess_variance(self) -> Map:
        """Over that mean. A pixel that was not measured has none."""
        assert self._variance is not None
        return np.nan_to_num(self._variance - np.float32(self.variance))

    @functools.cached_property
    def offset_variance(self) -> Map:
        """The squared errors of the offsets."""
        assert self._offset_error is not None
        return np.nan_to_num(self._offset_error**2)

    @functools.cached_property
    def offset_pattern(self) -> float:
        """The offsets' variance, as far as it lies between neighbours and so passes for a frame's noise."""
        if self._offset is None or min(self._shape) < 2:
            return 0.0
        mixed = np.diff(np.diff(self._offset[: 2**9], axis=0), axis=1)
        return math.pi / 8 * float(np.nanmean(abs(mixed))) ** 2

    def _detected(self, offset: float, gain: float) -> Affine:
        """`offset` serves if there is no map of it."""
        zero = np.float32(offset) if self._offset is None else self._offset
        return Affine(zero, 1 / (np.float32(gain) * self.response), self._shape)

    def _effective(self, zero_noise_offset: float, gain: float) -> Affine:
        """A pixel's read variance counts as photons, so that its variance equals its mean, too."""
        own = np.float32(gain) * self.response
        offset = (
            np.float32(zero_noise_offset + self.variance / gain) if self._offset is None else self._offset
        )
        if self._variance is None:
            shift = 0 if self.offset is None else self.offset - zero_noise_offset
            return Affine(offset - np.float32(shift), 1 / own, self._shape)
        return Affine(offset - (self.excess_variance + np.float32(self.variance)) / own, 1 / own, self._shape)


class Maps(Protocol):
    """`PixelMaps`, as far as a calibration needs them. They hold a calibration in turn."""

    @property
    def _flattener(self) -> Flattener: ...

    def _mismatch(self, fit: Any) -> str: ...
