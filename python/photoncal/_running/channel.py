"""Calibrates one channel of a file or a lazy array."""

from dataclasses import replace

from photoncal._base import CalibrationError
from photoncal._base.findings import with_causes
from photoncal._base.options import Options
from photoncal._io import Channel
from photoncal._io.sample import read_sample
from photoncal._result.calibration import Calibration
from photoncal._running.origins import disagreements, pooled_files
from photoncal._running.stack import calibrate_stack
from photoncal._running.tracker import Wording


def calibrate_channel(channel: Channel, options: Options) -> Calibration:
    """From all of its frames, or a sample if they are very many. The reader's findings come first."""
    sample = read_sample(channel)
    options = with_saturation(options, channel)
    findings = channel.findings
    if channel.from_file:
        findings += (*disagreements(channel, sample, options), *pooled_files(channel))
    wording = Wording(when="by" if sample.findings else "at")
    try:
        result = calibrate_stack(sample.stack, options, sample.numbers, wording)
    except CalibrationError as error:
        raise CalibrationError(with_causes(error, findings)) from None
    return replace(result, findings=findings + sample.findings + result.findings, _header=channel.header)


def with_saturation(options: Options, channel: Channel) -> Options:
    """At the top of the recorded bit depth, unless the user gave a level. The published method takes none."""
    if options.saturation is not None or options.method == "paper":
        return options
    return replace(options, saturation=channel.saturation)
