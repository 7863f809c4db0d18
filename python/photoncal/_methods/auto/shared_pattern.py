"""The pixels' differences in response, from the fine grain that different images of one sensor share."""

import math
from collections.abc import Sequence

import numpy as np

from photoncal._base import Floats, Pixels
from photoncal._methods.conclude import Line

# The corners of so many images, of this side, show a pattern well before it matters.
MAX_CORNERS, CORNER_SIDE = 24, 256
# Along both axes, this keeps white noise as it is and removes a well-sampled sample.
HIGH_PASS = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
LOW_PASS = np.full(len(HIGH_PASS), 1 / len(HIGH_PASS))
# Neighbours share that grain, which multiplies the variance of a sum of its products.
OVERLAP = float(np.square(np.correlate(HIGH_PASS, HIGH_PASS, "full")).sum()) ** 2
# Beyond so many standard deviations, a pixel is hot or the sample sharp.
MAX_SIGMAS = 5.0


def corner_of(frame: Pixels) -> Pixels:
    return np.array(frame[:CORNER_SIDE, :CORNER_SIDE], np.float32)


def shared_pattern(corners: Sequence[Pixels], line: Line) -> tuple[float, float]:
    """Its relative variance, and that estimate's error. It is zero for images from different pixels.

    Every product of two images' grain is regressed on 1, for the offsets, and on the product of their light.
    """
    sums, squares = np.zeros((2, 5, CORNER_SIDE, CORNER_SIDE))
    for corner in corners:
        with np.errstate(invalid="ignore", over="ignore"):
            grain, level = (_filtered(corner, kernel) / line.gain for kernel in (HIGH_PASS, LOW_PASS))
            light = np.maximum(level - line.zero_noise_offset / line.gain, 1)
            usable = grain**2 < MAX_SIGMAS**2 * light
            terms = np.where(usable, [grain / light, grain, 1 / light, np.ones_like(light), light], 0)
        sums[:, : len(light), : light.shape[1]] += terms
        squares[:, : len(light), : light.shape[1]] += terms**2
    of_offsets, of_light, first, mixed, second = (sums**2 - squares).sum(axis=(1, 2))
    determinant = first * second - mixed**2
    if not determinant > 1e-9 * first * second:
        return 0.0, math.inf
    variance = 2 * OVERLAP * first / determinant
    return float((first * of_light - mixed * of_offsets) / determinant), math.sqrt(variance)


def _filtered(image: Pixels, kernel: Floats) -> Floats:
    values = image.astype(np.float64)
    for _ in range(2):
        values = (np.lib.stride_tricks.sliding_window_view(values, len(kernel), axis=0) @ kernel).T
    return values
