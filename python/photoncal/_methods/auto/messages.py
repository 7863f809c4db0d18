"""The default method's findings. Each says what was seen, and only then a likely cause."""

import math

from photoncal._base import Finding
from photoncal._base.text import with_error
from photoncal._core import PatchStatus, PatchSummary

RAW = "Use the raw file, straight from the detector."
MORE_FRAMES = "Give two or more frames of the same field"

# For each part of the error budget: the finding's code, what it is, and what would shrink it.
_SOURCES = {
    "statistics": (
        "low_contrast",
        "sampling noise: the image is too evenly lit, too dim or too small",
        "Use an image with both dark and bright regions or more frames, or give both offset and read noise "
        "(or dark frames).",
    ),
    "fine_detail": (
        "undersampled",
        "detail as fine as the pixels, which cannot be told from noise",
        f"{MORE_FRAMES}, or defocus slightly. If the image was resampled, use the raw file.",
    ),
    "moving_detail": (
        "undersampled",
        "fine detail that may change between frames, and then cannot be told from noise",
        "Record a still sample, use a shorter interval or more frames, or defocus slightly. If the frames "
        "were resampled, use the raw file.",
    ),
    "given_cutoff": (
        "undersampled",
        "the band beyond the given cut-off, which may hold more than noise",
        "Raise the cut-off, or leave it out so that the band is chosen for you.",
    ),
    "correlated_noise": (
        "correlated_noise",
        "noise that neighbours may share, as behind an amplifier, and that looks like jitter or detail here",
        f"{MORE_FRAMES}, include some plain background, or scan more slowly.",
    ),
    "filtering": ("correlated_noise", "noise that neighbours share along both axes, as after a filter", RAW),
    "fixed_pattern": (
        "fixed_pattern",
        "differences in the pixels' response, or unresolved texture, which these data cannot tell from noise",
        "Give two or more frames of a still sample, which cancel both, or include dimmer regions.",
    ),
    "nonlinearity": (
        "nonlinear",
        "a variance that does not follow the brightness in a straight line",
        "If the image was processed (gamma, contrast, flat-fielding, stitching), use the raw file. If the "
        "detector was driven hard, use less light or a lower gain.",
    ),
    "narrow_range": (
        "low_contrast",
        "a slope measured only far above the offset, where a slight non-linearity would go unseen",
        "Include dim regions or frames, or give dark frames.",
    ),
    "clipping": (
        "clipped_low",
        "the noise that is hidden where pixels are cut off at the bottom",
        "Raise the detector's offset (black level) or the light. If a background was subtracted, use the "
        "file from before that.",
    ),
    "rounding": (
        "quantised",
        "rounding: the noise is smaller than the step between grey levels",
        "Use a mode with more bits or a higher gain. If bits were dropped later, use the original file.",
    ),
    "uneven_background": (
        "low_contrast",
        "a dark background whose offset or read noise varies about as much as the light does",
        "Use more light, or give dark frames.",
    ),
    "dark_level": (
        "low_contrast",
        "the single dark frame: if it is an average, it has lost the read noise",
        "Give two or more raw dark frames, or the offset and read noise as numbers.",
    ),
    "outliers": (
        "outliers",
        "hot pixels or cosmic rays too faint to be found, judging by the many that were",
        f"{MORE_FRAMES}, or use a shorter exposure.",
    ),
    "gain_change": (
        "gain_changed",
        "a slope that rests only on frames of different brightness, which a change of gain would also give",
        "If the settings did not change, add a third level of light or give dark frames. If they did, "
        "calibrate each part separately.",
    ),
}


def largest_error(source: str, budget: dict[str, float], *, paired: bool, cutoff_given: bool) -> Finding:
    if source == "fine_detail" and (paired or cutoff_given):
        source = "given_cutoff" if cutoff_given else "moving_detail"
    code, cause, remedy = _SOURCES[source]
    total = math.hypot(*budget.values())
    known = f"is only known to {total:.1%}" if total < 1 else "could not be measured"
    return Finding(
        code, f"The gain {known}. The largest part of its error is {cause}. {remedy}", serious=True
    )


def saturated(share: float, ceiling: float) -> Finding:
    return Finding(
        "saturated",
        f"Pixels saturate at {ceiling:.5g} ADU, so {_part(share)} of the image was left out. Photon counts "
        "there are too low; expose less if you need them.",
    )


def full_well(share: float, knee: float) -> Finding:
    return Finding(
        "saturated",
        f"The noise falls short above about {knee:.4g} ADU, as when pixels fill up, so {_part(share)} of the "
        "image was left out. Photon counts above that level are too low; expose less if you need them.",
    )


def clipped_low(share: float, floor: float, error: float) -> Finding:
    return Finding(
        "clipped_low",
        f"In {_part(share)} of the image, many pixels have the lowest value, {floor:.5g} ADU. Any noise "
        f"that is hidden there was allowed for, which adds {min(error, 1):.1%} to the error. A higher "
        "black level avoids it.",
    )


def counting(step: float) -> Finding:
    return Finding(
        "photon_counter",
        f"The pixels are whole multiples of {step:.5g} ADU, and the dim regions have the noise of such "
        "counts. So that step is one photon. Nothing needs doing.",
    )


