"""Each pixel's gain: its response to even light, times the gain that photon transfer gives for all."""

import functools
import math
from dataclasses import replace

import numpy as np

from photoncal._base import Bools, CalibrationError, Finding, Floats
from photoncal._methods.classical.fit import HEADROOM
from photoncal._methods.classical.stack import StackMoments
from photoncal._methods.maps.darks import too_few
from photoncal._result.classical import ClassicalCalibration
from photoncal._result.flattening import Map
from photoncal._result.maps import PixelMaps

MIN_FLAT_FRAMES = 10
# In pixels: the standard deviation of the window in which the light is fitted, and the blocks that go in.
WINDOW, BLOCK = 12.0, 4
# The window ends at so many standard deviations.
REACH = 5
# A pixel outside this range of responses is dead, hot or under dust, and says nothing of the light.
USUAL = 0.7, 1.3
# No gain makes up for a lower response.
MIN_RESPONSE = 0.2
# Sensors' pixels differ by a few percent. Beyond the second share, blocks of them differ by the light.
MAX_PATTERN, MAX_STRUCTURE = 0.15, 0.02
# A smooth profile has about this many times the variance that lines two apart share.
SMOOTH_SHARE = 2.0
# A pixel is lit if its signal is this many standard errors.
LIT_SIGMAS = 5.0


def with_gain(
    maps: PixelMaps, flat: StackMoments, dark: StackMoments, fit: ClassicalCalibration
) -> PixelMaps:
    if flat.frames < MIN_FLAT_FRAMES:
        raise too_few("flat", flat.frames, MIN_FLAT_FRAMES, "200 of 1,000 photons give each gain to 0.2%")
    if fit.gain <= 0:
        raise CalibrationError("the flats' noise does not grow with their light, so they give no gain")
    signal = flat.moments[0] - dark.moments[0]
    variance = flat.moments[1] / np.float32(flat.frames) + dark.moments[1] / np.float32(dark.frames)
    full = math.inf if fit.saturation is None else HEADROOM * (fit.saturation - (fit.offset or 0))
    # A saturated pixel has lost its shot noise.
    usable = (signal > LIT_SIGMAS * np.sqrt(variance)) & (signal < full)
    usable &= flat.moments[1] > np.float32(fit.gain / 4) * signal
    if usable.mean() < 0.5:
        raise CalibrationError(
            f"{1 - usable.mean():.0%} of the flats' pixels are unlit or saturated; light the whole sensor, "
            "to at most half of its range"
        )
    light = _illumination(signal, usable)
    response = signal / light
    light = _illumination(signal, usable & (response > USUAL[0]) & (response < USUAL[1]))
    response, variance = signal / light, variance / (light * light)
    usable &= response > MIN_RESPONSE
    pattern, structure = _pattern(response, variance, usable)

    # The posterior mean, so that faint flats add no noise of their own. Far responses are surely real.
    prior = np.maximum(np.float32(pattern), (response - 1) ** 2 - 9 * variance)
    share = np.where(usable, prior / (prior + variance), np.float32(0))
    response = 1 + np.where(usable, share * (response - 1), np.float32(0))
    # The fitted light holds a mean of the pattern, over fewer pixels near an edge.
    down, across = ((_smoothers(length)[0] ** 2).sum(axis=1) / BLOCK for length in signal.shape)
    of_light = np.outer(np.float32(pattern) * down, across) + np.float32(structure)
    error = np.sqrt(np.where(usable, share * variance + of_light, np.float32(1)))
    gain = np.float32(fit.gain / response.mean(dtype=np.float64))
    return replace(
        maps,
        gain=gain * response,
        gain_error=gain * error,
        calibration=replace(fit, offset_map=None, variance_map=None),
        frames=maps.frames | {"flat": flat.frames},
        findings=(*maps.findings, *_findings(fit, usable)),
    )


