"""The one-call functions."""

import functools
import operator

import numpy as np
from numpy.typing import ArrayLike

from photoncal._calibration import Calibration
from photoncal._options import Cutoff, Tiles, check_options
from photoncal._pixels import as_frame


def calibrate(
    data: ArrayLike,
    *,
    method: str = "paper",
    cutoff: Cutoff | None = None,
    tiles: Tiles = 3,
    cross: bool = True,
    offset: float | None = None,
    read_noise: float | None = None,
    saturation: float | None = None,
    mask: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    threads: int | None = None,
) -> Calibration:
    """Gain and offset from an image (Y, X) or a stack (T, Y, X)."""
    from photoncal._paper import PaperMethod

    options = check_options(
        method=method,
        cutoff=cutoff,
        tiles=tiles,
        cross=cross,
        offset=offset,
        read_noise=read_noise,
        saturation=saturation,
        mask=mask,
        dark=dark,
        threads=threads,
    )
    array = np.asanyarray(data)
    frames = [as_frame(frame) for frame in (array if array.ndim == 3 else [array])]
    estimator = PaperMethod(frames[0].shape, options)
    return estimator.fit(functools.reduce(operator.add, map(estimator.summarise, frames)))
