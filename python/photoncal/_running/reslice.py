"""A z-stack whose pixels are too coarse for its detail may still be finely sampled along z."""

from dataclasses import replace

import numpy as np

from photoncal._base import CalibrationError, Finding
from photoncal._base.options import Options
from photoncal._io import Channel
from photoncal._io.sample import sample_length
from photoncal._result.calibration import Calibration
from photoncal._running.stack import calibrate_stack

# Fewer planes blur the spectrum along z, and more add nothing but time.
MIN_PLANES, MAX_PLANES = 16, 128
MAX_ERROR_RATIO = 0.5
# What detail in the planes causes. Any other serious finding holds for the sections, too.
OF_DETAIL = {
    "undersampled",
    "correlated_noise",
    "correlated_frames",
    "low_contrast",
    "nonlinear",
    "fixed_pattern",
}
RESLICED = Finding(
    "resliced",
    "The planes hold detail as fine as their pixels, but the steps along z are finer. So the noise was "
    "measured in xz sections. Nothing needs doing.",
)


def along_z(channel: Channel, options: Options, planes: Calibration) -> Calibration:
    """The result from xz sections if that is sound where the one from the `planes` is not, or else that."""
    causes = {finding.code for finding in planes.findings if finding.serious}
    if not causes or not causes <= OF_DETAIL or options.method != "auto" or channel.sizes.get("T", 1) > 1:
        return planes
    # A mask and a cut-off describe the planes.
    if channel.sizes.get("Z", 1) < MIN_PLANES or options.mask is not None or options.cutoff is not None:
        return planes
    end = int(np.append(channel.run_starts, len(channel))[1])
    count = min(end, MAX_PLANES, sample_length(channel))
    if count < MIN_PLANES:
        return planes
    volume = np.stack([channel.read(index) for index in range((end - count) // 2, (end + count) // 2)])
    if options.dark is not None:
        options = replace(options, dark=None, offset=planes.offset, read_noise=planes.read_noise)
    try:
        sections = calibrate_stack(volume.swapaxes(0, 1), options)
    except CalibrationError:
        return planes
    # A filter in the planes, or between them, would pass for a slow amplifier here.
    if not sections.reliable or any(finding.code == "correlated_noise" for finding in sections.findings):
        return planes
    # If detail was the trouble, the sections are far better. Otherwise they would be a second try at luck.
    if (
        planes.gain > 0
        and sections.gain_error / sections.gain > MAX_ERROR_RATIO * planes.gain_error / planes.gain
    ):
        return planes
    notes = (finding for finding in sections.findings if finding.code != "frames_left_out")
    return replace(sections, frames=count, findings=(RESLICED, *notes))
