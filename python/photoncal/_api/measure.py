"""`measure`."""

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike, DTypeLike

from photoncal._base import CalibrationError, CalibrationWarning
from photoncal._base.findings import with_causes
from photoncal._base.options import TOLERANCE, StrPath, check_no_estimate, check_options
from photoncal._io import Selection, open_source
from photoncal._measure.job import open_job
from photoncal._measure.request import Request, without_saturation
from photoncal._measure.sinks import InMemory, to_csv
from photoncal._result.calibration import Calibration
from photoncal._result.counts import as_array
from photoncal._result.maps import PixelMaps
from photoncal._result.measurement import Measurement, measurement_of
from photoncal._result.multiplication import stated
from photoncal._result.summary import Summary
from photoncal._running.settings import open_settings

Kind = TypeVar("Kind")


def measure(
    data: ArrayLike | StrPath | Sequence[StrPath],
    regions: ArrayLike | StrPath | None = None,
    *,
    calibration: Calibration | StrPath | Sequence[Calibration | StrPath] | None = None,
    background: ArrayLike | StrPath | None = None,
    ring: tuple[float, float] | None = None,
    radius: float | None = None,
    em_gain: float | None = None,
    excess_noise: float | None = None,
    csv: StrPath | None = None,
    progress: bool = False,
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
    maps: PixelMaps | StrPath | Sequence[PixelMaps | StrPath] | None = None,
) -> Measurement:
    """Count the photons in regions, with their errors, in every frame and channel.

    Parameters
    ----------
    data : array_like or path
        Raw values in ADU, as in `calibrate`, of any length and with any number of channels.
    regions : array_like or path, optional
        A label image or a mask, for one frame, for a volume or for each frame; ImageJ's ``.roi`` or
        ``RoiSet.zip``; or a CSV of spots, with the columns x, y and radius. By default the whole frame.
    calibration : Calibration or path, or one for each channel, optional
        It is checked against the pixels. By default they give their own, which follows changes of gain.
    background : optional
        By default ``"ring"``, around each region. Or the label or name of one of the regions; a mask or a
        file of other regions; or ``"none"``, which needs the offset and is the default for the whole frame.
    ring : (float, float), optional
        Its inner and outer distance from the region, in pixels; by default (2, 7).
    radius : float, optional
        In pixels, for all spots or points.
    em_gain, excess_noise : float, optional
        As in `Calibration.export`: F² is by default 2 with an EM gain, given or in the header, and else 1.
    csv : path, optional
        Write the rows here as they come, and keep none in memory.
    progress : bool
        Show the rate and the time left on standard error.
    offset, read_noise, saturation, mask, dark, threads, tolerance
        As in `calibrate`. `saturation` also marks the rows, while `mask` is only for the calibration.
    channel, position, z, frames, region, axes, dataset, shape, dtype, mosaic
        Which part to use and how to read it, as in `calibrate_series`.
    maps : PixelMaps or path, or one for each channel, optional
        Each pixel's own offset, read noise and response. Maps from dark frames also give the offset.

    Returns
    -------
    Measurement
        A structured array of rows. A `CalibrationWarning` says if a calibration is not reliable.

    Raises
    ------
    CalibrationError
        If the regions do not fit the data, or no channel yields a count.

    Examples
    --------
    >>> from photoncal.simulate import expose
    >>> y, x = np.mgrid[-128:128, -128:128]
    >>> light = 20 + 500 * np.exp(-(x**2 + y**2) / 800)  # a cell of 1.26 million photons
    >>> movie = expose(np.stack(10 * [light]), np.random.default_rng(0), gain=2.0)
    >>> found = measure(movie, np.hypot(x, y) < 80)
    >>> len(found), f"{found['photons'].mean():.1e}"
    (10, '1.3e+06')
    """
    options = check_options(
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
    request = Request(
        regions=regions,
        background=background,
        radius=radius,
        ring=ring,
        calibrations=_as_list("calibration", calibration, Calibration),
        maps=_as_list("maps", maps, PixelMaps),
        multiplication=stated(em_gain, excess_noise),
    )
    if request.calibrations:
        check_no_estimate(without_saturation(options))
    summaries, failures, memory = [], {}, InMemory()
    with (
        open_settings(options, selection) as settings,
        open_source(data, selection) as source,
        open_job(source, settings, request, progress=progress) as job,
        ExitStack() as stack,
    ):
        sink = memory if csv is None else stack.enter_context(to_csv(Path(csv), job.inputs))
        for each in job.source.channels:
            try:
                summaries.append(job.measure(each, [sink]))
            except CalibrationError as error:
                failures[each.name] = error
        if not summaries:
            raise next(iter(failures.values()))
        job.watch.check()
    for message in _warnings(summaries, failures):
        warnings.warn(message, CalibrationWarning, stacklevel=2)
    return measurement_of(
        as_array(memory.blocks, named=bool(job.regions.names), threads=options.threads), summaries
    )


def _as_list(name: str, given: Any, kind: type[Kind]) -> list[Kind | Path]:
    each = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(one, kind | str | os.PathLike) for one in each):
        raise ValueError(f"{name} is a {kind.__name__} or a path, or a list of them, not {given!r:.80}")
    return [one if isinstance(one, kind) else Path(one) for one in each]


def _warnings(summaries: list[Summary], failures: dict[str, CalibrationError]) -> list[str]:
    found = [f"Channel {name!r} has no counts: {error}" for name, error in failures.items()]
    for summary in summaries:
        of = f" of channel {summary.channel!r}" * (len(summaries) + len(failures) > 1)
        if not summary.reliable:
            found.append(with_causes(f"The calibration{of} is not reliable", summary.calibration.findings))
        found += [finding.message for finding in summary.findings if finding.code == "multiplication"]
    return found
