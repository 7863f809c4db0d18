"""The words for a refusal by the default method: the cause, and first what can be done with these data."""

from typing import NamedTuple

from photoncal._base import Finding
from photoncal._base.text import with_error
from photoncal._core import PatchStatus, PatchSummary
from photoncal._methods.auto.messages import part
from photoncal._methods.conclude import accepting

RAW = "If it was, use the raw file."


class Given(NamedTuple):
    """What the user supplied, which no advice may ask for."""

    frames: bool  # two or more
    dark_level: bool
    cutoff: bool


def largest_error(source: str, error: float, given: Given, *, tolerable: bool) -> Finding:
    """`source` is a part of the error budget. If `tolerable`, a larger tolerance lets the result pass."""
    code, cause, remedy = _explain(source, given)
    known = f"is only known to {error:.1%}" if error < 1 else "could not be measured"
    message = f"The gain {known}. {accepting(error) if tolerable else ''}{cause} {remedy}"
    return Finding(code, message, serious=True)


def _explain(source: str, given: Given) -> tuple[str, str, str]:
    """The finding's code, the cause and the remedy."""
    repeat = "Record a still sample" if given.frames else "Give two or more frames of the same field"
    more = "more frames" if given.frames else "several frames"
    or_dark = "" if given.dark_level else ", or give dark frames (--dark) or both offset and read noise"
    if source in ("fine_detail", "unseen_detail"):
        source = "given_cutoff" if given.cutoff else "moving_detail" if given.frames else "fine_detail"
    return {
        "statistics": (
            "low_contrast",
            "Too few pixels differ in brightness: the image is evenly lit, sparse, dim or small.",
            f"For a better gain, use {more}, more images of this detector (--pool) or a field with larger "
            f"bright and dark regions{or_dark}.",
        ),
        "fine_detail": (
            "undersampled",
            "The sample has detail as fine as the pixels, which one frame cannot tell from noise.",
            f"{repeat}, in which it cancels; or record a slightly defocused frame.",
        ),
        "moving_detail": (
            "undersampled",
            "Detail as fine as the pixels changes between frames, and so looks like noise.",
            "Choose a stiller part (--region, --frames), or record with a shorter interval or out of focus.",
        ),
        "given_cutoff": (
            "undersampled",
            "The frequencies beyond the given cut-off may hold more than noise.",
            "Raise the cut-off, or leave it out so that the band is chosen for you.",
        ),
        "correlated_noise": (
            "correlated_noise",
            "Neighbouring pixels may share their noise, as behind a slow amplifier or after a shift, and "
            "here that looks like detail.",
            f"Use {more} or a field with some plain background, or scan more slowly.",
        ),
        "filtering": (
            "correlated_noise",
            "Neighbours along both axes share their noise, as if the image was smoothed or resampled.",
            f"{RAW} Otherwise switch off any noise filter in the camera.",
        ),
        "fixed_pattern": (
            "fixed_pattern",
            "The pixels may differ in response, or the sample may have a fine texture; both look like noise.",
            f"{repeat}, in which they cancel; or include dimmer regions.",
        ),
        "nonlinearity": (
            "nonlinear",
            "The noise does not keep up with the light, as when a detector is overdriven.",
            "Leave out the brightest 1% or so of the pixels with --saturation, or use less light or gain. "
            "If the image was processed (gamma, contrast, flat-fielding, stitching), use the raw file.",
        ),
        "steepening": (
            "nonlinear",
            "The noise grows faster than the light, as with fine detail or texture in the bright parts.",
            f"{repeat}, in which that cancels. If the image was processed (gamma, contrast, flat-fielding, "
            "stitching), use the raw file.",
        ),
        "narrow_range": (
            "low_contrast",
            "All pixels lie far above the dark level, where a slight non-linearity would go unseen.",
            f"Include dim regions or frames{or_dark}.",
        ),
        "clipping": (
            "clipped_low",
            "Dark pixels are cut off at the bottom, which hides some of their noise.",
            "Choose a brighter part (--region), or raise the detector's offset (black level). If a "
            "background was subtracted, use the file from before that.",
        ),
        "rounding": (
            "quantised",
            "The noise is smaller than the step between grey levels.",
            "Use a mode with more bits or a higher gain. If bits were dropped later, use the original file.",
        ),
        "uneven_background": (
            "low_contrast",
            "The dark background varies about as much as the light does.",
            f"Use more light{or_dark}.",
        ),
        "dark_level": (
            "low_contrast",
            "The single dark frame may be an average, which has lost the read noise.",
            "Give several raw dark frames, or the offset and read noise as numbers.",
        ),
        "outliers": (
            "outliers",
            "So many hot pixels or cosmic rays were found that more must be too faint to find.",
            "Use a shorter exposure." if given.frames else f"{repeat}, or use a shorter exposure.",
        ),
        "gain_change": (
            "gain_changed",
            "It rests only on frames of different brightness, which a change of gain would also give.",
            "If the settings changed, calibrate each part separately (--frames). If not, add a third level "
            f"of light{or_dark}.",
        ),
        "gain_variation": (
            "gain_varies",
            "It differs a little from place to place, as the plot shows.",
            "Calibrate a part of the image by itself (--region).",
        ),
        "gain_drift": (
            "gain_changed",
            "It differs a little from frame to frame, as the plot shows.",
            "Calibrate fewer frames at a time (--frames).",
        ),
        "shared_faults": (
            "undersampled",
            "Most of the images have a fault of their own, such as detail as fine as the pixels, which "
            "pooling cannot average out.",
            f"--each says what it is. {repeat}, in which detail cancels.",
        ),
        "between_images": (
            "detectors_differ",
            "It differs from image to image.",
            "Pool the images of each detector and setting by themselves; --each shows which belong together.",
        ),
        "dual_gain": (
            "nonlinear",
            "The read noise steps up at some level, as in a dual-gain sensor, which looks like more gain.",
            f"Use {more}, or leave out the pixels above that level with --saturation.",
        ),
        "coding": (
            "gain_varies",
            "The steps between grey levels widen with the light, as after square-root coding or lossy "
            "compression. Their rounding passes for shot noise, and raises the gain by about that much.",
            "Record with the camera's compression switched off, or use the file from before it.",
        ),
    }[source]


