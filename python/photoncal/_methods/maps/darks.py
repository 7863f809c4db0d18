"""Offset and variance from dark frames, which must hold no light."""

import math

import numpy as np

from photoncal._base import CalibrationError, Finding, Floats
from photoncal._base.text import rounded
from photoncal._methods.classical.checks import MAX_CLIPPED_DARKS
from photoncal._methods.classical.stack import StackMoments
from photoncal._result.maps import Map, PixelMaps

# With fewer, a pixel's variance is uncertain by over a third.
MIN_DARK_FRAMES = 20
# The side of the blocks in which light shows its shape, and the most of them along an axis.
BLOCK, MAX_BLOCKS = 8, 64
# A dark level's shading stays within this many times the noise; a sample's does not.
MAX_SHADING = 4.0
# Light makes the variance follow the level this closely, and changes it by this share.
LIGHT_CORRELATION, LIGHT_SHARE = 0.7, 0.25
SIGMAS = 5.0
# Uneven steps of a converter give a skewness of up to this, once the noise spans so many of them.
MIN_SKEWNESS, MIN_STEPS = 0.01, 3.0
# Shot noise has an excess kurtosis of its skewness squared, and 1.5 times that if multiplied. Blinking pixels
# and spurious charges have far more. Under so many photons, the two cannot be told apart.
MAX_KURTOSIS_RATIO, MIN_PHOTONS = 2.0, 3.0
REMEDY = "Record them with no light on the detector: close the shutter, or cap the camera"


def of_darks(dark: StackMoments) -> PixelMaps:
    if dark.frames < MIN_DARK_FRAMES:
        raise too_few("dark", dark.frames, MIN_DARK_FRAMES, "1,000 give each variance to 4.5%")
    offset, variance = dark.moments[0] + np.float32(dark.pedestal), dark.moments[1]
    values = dark.probe[:, 0].astype(np.float64)
    values = values[:, np.isfinite(values).all(axis=0)]
    _check_clipping(values, dark.pedestal)
    _check_shape_of_light(offset, variance)
    _check_shot_noise(values - dark.levels[:, None], float(np.nanmedian(offset[::4, ::4])), dark.digit_step)
    offset_error = np.sqrt(variance / np.float32(dark.frames))
    return PixelMaps(
        offset=offset,
        variance=variance,
        offset_error=offset_error,
        variance_error=variance * np.float32(math.sqrt(2 / dark.freedom)),
        frames={"dark": dark.frames},
        findings=tuple(_findings(dark, offset[::4, ::4], offset_error[::4, ::4])),
    )


def too_few(kind: str, count: int, least: int, better: str) -> CalibrationError:
    there = "there is 1" if count == 1 else f"there are {count}"
    return CalibrationError(f"maps need at least {least} different {kind} frames, but {there}; {better}")


def _findings(dark: StackMoments, offset: Map, error: Map) -> list[Finding]:
    found = []
    noise = float(np.nanmean(error**2))
    if 0 < float(np.nanvar(offset)) < 2 * noise:
        message = (
            f"With {dark.frames:,} dark frames, the offsets' error of {rounded(math.sqrt(noise))} ADU "
            "exceeds their own pattern, so subtracting them adds more than it removes. Record more dark "
            "frames."
        )
        found.append(Finding("few_frames", message))
    if dark.repeats:
        message = f"Frames left out as exact copies of earlier ones: {dark.repeats:,}."
        found.append(Finding("repeated_frames", message))
    return found


def _check_clipping(values: Floats, pedestal: float) -> None:
    """Noise thins out towards its ends, so a lowest value that is commoner than the next is a floor."""
    _, counts = np.unique(values, return_counts=True)
    if len(counts) < 2:
        raise CalibrationError("the dark frames are constant, so they hold no noise to map")
    if counts[0] > max(counts[1], MAX_CLIPPED_DARKS * values.size):
        raise CalibrationError(
            f"{counts[0] / values.size:.0%} of the dark values are clipped at {values.min() + pedestal:.5g} "
            "ADU, which hides their offset and their noise. Raise the detector's offset (black level)"
        )


def _check_shape_of_light(offset: Map, variance: Map) -> None:
    level, noise = _blocks(offset), _blocks(variance)
    usable = np.isfinite(level + noise)
    if np.count_nonzero(usable) < 2 * SIGMAS:
        return
    level, noise = level[usable], noise[usable]
    least, shading = float(np.quantile(noise, 0.1)), float(level.std())
    follows = shading > 0 and noise.std() > LIGHT_SHARE * least > 0
    # Fisher's transform, as few blocks correlate by chance.
    needed = max(LIGHT_CORRELATION, math.tanh(SIGMAS / math.sqrt(len(level) - 3)))
    if shading > MAX_SHADING * math.sqrt(least) or (follows and np.corrcoef(level, noise)[0, 1] > needed):
        raise CalibrationError(
            f"the dark frames hold light: their level runs from {rounded(level.min())} to "
            f"{rounded(level.max())} ADU across the field. {REMEDY}"
        )


def _blocks(plane: Map) -> Floats:
    """Medians, which hot pixels do not move, of blocks from all over the plane."""
    rows, columns = (
        (
            np.linspace(0, length - side, min(length // side, MAX_BLOCKS)).astype(int)[:, None]
            + np.arange(side)
        )
        for length, side in ((length, min(length, BLOCK)) for length in plane.shape)
    )
    blocks = plane[rows[:, None, :, None], columns[None, :, None, :]]
    return np.median(blocks.reshape(len(rows) * len(columns), -1).astype(np.float64), axis=1)


def _check_shot_noise(values: Floats, level: float, step: float) -> None:
    """Even light has no shape, but it skews the noise by one over the root of the photons."""
    frames, residuals = len(values), values - values.mean(axis=0)
    squares = residuals * residuals
    variance = squares.sum(axis=0) / (frames - 1)
    usual = (variance > 0) & (variance < 2 * np.median(variance))
    if np.count_nonzero(usual) < 2 * SIGMAS or np.median(variance) < (MIN_STEPS * step) ** 2:
        return
    second = squares.mean(axis=0)[usual]
    # Each pixel's sample skewness and kurtosis, corrected for their bias in normal noise.
    skews = (squares * residuals).mean(axis=0)[usual] / second**1.5 * (frames - 1) / (frames - 2)
    kurtoses = (squares * squares).mean(axis=0)[usual] / second**2 - 3 * (frames - 1) / (frames + 1)
    skew, kurtosis = (float(each.mean()) for each in (skews, kurtoses))
    skew_error, kurtosis_error = (float(each.std()) / math.sqrt(len(each)) for each in (skews, kurtoses))
    if not max(MIN_SKEWNESS, SIGMAS * skew_error) < skew < MIN_PHOTONS**-0.5:
        return
    # That much light must fit between zero and the level.
    fits = math.sqrt(np.median(variance)) / (skew + SIGMAS * skew_error) < level
    if fits and kurtosis < MAX_KURTOSIS_RATIO * skew**2 + SIGMAS / 2 * kurtosis_error:
        raise CalibrationError(
            f"the dark frames hold light: their noise is skewed like that of about {rounded(skew**-2)} "
            f"photons in each pixel. {REMEDY}. If it is dark current, use a shorter exposure"
        )
