"""The one-call functions."""

import warnings
from typing import cast

from numpy.typing import ArrayLike

from photoncal._calibration import Calibration
from photoncal._errors import CalibrationWarning
from photoncal._estimators import Published, cached_estimator
from photoncal._options import PAPER_CUTOFF, Cutoff, Tiles, check_options
from photoncal._pixels import as_frame, as_stack, core_dtype
from photoncal._running.stack import calibrate_stack


def calibrate(
    data: ArrayLike,
    *,
    method: str = "auto",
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
    """Measure gain and offset from an image or a stack.

    Parameters
    ----------
    data : array_like, (Y, X) or (T, Y, X)
        Raw values of one detector, in ADU.
    method : {"auto", "paper"}
        The default, or the method exactly as published.
    cutoff : float or (float, float), optional
        The frequency beyond which there is only noise, as a fraction of Nyquist up to √2, or one for (y, x).
        By default it is chosen from the data, or is 0.8 for the published method.
    tiles : int or (int, int)
        Published method only: tiles along each axis.
    cross : bool
        Published method only: leave out the frequencies along the axes.
    offset, read_noise : float, optional
        In ADU, if known. Either gives the other, and with both an evenly lit image is enough.
    saturation : float, optional
        Default method only: leave out regions with pixels at or above this many ADU.
    mask : array_like, (Y, X), optional
        Default method only: true where pixels are to be used.
    dark : array_like, (Y, X) or (T, Y, X), optional
        Default method only: frames taken without light, which give offset and read noise.
    threads : int, optional
        By default one for each core, up to eight. The result does not depend on it.

    Returns
    -------
    Calibration
        If it is not ``reliable``, a `CalibrationWarning` says why.

    Raises
    ------
    CalibrationError
        If the data yield no estimate at all.

    Examples
    --------
    >>> result = calibrate(image)
    >>> photons = result.to_photons(image)
    """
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
    stack = as_stack(data)
    count, height, width = stack.shape
    estimator = cached_estimator((height, width), core_dtype(stack.dtype), options)
    if count == 1:
        frame = as_frame(stack[0])
        result = estimator.fit(estimator.summarise(frame), example=frame)
    else:
        result = calibrate_stack(estimator, (as_frame(stack[index]) for index in range(count)))
    warn_if_unreliable(result)
    return result


def noise_variance(image: ArrayLike, *, cutoff: Cutoff = PAPER_CUTOFF, cross: bool = True) -> float:
    """The published measure of noise: the mean spectral power beyond the cut-off.

    Parameters
    ----------
    image : array_like, (Y, X)
        In ADU.
    cutoff, cross
        As in `calibrate`.

    Returns
    -------
    float
        The noise variance in ADU², averaged over the image.
    """
    options = check_options(method="paper", cutoff=cutoff, tiles=1, cross=cross)
    frame = as_frame(image)
    estimator = cached_estimator((frame.shape[0], frame.shape[1]), frame.dtype, options)
    return cast(Published, estimator).method.noise_variance(frame)


def warn_if_unreliable(result: Calibration) -> None:
    """For one-call functions: the warning points at their caller."""
    if not result.reliable:
        reasons = " ".join(finding.message for finding in result.findings if finding.serious)
        warnings.warn(f"This calibration is not reliable. {reasons}", CalibrationWarning, stacklevel=3)
