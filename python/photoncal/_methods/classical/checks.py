"""Tests the assumptions of photon transfer. Each check returns its findings."""

import math

import numpy as np

from photoncal._base import Finding
from photoncal._base.options import TOLERANCE
from photoncal._core import PixelLabel
from photoncal._methods.classical.bins import Bins
from photoncal._methods.classical.fit import Transfer, has_gradient
from photoncal._methods.classical.probe import Uncertain
from photoncal._methods.conclude import CONTRADICTION, accepting
from photoncal._result.calibration import is_precise
from photoncal._result.evidence import Pickup

# Clipping this share of a Gaussian takes 2% off its standard deviation.
MAX_CLIPPED_DARKS = 0.02
# Sound sensors couple neighbours by up to 2%; a correlation biases the gain by about as much again.
MAX_CORRELATION = 0.03
# The gain is then off by more than `TOLERANCE` over much of the range. A fifth of it gets a note.
MAX_NONLINEARITY = 2 * TOLERANCE
# Sensors have under 1% of faulty pixels, so more than this is something else.
MAX_FAULTY = 0.05
# The line may miss the darks' variance by this share of it, and by this share of a typical bin's variance:
# sound sensors are that far from straight near the bottom.
DARK_SLACK, CURVE_SLACK = 0.25, 0.03
# Less drift, pickup or stray light than this share of the read noise changes nothing that matters.
NOTABLE = 0.1
# A few faulty pixels are darker than the darks on any sensor; this share makes a region.
MIN_DARKER = 0.002
# Lamps are rarely steadier than this.
NOTABLE_FLICKER = 0.005
# Halfway between a change of light and one of gain.
MIN_GAIN_SHARE = 0.5


def dark_clipping(share: float) -> list[Finding]:
    if share <= MAX_CLIPPED_DARKS:
        return []
    message = (
        f"{share:.0%} of the dark values are clipped at the bottom, so the offset comes out too high and the "
        "read noise too low. Raise the detector's offset (black level) and record both stacks again."
    )
    return [Finding("clipped_low", message, serious=True)]


def dark_agreement(bins: Bins, transfer: Transfer, drift: float) -> list[Finding]:
    """The bright frames' own line must pass through the darks."""
    free, anchored = transfer.free, transfer.anchored
    miss = float(free.values[0])
    # Clipped and curved data miss for reasons that have their own findings.
    if transfer.nonlinearity > MAX_NONLINEARITY or abs(miss) <= CONTRADICTION * free.error(0):
        return []
    typical = np.average(np.abs(bins.excess[transfer.used]), weights=transfer.weights[transfer.used])
    slack = DARK_SLACK * bins.dark_variance + CURVE_SLACK * typical + 2 * abs(free.gain) * drift
    if abs(miss) <= slack and abs(anchored.gain - free.gain) <= CURVE_SLACK * abs(free.gain):
        return []
    message = (
        f"At the dark level of {bins.offset:.5g} ADU the bright frames imply a variance of "
        f"{bins.dark_variance + miss:.3g} ADU², but the dark frames have {bins.dark_variance:.3g}. The gain "
        "comes from the bright frames alone. Record the darks with the same camera mode, gain and exposure, "
        "and keep the scene still."
    )
    return [Finding("offset_mismatch", message, serious=True)]


def stray_light(bins: Bins, pattern: float, dark_frames: int) -> list[Finding]:
    """Light in the darks shows as a copy of the scene, or as bright pixels that are darker still."""
    weights = bins.count / bins.count.sum()
    scene = bins.signal - weights @ bins.signal
    noise = math.sqrt(bins.dark_variance)
    copied = weights @ (scene * bins.dark_level) / (math.sqrt(weights @ scene**2) or 1)
    chance = CONTRADICTION * math.sqrt((bins.dark_variance / dark_frames + pattern**2) / bins.count.sum())
    # Offsets shade by a fraction of the noise on their own.
    shows_scene = has_gradient(bins, bins.count > 0) and copied > max(noise / 2, chance)
    darker = bins.signal < -noise * (0.5 + 2 * CONTRADICTION / np.sqrt(bins.count))
    if not shows_scene and weights[darker].sum() < MIN_DARKER:
        return []
    seen = "show the same scene as" if shows_scene else "are brighter than the darkest parts of"
    message = (
        f"The dark frames {seen} the bright frames, so they do not give the true offset and read noise. "
        "Block all light to the detector, keep its settings, and record them again."
    )
    return [Finding("dark_not_dark", message, serious=True)]


def significant(correlation: Uncertain) -> float:
    """The size of a correlation, or 0 if chance explains it."""
    return abs(correlation.value) if abs(correlation.value) > CONTRADICTION * correlation.error else 0.0


