"""Each pixel's read variance from an experiment's own movie, at the moments when nothing near it changed."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._core import QUIET_PLANES, add_quiet_pairs
from photoncal._methods.classical.stack import frames_in_batch
from photoncal._methods.maps.darks import too_few
from photoncal._result.calibration import Calibration
from photoncal._result.flattening import Map
from photoncal._result.maps import PixelMaps

# With fewer, even a pixel's whole variance is uncertain by over 20%.
MIN_MOVIE_FRAMES = 100
# Noise alone changes a pixel's neighbours by more in one pair of a hundred.
QUIET_SIGMAS = 2.6
# The core's sums are set aside after so many batches, so that float32 loses no digits of the next terms.
BATCHES_IN_SUM = 256
# A pixel with fewer quiet pairs is not measured, and half of all pixels must be.
MIN_PAIRS = 10
# A pixel's level departs from its neighbours' by its offset, or beyond so many times that by the sample.
OFFSET_SIGMAS = 3.0
# Without an offset, so many of the pixels are taken to have no read noise.
QUIETEST = 0.02
# These say that the noise is no longer the detector's. Any other refusal only leaves the gain uncertain.
OF_PROCESSING = {"processed", "correlated_noise", "correlated_frames", "despeckled", "skewed_noise"}
OF_PROCESSING |= {"gain_changed", "offset_changed", "gain_varies", "offset_mismatch"}

ONLY_VARIANCE = (
    "A movie gives no map of offsets, which needs dark frames, and none of gains, which needs flats."
)
NO_ZERO = (
    " Nor can it tell the read noise that all pixels share from the background's shot noise. So the "
    "variances count from the quietest pixels, and only their differences hold. Give --offset to settle "
    "that."
)


class Quiet(NamedTuple):
    """Weighted means over the quiet pairs of frames."""

    frames: int
    variance: Map
    error: Map  # of that
    level: Map  # ADU
    neighbours: Map  # their level


def read_movie(frames: Iterable[Pixels], sample: Pixels, fit: Calibration, threads: int) -> Quiet:
    """`sample` is a few of the frames, and `fit` their calibration, however rough."""
    darkest, usual = np.nanquantile(sample[:, ::4, ::4].mean(axis=0, dtype=np.float64), [0.01, 0.5]).tolist()
    gain = max(fit.gain, 0)
    # Even a line without a slope has the right variance at the usual level.
    variance = fit.gain * (usual - fit.zero_noise_offset)
    least = max((variance + gain * (darkest - usual)) / 2, variance / 100, 1e-18)
    shape, count = sample.shape[1:], 0
    total, sums = np.zeros((2, QUIET_PLANES, *shape), np.float32)
    size = 2 * max(frames_in_batch(sample[0].nbytes) // 2, 1)  # whole pairs
    rest = iter(frames)
    while batch := list(itertools.islice(rest, size)):
        if odd := next((frame.shape for frame in batch if frame.shape != shape), None):
            raise CalibrationError(f"a frame of the movie has shape {odd}, the first {shape}")
        add_quiet_pairs(sums, batch, usual, (gain, variance, least, QUIET_SIGMAS), threads)
        if (count := count + len(batch)) % (size * BATCHES_IN_SUM) == 0:
            total += sums
            sums[:] = 0
    if count < MIN_MOVIE_FRAMES:
        raise too_few("movie", count, MIN_MOVIE_FRAMES, "a few thousand find the noisy pixels")
    if count >= size * BATCHES_IN_SUM:
        sums += total
    weight, noise, level, neighbours = sums
    sums[1:] /= weight
    expected = np.maximum(variance + gain * neighbours, least)
    measured = weight * (expected / least) ** 2 >= MIN_PAIRS
    if measured.mean() < 0.5:
        raise CalibrationError(
            "the movie is hardly ever still: its light flickers, or its sample moves everywhere. Use dark "
            "frames"
        )
    sums[:, ~measured] = np.nan
    # A pair's term has the variance 2 v² and the weight (least / v)², and the weighted v is about `expected`.
    error = np.sqrt(2 / weight) * least * np.maximum(noise / expected, 1)
    return Quiet(count, noise, error, level + usual, neighbours + usual)


def of_movie(quiet: Quiet, fit: Calibration) -> PixelMaps:
    gain = max(fit.gain, 0)
    # The neighbours tell the light without the pixel's own offset, but they miss a sharp sample.
    apart = quiet.level - quiet.neighbours
    pattern = (1.48 * np.nanmedian(abs(apart[::2, ::2]))) ** 2
    light = quiet.neighbours + apart * apart**2 / (apart**2 + OFFSET_SIGMAS**2 * pattern + 1e-30)
    zero = np.nanmedian(light[::2, ::2]) if fit.offset is None else fit.offset
    variance = quiet.variance - gain * (light - zero)
    error = np.sqrt(quiet.error**2 + (fit.gain_error * (light - zero)) ** 2 + gain**2 * pattern / 4)
    if fit.offset is None:
        variance -= np.nanquantile(variance[::2, ::2], QUIETEST)
    return PixelMaps(
        variance=np.maximum(variance, 0).astype(np.float32),
        variance_error=error.astype(np.float32),
        calibration=fit,
        frames={"movie": quiet.frames},
        findings=(Finding("from_movie", ONLY_VARIANCE + NO_ZERO * (fit.offset is None)), *_faults(fit)),
    )


def with_movie(maps: PixelMaps, quiet: Quiet, fit: Calibration) -> PixelMaps:
    """The mean of the darks' variance and the movie's, each weighted by its inverse squared error."""
    assert maps.offset is not None
    assert maps.variance is not None
    assert maps.offset_error is not None
    gain, signal = max(fit.gain, 0), quiet.level - maps.offset
    variance = quiet.variance - gain * signal
    square = quiet.error**2 + (fit.gain_error * signal) ** 2 + (gain * maps.offset_error) ** 2
    # The darks' error comes from a first mean, since their own variance would favour those that came out low.
    relative = 2 / (maps.frames["dark"] - 1)
    mean, share = maps.variance, np.zeros(())
    for _ in range(2):
        share = np.nan_to_num(relative * mean**2 / (relative * mean**2 + square))
        mean = np.maximum(maps.variance + share * np.nan_to_num(variance - maps.variance), 0)
    return replace(
        maps,
        variance=mean.astype(np.float32),
        variance_error=(np.sqrt(relative * (1 - share)) * mean).astype(np.float32),
        calibration=maps.calibration or fit,
        frames=maps.frames | {"movie": quiet.frames},
        findings=(*maps.findings, *_faults(fit)),
    )


def _faults(fit: Calibration) -> list[Finding]:
    return [finding for finding in fit.findings if finding.serious and finding.code in OF_PROCESSING]
