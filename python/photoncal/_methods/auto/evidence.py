"""What the default method hands to a picture."""

import math

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Pixels
from photoncal._core import PATCH_SIDE, PatchStatus, PatchSummary
from photoncal._methods.auto import cells
from photoncal._methods.auto.diagnosis import has_pattern, shares_left_out
from photoncal._methods.auto.model import Measurement
from photoncal._methods.auto.points import Points, fit_line
from photoncal._result.evidence import Curve, Evidence, Preview, Spectrum

# Pixels along the longer side of a preview: enough to recognise the sample, and copied in microseconds.
PREVIEW_SIDE = 256


def thin_out(frame: Pixels) -> Pixels:
    stride = _stride(frame.shape)
    # Whole rows are copied several times faster than every other pixel.
    return frame[::2].copy()[:, ::2] if stride == 2 else frame[::stride, ::stride].copy()


def gather_evidence(
    summary: PatchSummary, measured: Measurement, thinned: Pixels | None, shape: tuple[int, int], step: int
) -> Evidence:
    groups, fitted, band = summary.groups, measured.points, measured.band
    used = groups["peak"] <= measured.knee
    points = Points.of(summary, fitted.geometry)
    line = fit_line(points, band.weights, points.power @ band.weights, measured.curve.slope)
    order = fitted.mean.argsort()
    pattern = used * np.interp(points.mean, fitted.mean[order], measured.curve.pattern_variance[order])
    pattern *= has_pattern(measured.curve)
    square = points.unit**2
    curve = Curve(
        groups["mean"], line.variance * square, np.sqrt(line.chance) * square, used, pattern * square
    )
    power = np.average(groups["power"][used], axis=0, weights=groups["count"][used])
    grid = (cells.PER_AXIS, cells.PER_AXIS)
    spectrum = Spectrum(power.reshape(grid), band.members.reshape(grid), cells.EDGES)
    if thinned is None:
        return Evidence(curve, spectrum)
    kept = np.isin(summary.statuses, (PatchStatus.KEPT, PatchStatus.FLOORED))
    rows, columns = (_nearest_patch(side, _stride(shape), step) for side in shape)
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
