"""What the default method hands to a picture."""

import math

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Pixels
from photoncal._core import PATCH_SIDE, GroupKind, PatchStatus
from photoncal._methods.auto import cells
from photoncal._methods.auto.fit import AutoFit
from photoncal._methods.auto.regression import as_points, weights
from photoncal._methods.auto.summary import PatchSummary
from photoncal._result.evidence import Curve, Evidence, Preview, Spectrum

# Pixels along the longer side of a preview: enough to recognise the sample, and copied in microseconds.
PREVIEW_SIDE = 256


def thin_out(frame: Pixels) -> Pixels:
    stride = _stride(frame.shape)
    return frame[::stride, ::stride].copy()


def gather_evidence(
    summary: PatchSummary,
    estimate: AutoFit,
    overlap: float,
    thinned: Pixels | None,
    shape: tuple[int, int],
    step: int,
) -> Evidence:
    analysis, groups = estimate.analysis, summary.groups
    band = analysis.band
    used = (groups["peak"] <= analysis.knee) & (estimate.floored_used | (groups["kind"] != GroupKind.FLOORED))
    points = as_points(groups, overlap=overlap, differences=summary.differences)
    variance = points.power @ band.weights
    weight = weights(
        points, variance, variance, estimate.line.gain / points.unit, cells.scatter_of(band.weights)
    )
    pattern = np.zeros(len(groups))
    if len(analysis.fit.coefficients) > 2:
        fitted = analysis.fit.coefficients[2] * analysis.fit.design[2] * analysis.points.unit**2
        means = analysis.points.origin + analysis.points.mean * analysis.points.unit
        order = means.argsort()
        pattern[used] = np.interp(groups["mean"][used], means[order], fitted[order])
    curve = Curve(groups["mean"], variance * points.unit**2, points.unit**2 / np.sqrt(weight), used, pattern)
    power = np.average(groups["power"][used], axis=0, weights=groups["count"][used])
    square = (cells.PER_AXIS, cells.PER_AXIS)
    spectrum = Spectrum(power.reshape(square), band.cells.reshape(square), cells.EDGES)
    if thinned is None:
        return Evidence(curve, spectrum)
    kept = (summary.statuses == PatchStatus.KEPT) | (
        estimate.floored_used & (summary.statuses == PatchStatus.FLOORED)
    )
    nearest = np.ix_(*(_nearest_patch(side, _stride(shape), step) for side in shape))
    image = thinned.astype(np.float64)
    return Evidence(curve, spectrum, Preview(image, kept[nearest] & ~(image > analysis.knee), shape))


def _stride(shape: tuple[int, ...]) -> int:
    return math.ceil(max(shape) / PREVIEW_SIDE)


def _nearest_patch(side: int, stride: int, step: int) -> NDArray[np.intp]:
    last, slack = divmod(side - PATCH_SIDE, step)
    first_centre = slack // 2 + PATCH_SIDE // 2
    return np.clip((np.arange(0, side, stride) - first_centre + step // 2) // step, 0, last)
