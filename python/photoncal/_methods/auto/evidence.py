"""What the default method hands to a picture."""

import math

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Pixels
from photoncal._core import PATCH_SIDE, LineFit, PatchStatus, PatchSummary, Points, copy_frame
from photoncal._methods.auto import cells
from photoncal._methods.auto.dark import DarkLevel
from photoncal._methods.auto.diagnosis import has_pattern, shares_left_out
from photoncal._methods.auto.fit import estimate
from photoncal._result.evidence import Curve, Evidence, Preview, Spectrum

# Pixels along the longer side of a preview: enough to recognise the sample, and copied in microseconds.
PREVIEW_SIDE = 256


def thin_out(frame: Pixels, threads: int) -> Pixels:
    stride = _stride(frame.shape)
    thinned = frame[::stride, ::stride]
    copy_frame(thinned, copy := np.empty(thinned.shape, frame.dtype), threads)
    return copy


def gather_evidence(
    summary: PatchSummary,
    cutoff: tuple[float, float] | None,
    dark: DarkLevel,
    thinned: Pixels | None,
    shape: tuple[int, int],
) -> Evidence:
    """It fits the summary again, so that a result need keep nothing else."""
    measured = estimate(summary, cells.geometry(shape[0]), cutoff, dark).measured
    groups, fitted, band = summary.groups, measured.points, measured.band
    used = groups["peak"] <= measured.knee
    points = Points(summary, fitted.geometry)
    line = LineFit(points, band.weights, points.power @ band.weights, measured.curve.slope)
    order = fitted.mean.argsort()
    pattern = used * np.interp(points.mean, fitted.mean[order], measured.curve.pattern_variance[order])
    pattern *= has_pattern(measured.curve)
    square = points.unit**2
    curve = Curve(
        groups["mean"],
        (line.variance - band.dark_excess) * square,
        np.sqrt(line.chance) * square,
        used,
        pattern * square,
    )
    power = np.average(groups["power"][used], axis=0, weights=groups["count"][used])
    grid = (cells.PER_AXIS, cells.PER_AXIS)
    spectrum = Spectrum(power.reshape(grid), band.members.reshape(grid), cells.EDGES)
    if thinned is None:
        return Evidence(curve, spectrum)
    kept = np.isin(summary.statuses, (PatchStatus.KEPT, PatchStatus.FLOORED))
    rows, columns = (
        _nearest_patch(side, _stride(shape), step) for side, step in zip(shape, summary.steps, strict=True)
    )
    image = thinned.astype(np.float64)
    full = np.nonzero(image > measured.knee)
    kept[rows[full[0]], columns[full[1]]] = False
    left_out = sum(shares_left_out(summary, measured).values())
    return Evidence(curve, spectrum, Preview(image, kept[np.ix_(rows, columns)], shape, left_out))


def _stride(shape: tuple[int, ...]) -> int:
    return math.ceil(max(shape) / PREVIEW_SIDE)


def _nearest_patch(side: int, stride: int, step: int) -> NDArray[np.intp]:
    last, slack = divmod(max(side - PATCH_SIDE, 0), step)
    first_centre = slack // 2 + PATCH_SIDE // 2
    return np.clip((np.arange(0, side, stride) - first_centre + step // 2) // step, 0, last)
