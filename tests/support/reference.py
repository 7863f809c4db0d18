"""The published method written out literally in float64, on NumPy's FFT: the oracle for the core."""

import math
from itertools import pairwise

import numpy as np

# Bins lie on the cut-off, and Python's hypot, unlike NumPy's, rounds alike on every system.
hypot = np.vectorize(math.hypot, [float])


def noise_variance(image, cutoff=0.8, cross=True):
    """Mean power beyond `cutoff` of the image mirrored 2 x 2."""
    image = np.asarray(image, float)
    height, width = image.shape
    mirrored = np.block([[image, image[:, ::-1]], [image[::-1], image[::-1, ::-1]]])
    power = np.abs(np.fft.fft2(mirrored)) ** 2 / mirrored.size
    row, column = (np.minimum(np.arange(2 * n), 2 * n - np.arange(2 * n)) for n in image.shape)
    row = row[:, None]
    if np.ndim(cutoff):
        mask = np.hypot(row / height / cutoff[0], column / width / cutoff[1]) > 1
    else:
        mask = (
            hypot(np.arange(height + 1)[:, None] / height, np.arange(width + 1) / width)[row, column] > cutoff
        )
    mask &= (row < height) & (column < width)  # mirroring leaves the Nyquist lines empty
    if cross:
        mask &= (row > 1) & (column > 1)
    return power[mask].mean()


def calibrate(image, cutoff=0.8, tiles=3, cross=True):
    """Return (gain, zero_noise_offset)."""
    image = np.asarray(image, float)
    counts = np.broadcast_to(tiles, 2)
    ys, xs = (np.arange(count + 1) * n // count for n, count in zip(image.shape, counts, strict=True))
    parts = [image[a:b, c:d] for a, b in pairwise(ys) for c, d in pairwise(xs)]
    mean = np.array([part.mean() for part in parts])
    variance = np.array([noise_variance(part, cutoff, cross) for part in parts])
    pixels = np.array([part.size for part in parts])
    model = variance
    for _ in range(5):
        slope, intercept = np.polyfit(mean, variance, 1, w=np.sqrt(pixels) / model)
        model = np.maximum(slope * mean + intercept, variance.min() / 2)
    gain = (noise_variance(image, cutoff, cross) - intercept) / image.mean()
    return gain, -intercept / gain