def independence(along_x: Uncertain, along_y: Uncertain, in_time: Uncertain) -> list[Finding]:
    """Shot noise is independent from pixel to pixel and from frame to frame."""
    found = []
    if significant(spatial := max(along_x, along_y, key=significant)) > MAX_CORRELATION:
        message = (
            f"Neighbouring pixels fluctuate together (correlation {spatial.value:.2f}): the scene moved, the "
            "light flickered unevenly, or the frames were filtered or smeared along the scan. Use raw frames "
            "of a still, defocused scene; `calibrate` copes with movement and smear."
        )
        found.append(Finding("correlated_noise", message, serious=True))
    if significant(in_time) > MAX_CORRELATION:
        message = (
            f"Each frame's noise resembles the last one's (correlation {in_time.value:.2f}): the scene "
            "drifted or bleached unevenly, or frames were averaged. Use a still scene, and turn off frame "
            "averaging."
        )
        found.append(Finding("correlated_frames", message, serious=True))
    return found


def curve_shape(transfer: Transfer, offset: float) -> list[Finding]:
    found = []
    if transfer.saturation is not None:
        message = (
            f"The detector saturates from about {offset + transfer.saturation:.4g} ADU. The fit stays well "
            "below that; keep your images below it too."
        )
        found.append(Finding("saturated", message))
    if not transfer.gradient:
        message = (
            "The bright frames give too few levels of signal to show the curve, so the gain rests on the "
            "dark frames. It holds if those are from the same camera mode and the pixels were not nearly "
            "full. A gradient, or flat pairs at five or more levels, would test both."
        )
        found.append(Finding("low_contrast", message))
    if transfer.nonlinearity > MAX_NONLINEARITY / 5:
        serious = transfer.nonlinearity > MAX_NONLINEARITY
        message = f"The variance departs from a straight line by up to {transfer.nonlinearity:.0%}. " + (
            "No single gain describes these data. Turn off gamma and other corrections, and keep the scene "
            "still."
            if serious
            else "The gain is an average over the range, and its error allows for that."
        )
        found.append(Finding("nonlinear", message, serious))
    return found


def faulty_pixels(bins: Bins) -> list[Finding]:
    in_dark, in_bright = int(bins.tally[PixelLabel.BAD_DARK]), int(bins.tally[PixelLabel.OUTLIER])
    if in_dark + in_bright == 0:
        return []
    serious = bool(in_dark + in_bright > MAX_FAULTY * bins.tally[: PixelLabel.MISSING].sum())
    kinds = {"hot, cold or erratic in the dark frames": in_dark, "erratic in the bright frames": in_bright}
    message = f"Pixels left out: {'; '.join(f'{count:,} {kind}' for kind, count in kinds.items() if count)}."
    advice = " That is too many for a sound sensor: check that the scene was still and the darks were dark."
    return [Finding("outliers", message + advice * serious, serious)]


def gain_change(share: Uncertain, variation: float) -> float:
    """The relative spread of the gain between frames whose levels have this relative `variation`."""
    return share.value * variation if significant(share) and share.value > MIN_GAIN_SHARE else 0.0


def brightness(flicker: float, gain_spread: float) -> list[Finding]:
    if gain_spread > TOLERANCE / 2:
        message = (
            "The brighter frames are noisier than more light would make them, as when the gain was changed "
            f"(by ±{gain_spread:.0%}) during the recording. Record both stacks with one setting."
        )
        return [Finding("gain_changed", message, serious=True)]
    message = f"The light varied by {flicker:.1%} from frame to frame, which was corrected."
    return [Finding("flicker", message)] if flicker > NOTABLE_FLICKER and not gain_spread else []


def steadiness(drift: float, read_noise: float, gain: float, repeats: int) -> list[Finding]:
    found = []
    if drift > NOTABLE * read_noise:
        serious = drift > max(read_noise, gain)
        message = f"The offset varied by {drift:.2g} ADU between dark frames" + (
            ", which is more than the read noise. Let the camera settle, and check that every frame was dark."
            if serious
            else ". The read noise does not include that."
        )
        found.append(Finding("offset_drift", message, serious))
    if repeats:
        message = f"Frames left out as exact copies of earlier ones: {repeats:,}."
        found.append(Finding("repeated_frames", message))
    return found


def periodic_noise(pickup: Pickup, read_noise: float) -> list[Finding]:
    if pickup.period is None or pickup.amplitude <= NOTABLE * read_noise:
        return []
    message = (
        f"The dark frames have stripes of {pickup.amplitude:.2g} ADU RMS that repeat every "
        f"{pickup.period:.3g} pixels along {pickup.axis}. They do not affect the gain. Check the cables and "
        "the grounding."
    )
    return [Finding("periodic_noise", message)]


def precision(gain: float, gain_error: float, tolerance: float) -> list[Finding]:
    if is_precise(gain, gain_error, tolerance):
        return []
    message = (
        f"The noise does not grow clearly enough with the light to give the gain to {100 * tolerance:g}%. "
        f"{accepting(gain_error / gain) if gain > 0 else ''}Use more light, more frames or a larger region."
    )
    return [Finding("low_contrast", message, serious=True)]