def _findings(fit: ClassicalCalibration, usable: Bools) -> list[Finding]:
    found = [finding for finding in fit.findings if finding.serious]
    if lacking := usable.size - np.count_nonzero(usable):
        message = (
            f"Pixels that are dead, unlit or saturated in the flats: {lacking:,}. They have the mean gain, "
            "with an error of 100%."
        )
        found.append(Finding("unmapped", message))
    return found


def _pattern(response: Map, variance: Map, usable: Bools) -> tuple[float, float]:
    """The variance of the pixels' responses, and of what may be the light's. Raises if that is large."""
    misses = np.clip(np.where(usable, response - 1, np.float32(0)), USUAL[0] - 1, USUAL[1] - 1)
    total = float(np.mean(misses * misses, dtype=np.float64) / usable.mean())
    # A row or a column may have an amplifier of its own, but only light is alike in several that adjoin.
    columns, rows = misses.mean(axis=0), misses.mean(axis=1)
    blocks = _block_sums(misses - columns - rows[:, None]) / BLOCK**2
    structure = max(float(np.mean(blocks * blocks)) - 1.2 * total / BLOCK**2, 0)
    for profile in (columns, rows):
        chance = 3 * float(profile.var()) / math.sqrt(len(profile))
        structure += max(float(np.mean(profile[2:] * profile[:-2])) - chance, 0) * SMOOTH_SHARE
    pattern = max(total - float(np.mean(variance, where=usable, dtype=np.float64)), total / 100)
    if pattern > MAX_PATTERN**2 or structure > MAX_STRUCTURE**2:
        raise CalibrationError(
            f"the flats are not flat: their fine structure is {math.sqrt(pattern):.0%} of the light, far "
            "more than pixels differ by. Record an even, defocused field without a sample or colour filters"
        )
    return pattern, structure


def _illumination(signal: Map, usable: Bools) -> Map:
    """A local quadratic fit to the logarithm, which follows a Gaussian beam exactly, up to the edges."""
    counts = _block_sums(usable)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(_block_sums(np.where(usable, signal, np.float32(0))) / counts)
    (down, near_y), (across, near_x) = map(_smoothers, signal.shape)
    # Blocks without a usable pixel take their neighbours' mean.
    if not (known := counts > 0).all():
        around = (near_y @ np.where(known, logs, 0) @ near_x) / (near_y @ known @ near_x)
        logs = np.where(known, logs, around)
    fitted = down @ (logs.astype(np.float32) @ across.T)
    return np.asarray(np.exp(fitted))


def _block_sums(plane: Map | Bools) -> Floats:
    """The last block along an axis may be smaller."""
    for _ in range(2):
        sums = plane[::BLOCK].astype(np.float32)
        for start in range(1, BLOCK):
            sums[: len(plane[start::BLOCK])] += plane[start::BLOCK]
        plane = sums.T
    return plane.astype(np.float64)


@functools.lru_cache(2)
def _smoothers(length: int) -> tuple[Map, Floats]:
    """Along one axis: the matrix from blocks to fitted pixels, and one that weights blocks by nearness."""
    starts, pixels = np.arange(0, length, BLOCK), np.arange(length)[:, None]
    centres = (starts + np.minimum(starts + BLOCK, length) - 1) / 2
    reach = min(len(starts), int(2 * REACH * WINDOW / BLOCK))
    near = (pixels // BLOCK - reach // 2).clip(0, len(starts) - reach) + np.arange(reach)
    distance = (centres[near] - pixels) / WINDOW
    powers = np.stack([distance**n for n in range(min(reach, 3))], axis=1)
    weighted = powers * np.exp(-(distance**2) / 2)[:, None]
    matrix = np.zeros((length, len(starts)), np.float32)
    matrix[pixels, near] = (np.linalg.inv(weighted @ powers.swapaxes(1, 2))[:, :1] @ weighted)[:, 0]
    return matrix, 1 / (1 + (centres - centres[:, None]) ** 2) ** 2