def left_out(share: float) -> Finding:
    return Finding(
        "excluded",
        f"Masked, missing (NaN or a marker value) or constant pixels touch {_part(share)} of the image, "
        "which was left out. Nothing needs doing.",
    )


def outliers(share: float) -> Finding:
    return Finding(
        "outliers",
        f"In {_part(share)} of the image the noise is unlike that of equally bright regions, as with hot "
        "pixels, cosmic rays or very sharp detail. Those regions were left out; nothing needs doing.",
    )


def mostly_outliers(share: float) -> Finding:
    return Finding(
        "undersampled",
        f"In {_part(share)} of the image, detail as fine as the pixels (an undersampled sample, or a great "
        f"many hot pixels) swamps the noise. {MORE_FRAMES}, whose differences cancel it.",
        serious=True,
    )


def replaced(count: int) -> Finding:
    return Finding(
        "outliers",
        f"{count} lone pixels stand far out from their neighbours, as hot or dead ones do, and were "
        "replaced. Nothing needs doing.",
    )


def filtered() -> Finding:
    return Finding(
        "correlated_noise",
        "Neighbouring pixels share their noise in a way that no amplifier explains, as after smoothing, "
        f"sharpening, registration, resizing, deconvolution or compression. {RAW}",
        serious=True,
    )


def no_white_band(*, paired: bool) -> Finding:
    detail = (
        "fine detail changes everywhere between frames: record a still sample"
        if paired
        else "it is full of detail as fine as the pixels: give two or more frames of the same field"
    )
    return Finding(
        "correlated_noise",
        "Even in the smoothest regions the spectrum falls right up to the highest frequencies, so no band "
        "holds the detector's noise alone. Either the image was filtered, resampled or deconvolved: use the "
        f"raw file. Or {detail}.",
        serious=True,
    )


def tilted(error: float) -> Finding:
    return Finding(
        "correlated_noise",
        "Neighbours along both axes share a little of their noise, which some cameras show and which adds "
        f"{error:.1%} to the error. If the image was processed, use the raw file.",
    )


def smeared(correlation: float, axis: str) -> Finding:
    amplifier = "a slow amplifier" if correlation > 0 else "an amplifier that overshoots"
    return Finding(
        "correlated_noise",
        f"Neighbours along {axis} share their noise (correlation {correlation:.2f}), as behind {amplifier}. "
        "The gain predicts the variance of single pixels; to count the photons in a spot or a cell, use the "
        f"summed gain. If the image was shifted or resampled along {axis}, use the raw file instead.",
    )


def skewed(ratio: float, error: float) -> Finding:
    cause = (
        "Too many pixels are bright, as after a maximum projection"
        if ratio > 1
        else "Too few pixels are bright, as after despeckling, a minimum projection or a gamma curve"
    )
    return Finding(
        "skewed_noise",
        f"The noise's skew is {with_error(ratio, error)} times that of counted photons, where detectors "
        f"give 1 to 2. {cause}, so the gain is not the detector's. Use the raw frames, with any noise filter "
        "in the camera switched off.",
        serious=True,
    )


def inverted() -> Finding:
    return Finding(
        "nonlinear",
        "The noise falls as the brightness rises, so the image seems to be inverted, contrast-adjusted or "
        f"overexposed. {RAW}",
        serious=True,
    )


def jitter() -> Finding:
    return Finding(
        "scan_jitter",
        "Fine detail along one axis holds more than noise, as with scan jitter, displaced lines or emitters "
        "that blink between lines. That was allowed for; nothing needs doing for the gain.",
    )


def pickup() -> Finding:
    return Finding(
        "periodic_noise",
        "A periodic pattern, as from electrical pickup or alternating scan lines, stands out at some "
        "frequencies, which were left out. Its variance is not part of the calibration.",
    )


def fixed_pattern(size: float) -> Finding:
    return Finding(
        "fixed_pattern",
        f"Part of the noise grows in proportion to the signal ({size:.1%} of it), as when pixels differ in "
        "response. It was fitted separately; two or more frames of a still sample cancel a fixed pattern "
        "and give a more precise gain.",
    )


def offset_mismatch(offset: float, variance: float, seen: float) -> Finding:
    shown = f"a noise of {seen**0.5:.3g} ADU" if seen > 0 else "a negative variance"
    return Finding(
        "offset_mismatch",
        f"At the given offset of {offset:.5g} ADU the image implies {shown}, not the given read noise of "
        f"{variance**0.5:.3g} ADU, so neither was kept. Check that both (or the dark frames) are in ADU and "
        "belong to this camera mode, or leave them out.",
        serious=True,
    )


def nothing_left(summary: PatchSummary) -> str:
    if summary.groups["power"][:, -1].any():
        return "the pixel values are too large or too small to compute with; scale them nearer to 1"
    patch = "every 32 × 32 patch"
    causes = {
        PatchStatus.MISSING: f"{patch} touches masked, NaN or infinite pixels; leave larger regions whole",
        PatchStatus.SATURATED: f"{patch} holds saturated pixels (at {summary.ceiling:.5g} ADU); expose less",
        PatchStatus.REPEATED: "the frames are identical, so their differences hold no noise",
    }
    commonest = max(PatchStatus, key=summary.share)
    return causes.get(commonest, "the image is constant, or has no noise to measure; use a raw image")


def _part(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
