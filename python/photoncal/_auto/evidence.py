"""What the default method hands to a picture."""

import math

import numpy as np
from numpy.typing import NDArray

from photoncal._auto import cells
from photoncal._auto.fit import Estimate
from photoncal._auto.regression import as_points, weights
from photoncal._auto.summary import (
    COUNT,
    FLOORED_KIND,
    KIND,
    MEAN,
    PATCH_SIDE,
    PEAK,
    POWER,
    Fate,
    PatchSummary,
)
from photoncal._evidence import Curve, Evidence, Preview, Spectrum
from photoncal._pixels import Pixels

# Pixels along the longer side of a preview: enough to recognise the sample, and copied in microseconds.
PREVIEW_SIDE = 256


def thin_out(frame: Pixels) -> Pixels:
    stride = _stride(frame.shape)
    return frame[::stride, ::stride].copy()


def gather(
    summary: PatchSummary,
    estimate: Estimate,
    overlap: float,
    thinned: Pixels | None,
    shape: tuple[int, int],
    step: int,
) -> Evidence:
    analysis, groups = estimate.analysis, summary.groups
    band = analysis.band
    used = (groups[:, PEAK] <= analysis.knee) & (estimate.floored_used | (groups[:, KIND] != FLOORED_KIND))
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
        pattern[used] = np.interp(groups[used, MEAN], means[order], fitted[order])
    curve = Curve(groups[:, MEAN], variance * points.unit**2, points.unit**2 / np.sqrt(weight), used, pattern)
    power = np.average(groups[used, POWER:], axis=0, weights=groups[used, COUNT])
    square = (cells.PER_AXIS, cells.PER_AXIS)
    spectrum = Spectrum(power.reshape(square), band.cells.reshape(square), cells.EDGES)
    if thinned is None:
        return Evidence(curve, spectrum)
    kept = (summary.layout == Fate.KEPT) | (estimate.floored_used & (summary.layout == Fate.FLOORED))
    nearest = np.ix_(*(_nearest_patch(side, _stride(shape), step) for side in shape))
    image = thinned.astype(np.float64)
    return Evidence(curve, spectrum, Preview(image, kept[nearest] & ~(image > analysis.knee), shape))


def _stride(shape: tuple[int, ...]) -> int:
    return math.ceil(max(shape) / PREVIEW_SIDE)


def _nearest_patch(side: int, stride: int, step: int) -> NDArray[np.intp]:
    last, slack = divmod(side - PATCH_SIDE, step)
    first_centre = slack // 2 + PATCH_SIDE // 2
    return np.clip((np.arange(0, side, stride) - first_centre + step // 2) // step, 0, last)
