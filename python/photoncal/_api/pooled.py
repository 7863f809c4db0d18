"""`calibrate_pooled`."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from photoncal._api.warn import warn_if_unreliable
from photoncal._base import CalibrationError, CalibrationWarning
from photoncal._base.mode import Mode
from photoncal._base.options import TOLERANCE, Cutoff, StrPath, check_options
from photoncal._base.pixels import is_plain
from photoncal._io import Selection, open_source
from photoncal._io.folder import each_file
from photoncal._io.modes import mode_of
from photoncal._io.scene import reading
from photoncal._result.calibration import Calibration
from photoncal._result.entries import channel_title
from photoncal._running.images import Image, ImagePool, of_channel, of_stack, open_spool
from photoncal._running.settings import Settings, open_settings


def calibrate_pooled(
    images: Iterable[ArrayLike | StrPath] | StrPath,
    *,
    cutoff: Cutoff | None = None,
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
    """One calibration from many images of one detector in one mode, whatever they show.

    Parameters
    ----------
    images : iterable of arrays or paths, or a path
        Images (Y, X), stacks (T, Y, X) and files, of any sizes. A folder or a glob stands for its files. They
        are read once, one at a time, so a generator serves too.
    cutoff, offset, read_noise, saturation, mask, dark, threads, tolerance
        As in `calibrate`. Dark frames may be of any size.
    channel, position, z, frames, region, axes, dataset, shape, dtype, mosaic
        Which part of each to use and how to read it, as in `calibrate_series`. Without `channel`, a file's
        channels are all used if its header says that they share a camera mode.

    Returns
    -------
    Calibration
        Its findings name any image that was left out, and a `CalibrationWarning` any that disagrees.

    Raises
    ------
    CalibrationError
        If no image can be used, or their headers show different detectors or modes.

    Examples
    --------
    >>> from photoncal.simulate import expose
    >>> rng = np.random.default_rng(0)
    >>> flats = [expose(np.full((128, 128), light), rng, gain=2.0) for light in (20, 50, 200, 800)]
    >>> result = calibrate_pooled(flats)
    >>> round(result.gain, 1), result.reliable
    (2.0, True)
    """
    options = check_options(
        cutoff=cutoff,
        offset=offset,
        read_noise=read_noise,
        saturation=saturation,
        mask=mask,
        dark=dark,
        threads=threads,
        tolerance=tolerance,
    )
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
    if isinstance(images, str | os.PathLike):
        images = [images]
    if not isinstance(images, Iterable) or getattr(images, "ndim", 3) < 3:
        raise CalibrationError("images is a list of images, stacks or files; for one image, use calibrate")
    with open_settings(options, selection) as settings, open_spool() as spool:
        pool = ImagePool(spool)
        modes: dict[Mode, str] = {}
        for number, item in enumerate(images):
            for image in _read(item, f"images[{number}]", settings, selection):
                _check_mode(image, modes)
                pool.add(image)
        result = pool.fit().calibration
    for finding in result.findings:
        if finding.code == "images_disagree":
            warnings.warn(finding.message, CalibrationWarning, stacklevel=2)
    warn_if_unreliable(result)
    return result


def _read(item: Any, name: str, settings: Settings, selection: Selection) -> Iterator[Image]:
    if is_plain(item) and selection == Selection():
        yield of_stack(name, item, settings)
        return
    is_file = isinstance(item, str | os.PathLike)
    with reading(os.fspath(item)) if is_file else nullcontext():
        parts = each_file(os.fspath(item), selection, settings.files) if is_file else [item]
    for part in parts:
        with open_source(part, selection.whole_unless_asked()) as source:
            if len({mode_of(channel).channel for channel in source.channels}) > 1:
                source.only_channel()  # which refuses them
            for channel in source.channels:
                only = len(source.channels) == 1
                title = channel_title(source.name if source.files else name, channel.name, only=only)
                yield of_channel(title, channel, settings)


def _check_mode(image: Image, modes: dict[Mode, str]) -> None:
    """`modes` has the first image of each so far."""
    if image.mode not in modes:
        for mode, first in modes.items():
            if conflicts := image.mode.conflicts(mode):
                raise CalibrationError(
                    f"{image.name} has {', and '.join(conflicts)} as in {first}. Pool each detector and mode "
                    "by itself, or let photoncal calibrate --pool sort them"
                )
        modes[image.mode] = image.name
