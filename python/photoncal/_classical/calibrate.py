"""`calibrate_classical`: opens the two stacks and runs photon transfer."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from photoncal._api import warn_if_unreliable
from photoncal._classical.result import ClassicalCalibration
from photoncal._classical.stack import read_stack
from photoncal._classical.transfer import photon_transfer
from photoncal._errors import CalibrationError
from photoncal._findings import Finding
from photoncal._io import Selection, open_source
from photoncal._options import check_options

if TYPE_CHECKING:
    from photoncal._storage import StrPath

    Frames = ArrayLike | Iterable[ArrayLike] | StrPath


def calibrate_classical(
    bright: "Frames",
    dark: "Frames",
    *,
    saturation: float | None = None,
    mask: ArrayLike | None = None,
    channel: int | str | None = None,
    axes: str | None = None,
    dataset: str | None = None,
    threads: int | None = None,
) -> ClassicalCalibration:
    """Gain, offset and read noise by photon transfer: each pixel's variance over time against its mean.

    Parameters
    ----------
    bright, dark : array (T, Y, X), iterable of frames, or path
        About 20 frames of a smooth, still gradient, and 20 without light in the same camera mode. Each is
        read once, the darks first, and need not fit in memory.
    saturation : float, optional
        A level in ADU that the fit must stay below. Saturation that shows in the curve is found without it.
    mask : array (Y, X), optional
        True where pixels are to be used.
    channel : int or str, optional
        The channel of files that have several, by number or name.
    axes, dataset : str, optional
        For files that do not say: what their axes are, such as ``"YXT"``, and which array holds the frames.
    threads : int, optional
        By default the available cores, up to 8. The result does not depend on it.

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
    >>> result = photoncal.calibrate_classical("gradient.tif", "dark.tif")  # doctest: +SKIP
    >>> result.gain, result.read_noise_electrons, result.offset_map.shape  # doctest: +SKIP
    """
    selection = Selection(channel=channel, axes=axes, dataset=dataset)
    with ExitStack() as files:
        bright_frames, bright_findings = _open(bright, "bright", selection, files)
        dark_frames, dark_findings = _open(dark, "dark", selection, files)
        result = calibrate_frames(
            bright_frames,
            dark_frames,
            findings=bright_findings + dark_findings,
            saturation=saturation,
            mask=mask,
            threads=threads,
        )
    warn_if_unreliable(result)
    return result


def calibrate_frames(
    bright: Iterable[ArrayLike],
    dark: Iterable[ArrayLike],
    *,
    findings: tuple[Finding, ...],
    saturation: float | None,
    mask: ArrayLike | None,
    threads: int | None,
) -> ClassicalCalibration:
    """The same from open stacks, without the warning. `findings` are the readers'."""
    options = check_options(saturation=saturation, mask=mask, threads=threads)
    saturation, usable, threads = options.saturation, options.mask, options.threads
    darks = read_stack(dark, dark=None, mask=usable, threads=threads)
    brights = read_stack(bright, dark=darks, mask=usable, threads=threads)
    if usable is not None:
        brights.moments[0, ~usable] = np.nan
    # Infinite pixels are left out by their labels, after arithmetic on them that means nothing.
    with np.errstate(invalid="ignore"):
        result = photon_transfer(brights, darks, saturation=saturation, threads=threads)
    darks.moments[0] += darks.pedestal
    return replace(result, findings=tuple(dict.fromkeys(findings)) + result.findings)


def _open(
    source: Any, kind: str, selection: Selection, files: ExitStack
) -> tuple[Iterable[ArrayLike], tuple[Finding, ...]]:
    """Frames that stay intact once yielded, and what their reader noticed."""
    listed = isinstance(source, list | tuple) and len(source) > 0
    named = isinstance(source[0] if listed else source, str | os.PathLike)
    if not named and (selection.axes or selection.dataset):
        raise ValueError(f"axes and dataset apply to files; give the {kind} frames as (T, Y, X) or as a path")
    if not named and not hasattr(source, "shape"):
        if not isinstance(source, Iterable):
            raise CalibrationError(
                f"{kind} must be a stack, an iterable of frames or a path, not {source!r:.60}"
            )
        return (source if listed else _copies(source)), ()
    if not named and len(source.shape) not in (2, 3):
        raise CalibrationError(f"the {kind} frames must have the axes (T, Y, X), not shape {source.shape}")
    if isinstance(source, np.ndarray):
        return (source if source.ndim == 3 else [source]), ()
    opened = files.enter_context(open_source(source, selection if named else Selection()))
    if len(opened.channels) > 1:
        names = ", ".join(repr(each.name) for each in opened.channels)
        raise CalibrationError(f"{opened.name} has the channels {names}; choose one with channel=")
    return opened.channels[0], opened.channels[0].findings


def _copies(frames: Iterable[ArrayLike]) -> Iterator[ArrayLike]:
    """A camera's iterator may fill the same buffer again."""
    return (np.array(frame, subok=True) for frame in frames)
