"""The default method's findings, in a microscopist's words."""

from photoncal._base import Finding

RAW = "Use the raw file, straight from the detector."


def saturated(share: float, ceiling: float) -> Finding:
    return Finding(
        "saturated",
        f"Pixels saturate at {ceiling:.5g} ADU, so {_part(share)} of the image was left out. Photon counts "
        "there are too low; expose less if you need them.",
    )


def full_well(knee: float) -> Finding:
    return Finding(
        "saturated",
        f"The noise stops growing above about {knee:.4g} ADU, as when pixels fill up, so brighter regions "
        "were left out. Photon counts above that level are too low; expose less if you need them.",
    )


def clipped_low(share: float, floor: float, *, serious: bool) -> Finding:
    seen = f"In {_part(share)} of the image, pixels are cut off at {floor:.5g} ADU, hiding part of the noise"
    done = "." if serious else ", so those regions were left out."
    return Finding(
        "clipped_low",
        f"{seen}{done} Raise the detector's offset (black level), or use the file from before background "
        "subtraction.",
        serious,
    )


def left_out(share: float) -> Finding:
    return Finding(
        "excluded",
        f"Masked, missing (NaN) or constant pixels touch {_part(share)} of the image, which was left out. "
        "Nothing needs doing.",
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
        "many hot pixels) swamps the noise. Give two or more frames of the same field, whose differences "
        "cancel it. If the image was processed, use the raw file.",
        serious=True,
    )


def replaced(count: int) -> Finding:
    return Finding(
        "outliers",
        f"{count} lone pixels stand far out from their neighbours, as hot or dead ones do, and were left "
        "out. Nothing needs doing.",
    )


def undersampled(*, paired: bool) -> Finding:
    if paired:
        message = (
            "The sample has detail as fine as the pixels, and it changes between frames, so it cannot be "
            "told from noise. Record a still sample or use a shorter interval, or defocus slightly. If the "
            "frames were processed, use the raw file."
        )
    else:
        message = (
            "The sample has detail as fine as the pixels (the image is undersampled), so it cannot be told "
            "from noise. Give two or more frames of the same field, or defocus slightly. If the image was "
            "processed, use the raw file."
        )
    return Finding("undersampled", message, serious=True)


def beyond_cutoff(suggested: float) -> Finding:
    return Finding(
        "undersampled",
        "The band beyond the given cut-off holds more than noise. Raise the cut-off to about "
        f"{suggested:.2g}, or leave it out so that the band is chosen for you.",
        serious=True,
    )


def filtered() -> Finding:
    return Finding(
        "correlated_noise",
        "Neighbouring pixels share their noise, so the image seems to have been smoothed, sharpened, "
        f"registered, resized, deconvolved or compressed. {RAW}",
        serious=True,
    )


def tilted(bias: float) -> Finding:
    return Finding(
        "correlated_noise",
        "The noise is not quite equal at all frequencies, which some cameras show and which adds "
        f"{bias:.1%} to the error. If the image was processed, use the raw file.",
    )


def smeared(correlation: float, axis: str) -> Finding:
    amplifier = "a slow amplifier" if correlation > 0 else "an amplifier that overshoots"
    return Finding(
        "correlated_noise",
        f"Neighbours along {axis} share their noise (correlation {correlation:.2f}), as behind {amplifier}. "
        "The gain given predicts the variance of single pixels, not that of their sums. If the image was "
        f"shifted or resampled along {axis}, use the raw file instead.",
    )


def smeared_beyond_repair(axis: str) -> Finding:
    return Finding(
        "correlated_noise",
        f"Neighbours along {axis} share their noise in a way that cannot be allowed for. If the image was "
        f"shifted or resampled along {axis}, use the raw file. If a slow amplifier is the cause, give two "
        "or more frames or scan more slowly.",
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
        "Fine detail along one axis holds more than noise, as with scan jitter or displaced lines, so "
        "those frequencies were left out. Nothing needs doing for the gain.",
    )


def pickup() -> Finding:
    return Finding(
        "periodic_noise",
        "A periodic pattern, such as electrical pickup, stands out at some frequencies, which were left "
        "out. Its variance is not part of the calibration.",
    )


def fixed_pattern(size: float) -> Finding:
    return Finding(
        "fixed_pattern",
        f"Part of the noise grows in proportion to the signal ({size:.1%} of it), as when pixels differ in "
        "response. It was fitted separately; two or more frames of a still sample cancel a fixed pattern "
        "and give a more precise gain.",
    )


def possible_pattern() -> Finding:
    return Finding(
        "fixed_pattern",
        "At this brightness, small differences in the pixels' response would pass for noise, and one frame "
        "cannot rule them out. Give two or more frames of a still sample, which cancel them, or a dimmer "
        "image.",
        serious=True,
    )


def assumed_no_pattern(photons: float) -> Finding:
    bias = 0.01**2 * photons
    return Finding(
        "fixed_pattern",
        "One evenly lit frame cannot show whether the pixels differ in response. If they do by 1%, as on "
        f"many CCDs, this gain is {bias:.0%} too high. Give two or more frames, which cancel that.",
    )


def nonlinear() -> Finding:
    return Finding(
        "nonlinear",
        "The variance does not follow the brightness in a straight line, as after a gamma curve, a "
        "contrast change, flat-fielding, background removal or stitching, or with a detector driven too "
        f"hard. {RAW}",
        serious=True,
    )


def quantised() -> Finding:
    return Finding(
        "quantised",
        "The noise is smaller than the step between grey levels, so rounding hides it. Use the file from "
        "before conversion to 8 bits, or a camera mode with more bits.",
        serious=True,
    )


def offset_mismatch(offset: float, read_noise: float, seen: float) -> Finding:
    shown = f"a noise of {seen**0.5:.3g} ADU" if seen > 0 else "a negative variance"
    return Finding(
        "offset_mismatch",
        f"At the given offset of {offset:.5g} ADU the image implies {shown}, not the given read noise of "
        f"{read_noise:.3g} ADU, so neither was used. Check that both (or the dark frames) are in ADU and "
        "belong to this camera mode, or leave them out.",
        serious=True,
    )


def _part(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
