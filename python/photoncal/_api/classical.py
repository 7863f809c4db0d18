"""`calibrate_classical`: opens the two stacks and runs photon transfer."""

from contextlib import ExitStack
from dataclasses import replace

from numpy.typing import ArrayLike, DTypeLike

from photoncal._api.stacks import Frames, open_stack
from photoncal._api.warn import warn_if_unreliable
from photoncal._base.header import NO_HEADER
from photoncal._base.options import TOLERANCE, StrPath, check_options
from photoncal._io import Channel, Selection
from photoncal._methods.classical.transfer import calibrate_stacks
from photoncal._result.classical import ClassicalCalibration
from photoncal._running.channel import origin_of, with_header
from photoncal._running.settings import open_settings


def calibrate_classical(
    bright: Frames,
    dark: Frames,
    *,
    saturation: float | None = None,
    mask: ArrayLike | StrPath | None = None,
    channel: int | str | None = None,
    axes: str | None = None,
    dataset: str | None = None,
    threads: int | None = None,
    tolerance: float = TOLERANCE,
    shape: tuple[int, ...] | None = None,
    dtype: DTypeLike | None = None,
    mosaic: bool | None = None,
) -> ClassicalCalibration:
    """Gain, offset and read noise by photon transfer: each pixel's variance over time against its mean.

    Parameters
    ----------
    bright, dark : array (T, Y, X), iterable of frames, or path
        About 20 frames of a smooth, still gradient, and 20 without light in the same camera mode. Flats
        also serve, at one level or in pairs at a series of levels (EMVA 1288). Each stack is read once, the
        darks first, and need not fit in memory.
    saturation : float, optional
        A level in ADU that the fit must stay below. Saturation that shows in the curve is found without it.
    mask : array (Y, X) or path, optional
        True where pixels are to be used.
    channel : int or str, optional
        The channel of files that have several, by number or name.
    axes, dataset : str, optional
        For files that do not say: what their axes are, such as ``"YXT"``, and which array holds the frames.
    shape, dtype : optional
        The (Y, X) and the pixel type of files without a header.
    mosaic : bool, optional
        As in `calibrate_series`.
    threads : int, optional
        By default the available cores, up to 8. The result does not depend on it.
    tolerance : float
        As in `calibrate`.

    Returns
    -------
    ClassicalCalibration
        A `Calibration` with diagnostics and per-pixel maps. An unreliable one comes with a warning.

    Raises
    ------
    CalibrationError
        If there is no estimate: too few frames, unequal shapes, no light, or the stacks swapped.

    Examples
    --------
    >>> from photoncal.simulate import expose
    >>> rng = np.random.default_rng(0)
    >>> gradient = np.broadcast_to(np.linspace(0, 2000, 128), (20, 128, 128))
    >>> result = calibrate_classical(expose(gradient, rng, gain=2.0), expose(0 * gradient, rng, gain=2.0))
    >>> round(result.gain, 1), round(result.read_noise_electrons, 1), result.offset_map.shape
    (2.0, 2.0, (128, 128))
    """
    options = check_options(saturation=saturation, mask=mask, threads=threads, tolerance=tolerance)
    selection = Selection(
        channel=channel, axes=axes, dataset=dataset, shape=shape, dtype=dtype, mosaic=mosaic
    ).whole_unless_asked()
    with ExitStack() as files:
        settings = files.enter_context(open_settings(options, selection))
        options = settings.options
        bright_frames, bright_findings = open_stack(bright, "bright", selection, files)
        dark_frames, dark_findings = open_stack(dark, "dark", selection, files)
        header = NO_HEADER
        if isinstance(bright_frames, Channel):
            options, header = (
                with_header(settings.options_for(bright_frames), bright_frames),
                bright_frames.header,
            )
        result = calibrate_stacks(
            bright_frames, dark_frames, options, bright_findings + dark_findings, header
        )
        if isinstance(bright_frames, Channel):
            result = replace(result, _origin=origin_of(bright_frames))
    warn_if_unreliable(result)
    return result
