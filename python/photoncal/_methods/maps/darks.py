"""Offset and variance from dark frames, which must hold no light."""

import math

import numpy as np

from photoncal._base import CalibrationError, Finding, Floats
from photoncal._base.text import rounded
from photoncal._methods.classical.checks import MAX_CLIPPED_DARKS, steadiness
from photoncal._methods.classical.probe import level_spread
from photoncal._methods.classical.stack import StackMoments
from photoncal._result.flattening import Map
from photoncal._result.maps import PixelMaps

# With fewer, a pixel's variance is uncertain by over a third.
MIN_DARK_FRAMES = 20
# The side of the blocks in which light shows its shape, and the most of them along an axis.
BLOCK, MAX_BLOCKS = 8, 64
# Light makes the variance follow the level this closely, and changes it by this share.
LIGHT_CORRELATION, LIGHT_SHARE = 0.7, 0.25
# An amplifier's glow covers less than this share of the sensor, and a cosmic ray of a frame.
GLOW_SHARE, RAY_SHARE = 0.15, 0.01
# Frames with over twice the usual variance are odd, and matter if they add this share to the mean.
ODD_VARIANCE = 0.05
SIGMAS = 5.0
# A converter's uneven steps give a skewness of up to the first, plus the second over the variance in steps.
MIN_SKEWNESS, STEP_SKEWNESS = 0.01, 0.15
# Few cameras have a read noise of more grey steps.
LOUD_STEPS = 10.0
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
    _check_steadiness(values, dark.levels)
    residuals = values - dark.levels[:, None]
    _check_shape_of_light(offset, variance, residuals)
    doubts = _check_shot_noise(residuals, float(np.nanmedian(offset[::4, ::4])), dark.digit_step)
    offset_error = np.sqrt(variance / np.float32(dark.frames))
    return PixelMaps(
        offset=offset,
        variance=variance,
        offset_error=offset_error,
        variance_error=variance * np.float32(math.sqrt(2 / dark.freedom)),
        frames={"dark": dark.frames},
        findings=(*doubts, *_findings(dark, offset[::4, ::4], offset_error[::4, ::4])),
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
    variance = noise * dark.frames
    return found + steadiness(level_spread(dark, variance), math.sqrt(variance), 0, dark.repeats)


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


def _check_steadiness(values: Floats, levels: Floats) -> None:
    """A late shutter lights a few frames, whose noise then passes for the pixels' own."""
    misses = values - levels[:, None]
    squares = np.sort((misses - np.median(misses, axis=0)) ** 2, axis=1)
    variances = squares[:, : math.ceil((1 - RAY_SHARE) * squares.shape[1])].mean(axis=1)
    usual = np.quantile(variances, 0.25)
    odd = np.flatnonzero(variances > 2 * usual)
    if usual > 0 and (variances[odd] - usual).sum() > ODD_VARIANCE * usual * len(variances):
        named = ", ".join(map(str, odd[:5])) + f" and {len(odd) - 5:,} more" * (len(odd) > 5)
        raise CalibrationError(
            f"some dark frames hold light, or are faulty: frame{'s' * (len(odd) > 1)} {named}. Choose a "
            "part without them (--frames), or record them again"
        )


def _check_shape_of_light(offset: Map, variance: Map, values: Floats) -> None:
    """Amplifiers differ in offset and noise too, but only light makes the two rise together with the skew."""
    level, noise = _blocks(offset), _blocks(variance)
    usable = np.isfinite(level + noise)
    if np.count_nonzero(usable) < 2 * SIGMAS:
        return
    level, noise = level[usable], noise[usable]
    (low, high), (quiet, loud) = (np.quantile(each, [GLOW_SHARE, 1 - GLOW_SHARE]) for each in (level, noise))
    if not loud - quiet > LIGHT_SHARE * quiet > 0 or (high - low) ** 2 < MIN_PHOTONS * (loud - quiet):
        return
    # Fisher's transform, as few blocks correlate by chance.
    if np.corrcoef(level, noise)[0, 1] < max(
        LIGHT_CORRELATION, math.tanh(SIGMAS / math.sqrt(len(level) - 3))
    ):
        return
    bright = values.mean(axis=0) > np.mean(values)
    residuals = values - values.mean(axis=0)
    second, third = (np.mean(residuals**power, axis=0) for power in (2, 3))
    rise, skew = (each[bright].mean() - each[~bright].mean() for each in (second, third))
    error = math.sqrt(sum(third[part].var() / part.sum() for part in (bright, ~bright)))
    if skew + SIGMAS / 2 * error > (loud - quiet) / (high - low) * rise / 2:
        raise CalibrationError(
            f"the dark frames hold light: their level runs from {rounded(level.min())} to "
            f"{rounded(level.max())} ADU across the field, and their noise with it. {REMEDY}"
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


def _check_shot_noise(values: Floats, level: float, step: float) -> list[Finding]:
    """Even light has no shape, but it skews the noise by one over the root of the photons."""
    frames, residuals = len(values), values - values.mean(axis=0)
    squares = residuals * residuals
    variance = squares.sum(axis=0) / (frames - 1)
    usual = (variance > 0) & (variance < 2 * np.median(variance))
    if np.count_nonzero(usual) < 2 * SIGMAS:
        return []
    second = squares.mean(axis=0)[usual]
    # Each pixel's sample skewness and kurtosis, corrected for their bias in normal noise.
    skews = (squares * residuals).mean(axis=0)[usual] / second**1.5 * (frames - 1) / (frames - 2)
    kurtoses = (squares * squares).mean(axis=0)[usual] / second**2 - 3 * (frames - 1) / (frames + 1)
    skew, kurtosis = (float(each.mean()) for each in (skews, kurtoses))
    skew_error, kurtosis_error = (float(each.std()) / math.sqrt(len(each)) for each in (skews, kurtoses))
    sd = math.sqrt(np.median(variance))
    least = max(MIN_SKEWNESS + STEP_SKEWNESS * (step / sd) ** 2, SIGMAS * skew_error)
    # The light must fit between zero and the level.
    fits = sd < level * (skew + SIGMAS / 2 * skew_error)
    if not (fits and kurtosis < MAX_KURTOSIS_RATIO * skew**2 + SIGMAS / 2 * kurtosis_error):
        return []
    if least < skew < MIN_PHOTONS**-0.5:
        raise CalibrationError(
            f"the dark frames hold light: their noise is skewed like that of about {rounded(skew**-2)} "
            f"photons in each pixel. {REMEDY}. If it is dark current, use a shorter exposure"
        )
    message = (
        f"A level of {rounded(level)} ADU with a noise of {rounded(sd)} ADU is what bright, even light gives "
        "too, and these frames cannot rule that out. Check that they are the darks, and not the flats."
    )
    return [Finding("maybe_lit", message)] * (sd > LOUD_STEPS * max(step, 1))
