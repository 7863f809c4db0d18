"""The authors' MATLAB function, under its own names."""

from numpy.typing import ArrayLike

from photoncal._api.warn import warn_if_unreliable
from photoncal._base.options import check_options
from photoncal._running.stack import calibrate_stack


def pcfo(
    image: ArrayLike,
    k_thres: float = 0.9,
    RNStd: float = 0,
    AvoidCross: bool = True,
    doPlot: bool = False,
    Tiles: int | tuple[int, int] = (3, 3),
) -> tuple[float, float]:
    """Gain and offset by the published method, called like the authors' MATLAB function.

    That function smooths its mask and leaves out a wider cross than the paper does, so its numbers are
    close to these but not identical. New code should use `calibrate`, which also gives errors and findings.

    Parameters
    ----------
    image : array_like
        (Y, X), in ADU.
    k_thres : float
        The cut-off, as a fraction of Nyquist.
    RNStd : float
        The read noise, as a standard deviation in ADU.
    AvoidCross : bool
        Leave out the frequencies along the axes.
    doPlot : bool
        Show the fit in a Matplotlib window.
    Tiles : int or (int, int)
        The number of tiles along (y, x).

    Returns
    -------
    gain : float
        ADU per effective photon.
    offset : float
        ``zero_noise_offset + RNStd**2 / gain``, in ADU.
    """
    # With no read noise, the offset is by definition the zero-noise one, and the data cannot contradict it.
    options = check_options("paper", k_thres, Tiles, AvoidCross, read_noise=RNStd or None)
    result = calibrate_stack(image, options)
    warn_if_unreliable(result)
    if doPlot:
        result.plot().show()
    return result.gain, result.zero_noise_offset + RNStd**2 / result.gain
