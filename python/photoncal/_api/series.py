"""`calibrate_series`."""

import os
import warnings
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from photoncal._base import CalibrationError, CalibrationWarning
from photoncal._base.findings import with_causes
from photoncal._base.options import TOLERANCE, Cutoff, StrPath, Tiles, check_options
from photoncal._io import Selection
from photoncal._result.series import Series
from photoncal._running.settings import open_settings
from photoncal._series.feed import open_recording
from photoncal._series.job import Job
from photoncal._series.resume.journal import CsvTarget


def calibrate_series(
    source: Any,
    *,
    csv: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    scheduler: Any = None,
    channel: int | str | None = None,
    position: int | str | None = None,
    z: int | None = None,
    frames: slice | None = None,
    region: tuple[slice, slice] | None = None,
    axes: str | None = None,
    dataset: str | None = None,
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
    shape: tuple[int, ...] | None = None,
    dtype: DTypeLike | None = None,
    mosaic: bool | None = None,
) -> Series:
    """Calibrate every frame of a time-lapse of any length, and find where the gain changed.

    Parameters
    ----------
    source : path, list of paths, array or iterator
        A file, a folder, a glob or a list of files; an array (T, Y, X), which may be a Dask array or read
        from disk on demand; or an iterator of frames, which may reuse its buffer.
    csv : path, optional
        Write the rows here as they come, and keep none in memory.
    resume : bool
        Complete the CSV of an interrupted job with the same source and options, if there is one.
    overwrite : bool
        Replace the CSV if it exists.
    progress : bool
        Show the rate and the time left on standard error.
    scheduler : str, distributed.Client or cluster, optional
        Let the workers of this Dask scheduler read and measure the frames. Without it a Dask array is
        computed on Dask's current scheduler, and anything else in this process.
    channel, position : int or str, optional
        One of them, by number from 0 or by name. By default all.
    z : int, optional
        One plane.
    frames : slice, optional
        Time points, such as ``slice(100, None, 10)``.
    region : (slice, slice), optional
        Rows and columns. It crops `mask` and `dark` too.
    axes : str, optional
        What the axes are, such as ``"TCYX"``, where the source does not say.
    dataset : str, optional
        The array in a file that holds several.
    shape, dtype : optional
        The (Y, X) and the pixel type of a file without a header.
    mosaic : bool, optional
        Take the four sites of a colour mosaic as four channels: "top left", "top right", "bottom left" and
        "bottom right". By default that is done if the header names a mosaic and `channel` is given.
    method, cutoff, tiles, cross, offset, read_noise, saturation, mask, dark, tolerance
        As in `calibrate`.
    threads : int, optional
        By default one for each core, up to eight; on Dask, one for each task.

    Returns
    -------
    Series
        If a channel's pooled calibration is not ``reliable``, a `CalibrationWarning` says why.

    Raises
    ------
    CalibrationError
        If no channel yields an estimate, a frame cannot be read, or the CSV belongs to another job.

    Examples
    --------
    >>> from photoncal.simulate import expose, scene
    >>> rng, light = np.random.default_rng(0), 1000 * scene("cells", 256)
    >>> series = calibrate_series(expose(light, rng, gain=2.0) for _ in range(12))
    >>> [(s.first, s.last, round(s.calibration.gain, 1)) for s in series.stretches]
    [(0, 11, 2.0)]
    """
    options = check_options(
        method, cutoff, tiles, cross, offset, read_noise, saturation, mask, dark, threads, tolerance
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
    ).whole_unless_asked()
    if csv is None and (resume or overwrite):
        raise ValueError("resume and overwrite apply only with csv")
    target = None if csv is None else CsvTarget(Path(csv), resume, overwrite)
    with open_settings(options, selection) as settings, open_recording(source, selection) as recording:
        series = Job(
            recording=recording,
            selection=selection,
            options=[settings.options_for(feed.channel, feed.shape) for feed in recording.feeds],
            worker_threads=1 if threads is None else options.threads,
            target=target,
            scheduler=scheduler,
            progress=progress,
            other_inputs=settings.files,
        ).run()
    _raise_or_warn(series, named=bool(recording.files))
    return series


def _raise_or_warn(series: Series, *, named: bool) -> None:
    results = series._results
    if all(result.calibration is None for result in results):
        raise CalibrationError(f"{results[0].file}: {results[0].failure}" if named else results[0].failure)
    for result in results:
        subject = "This series" if len(results) == 1 else f"Channel {result.channel!r}"
        if result.calibration is None:
            warnings.warn(f"{subject} has no result: {result.failure}", CalibrationWarning, stacklevel=3)
        elif not result.calibration.reliable:
            message = with_causes(
                f"{subject} has no reliable pooled calibration", result.calibration.findings
            )
            warnings.warn(message, CalibrationWarning, stacklevel=3)
