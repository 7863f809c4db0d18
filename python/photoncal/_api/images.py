"""`calibrate` and `noise_variance`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from numpy.typing import ArrayLike, DTypeLike

from photoncal._api.warn import warn_if_unreliable
from photoncal._base.options import PAPER_CUTOFF, TOLERANCE, Cutoff, StrPath, Tiles, check_options
from photoncal._base.pixels import as_frame, is_plain
from photoncal._methods.factory import cached_method
from photoncal._result.calibration import Calibration
from photoncal._running.stack import calibrate_stack

if TYPE_CHECKING:
    from photoncal._methods.paper.method import PaperMethod


def calibrate(
    data: ArrayLike | StrPath | Sequence[StrPath],
    *,
    method: str = "auto",
    cutoff: Cutoff | None = None,
    tiles: Tiles = 3,
    cross: bool = True,
    offset: float | None = None,
    read_noise: float | None = None,
    saturation: float | None = None,
    mask: ArrayLike | StrPath | None = None,
    dark: ArrayLike | StrPath | None = None,
    threads: int | None = None,
    tolerance: float = TOLERANCE,
    channel: int | str | None = None,
    position: int | str | None = None,
    z: int | None = None,
    frames: slice | None = None,
    region: tuple[slice, slice] | None = None,
    axes: str | None = None,
    dataset: str | None = None,
    shape: tuple[int, ...] | None = None,
    dtype: DTypeLike | None = None,
    mosaic: bool | None = None,
) -> Calibration:
    """Measure gain and offset from an image, a stack or a file.

    Parameters
    ----------
    data : array_like or path
        Raw values of one detector in ADU: (Y, X) or (T, Y, X), with any further axes of length one; or an
        xarray, whose dimensions are read by name. Or a file, a folder, a glob or a list of files, of which a
        very long one is sampled.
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
    mask : array_like (Y, X) or path, optional
        Default method only: true where pixels are to be used.
    dark : array_like or path, optional
        Default method only: frames taken without light, which give offset and read noise.
    threads : int, optional
        By default one for each core, up to eight. The result does not depend on it.
    tolerance : float
        The largest relative error of a `reliable` gain. It excuses no broken assumption.
    channel : int or str, optional
        By number from 0, or by name. It is needed if there are several, since each has its own gain.
    position, z, frames, region, axes, dataset, shape, dtype, mosaic
        Which part to use and how to read it, as in `calibrate_series`.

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
    >>> from photoncal.simulate import expose, scene
    >>> image = expose(1000 * scene("cells"), np.random.default_rng(0), gain=2.0)
    >>> result = calibrate(image)
    >>> round(result.gain, 1), result.reliable
    (2.0, True)
    >>> photons = result.to_photons(image)
    """
    options = check_options(
        method, cutoff, tiles, cross, offset, read_noise, saturation, mask, dark, threads, tolerance
    )
    part = (channel, position, z, frames, region, axes, dataset, shape, dtype, mosaic)
    if not options.unread and is_plain(data) and all(each is None for each in part):
        result = calibrate_stack(cast("ArrayLike", data), options)
    else:
        # On first use, to keep `import photoncal` quick.
        from photoncal._io import Selection
        from photoncal._running.channel import calibrate_source

        selection = Selection(
            channel=channel,
            position=position,
            z=z,
            frames=frames,
            region=region,
            axes=axes,
            dataset=dataset,
            shape=shape,
            dtype=dtype,
            mosaic=mosaic,
        )
        result = calibrate_source(data, selection, options)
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
    method = cached_method((frame.shape[0], frame.shape[1]), options)
    return cast("PaperMethod", method).noise_variance(frame)
