"""The default method's notes on what it dealt with. Each says what was seen, and only then a likely cause."""

from photoncal._base import Finding


def saturated(share: float, ceiling: float) -> Finding:
    return Finding(
        "saturated",
        f"Pixels saturate at {ceiling:.5g} ADU, so {part(share)} of the image was left out. Photon counts "
        "there are too low; expose less if you need them.",
    )


def full_well(share: float, knee: float) -> Finding:
    return Finding(
        "saturated",
        f"The noise falls short above about {knee:.4g} ADU, as when pixels fill up, so {part(share)} of the "
        "image was left out. Photon counts above that level are too low; expose less if you need them.",
    )


def clipped_low(share: float, floor: float, error: float) -> Finding:
    return Finding(
        "clipped_low",
        f"In {part(share)} of the image, many pixels have the lowest value, {floor:.5g} ADU. Any noise "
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
        f"Pixels that are masked, missing (NaN or a marker value), constant or left from the frame before "
        f"touch {part(share)} of the image, which was left out. Nothing needs doing.",
    )


def outliers(share: float) -> Finding:
    return Finding(
        "outliers",
        f"In {part(share)} of the image the noise is unlike that of equally bright regions, as with hot "
        "pixels, cosmic rays, sharp edges or movement. Those regions were left out; nothing needs doing.",
    )


def replaced(count: int) -> Finding:
    return Finding(
        "outliers",
        f"{count} lone pixels stand far out from their neighbours, as hot or dead ones do, and were "
        "replaced. Nothing needs doing.",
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


def fixed_pattern(size: float, *, paired: bool) -> Finding:
    cancelled = (
        "" if paired else " Two or more frames of a still sample cancel it, and give a more precise gain."
    )
    return Finding(
        "fixed_pattern",
        f"Part of the noise grows in proportion to the signal ({size:.1%} of it), as when pixels differ in "
        f"response. It was fitted separately.{cancelled}",
    )


def dual_gain(level: float, variance: float) -> Finding:
    return Finding(
        "dual_gain",
        f"Above about {level:.0f} ADU the pixels have a further read noise of {variance**0.5:.2g} ADU, as "
        "when a sensor switches to its second converter. The gain is the same on both sides. That noise is "
        "not part of the calibration.",
    )


def resonant_scan(least: float, most: float) -> Finding:
    return Finding(
        "resonant_scan",
        f"The scanner averaged more samples at the ends of a line, so the columns have {least:.2f} to "
        f"{most:.2f} times this gain. That was allowed for, as the header lists them, and so it is by "
        "convert and to_photons. Settings for other programs hold only the mean.",
    )


def part(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