def mostly_outliers(share: float, given: Given) -> Finding:
    _, _, remedy = _explain("fine_detail", given._replace(cutoff=False))
    return Finding(
        "undersampled",
        f"In {part(share)} of the image, detail as fine as the pixels, or a great many hot pixels, swamp the "
        f"noise. {remedy}",
        serious=True,
    )


def filtered() -> Finding:
    return Finding(
        "correlated_noise",
        "Neighbouring pixels share their noise in a way that no amplifier explains, as if the image was "
        f"smoothed, sharpened, registered, resized, deconvolved or compressed. {RAW} Otherwise the camera "
        "filters it: switch that off, or use photoncal classical with bright and dark frames.",
        serious=True,
    )


def no_white_band(given: Given) -> Finding:
    detail = (
        "fine detail changes everywhere between frames: record a still sample"
        if given.frames
        else "it is full of detail as fine as the pixels: give two or more frames of the same field"
    )
    return Finding(
        "correlated_noise",
        "Even in the smoothest regions neighbouring pixels vary together, so the detector's noise shows "
        f"nowhere by itself. The image may have been filtered, resampled or deconvolved. {RAW} Otherwise "
        f"{detail}.",
        serious=True,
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
        f"give 1 to 2. {cause}, so the gain is not the detector's. Use the frames from before any such step, "
        "with any noise filter in the camera switched off.",
        serious=True,
    )


def despeckled() -> Finding:
    return Finding(
        "despeckled",
        "Next to no pixel is brighter than all its neighbours, as noise would make one in nine. So peaks "
        "were cut off, and the gain comes out too low. Switch off the camera's noise filter or hot-pixel "
        "correction, or use the file from before despeckling.",
        serious=True,
    )


def inverted() -> Finding:
    return Finding(
        "nonlinear",
        "The noise falls as the brightness rises. Some scanners store more light as lower values: then "
        "subtract each value from 65535 (in ImageJ, Edit > Invert), and calibrate that. If the image is "
        "overexposed instead, leave out its brightest pixels with --saturation.",
        serious=True,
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
    patch = "every patch of 8 × 8 pixels"
    causes = {
        PatchStatus.MISSING: f"{patch} touches masked, NaN or infinite pixels; leave larger regions whole",
        PatchStatus.SATURATED: f"{patch} holds saturated pixels (at {summary.ceiling:.5g} ADU); expose less",
        PatchStatus.REPEATED: "the frames are identical, so their differences hold no noise",
    }
    commonest = max(PatchStatus, key=summary.share)
    return causes.get(commonest, "the image is constant, or has no noise to measure; use a raw image")
