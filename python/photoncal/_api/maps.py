"""`pixel_maps`."""

import warnings
from contextlib import ExitStack

from numpy.typing import DTypeLike

from photoncal._api.stacks import Frames, open_stack
from photoncal._base import CalibrationWarning
from photoncal._base.findings import with_causes
from photoncal._base.options import TOLERANCE, check_options
from photoncal._io import Selection
from photoncal._result.maps import PixelMaps
from photoncal._running.maps import Stack, check_kinds, make_maps


def pixel_maps(
    *,
    dark: Frames | None = None,
    flat: Frames | None = None,
    movie: Frames | None = None,
    offset: float | None = None,
    read_noise: float | None = None,
    threads: int | None = None,
    tolerance: float = TOLERANCE,
    channel: int | str | None = None,
    axes: str | None = None,
    dataset: str | None = None,
    shape: tuple[int, ...] | None = None,
    dtype: DTypeLike | None = None,
) -> PixelMaps:
    """Map each pixel's offset, read variance and gain, as sCMOS cameras need.

    Parameters
    ----------
    dark : array (T, Y, X), iterable of frames, or path, optional
        Frames without light, best 1,000 or more. They give the offsets and the variances. Each stack is read
        once, and need not fit in memory.
    flat : likewise, optional
        A few hundred frames of smooth, steady light. With the darks, they give the gains.
    movie : likewise, optional
        An experiment's own frames, best a few thousand. Alone, they give only the variances.
    offset, read_noise : float, optional
        In ADU, for a movie alone. Without either, its variances count from the quietest pixels.
    threads, tolerance, channel, axes, dataset, shape, dtype
        As in `calibrate_classical`.

    Returns
    -------
    PixelMaps
        Maps that are not known are None. If the maps are not reliable, a `CalibrationWarning` says why.

    Raises
    ------
    CalibrationError
        If there are too few frames, the darks hold light, the flats are not flat, or the shapes differ.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> offsets = rng.normal(100, 2, (64, 64))
    >>> maps = pixel_maps(dark=rng.normal(offsets, 3, (400, 64, 64)))
    >>> round(float(np.std(maps.offset - offsets)), 2), maps.gain is None
    (0.15, True)
    """
    options = check_options(offset=offset, read_noise=read_noise, threads=threads, tolerance=tolerance)
    selection = Selection(channel=channel, axes=axes, dataset=dataset, shape=shape, dtype=dtype, mosaic=False)
    sources = {"dark": dark, "flat": flat, "movie": movie}
    given = {kind: source for kind, source in sources.items() if source is not None}
    check_kinds(given, options)
    with ExitStack() as files:
        stacks = {
            kind: Stack.of(open_stack(source, kind, selection, files)[0], options, files)
            for kind, source in given.items()
        }
        maps = make_maps(stacks, options)
    if not maps.reliable:
        warnings.warn(
            with_causes("These maps are not reliable", maps.findings), CalibrationWarning, stacklevel=2
        )
    for finding in maps.findings:
        if finding.code == "maybe_lit":
            warnings.warn(finding.message, CalibrationWarning, stacklevel=2)
    return maps
