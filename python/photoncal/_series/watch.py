"""Looks at every frame of a channel, as a conversion must: the gain may change between any two."""

from dataclasses import replace

from photoncal._base.options import Options
from photoncal._io import Channel, Selection, Source
from photoncal._io.sample import read_sample, sample_length
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult
from photoncal._running.channel import calibrate_channel, with_saturation
from photoncal._running.origins import disagreements
from photoncal._series.feed import recording_of
from photoncal._series.job import Job

CHANGES = {"gain_changed", "offset_changed"}


def watch(source: Source, channel: Channel, options: Options) -> Calibration | ChannelResult:
    """One calibration for all frames, or the stretches between changes."""
    if len(channel) <= sample_length(channel):
        whole = calibrate_channel(channel, options)
        if not CHANGES & {finding.code for finding in whole.findings}:
            return whole
    (result,) = (
        Job(
            recording=recording_of(replace(source, channels=(channel,))),
            selection=Selection(),  # which only a CSV records
            options=[options],
            worker_threads=1,
            progress=True,
            keep_rows=False,
        )
        .run()
        ._results
    )
    pooled = result.pooled()
    if result.changes:
        return result
    # A file of one or two frames is too short to show as a change.
    odd = disagreements(channel, read_sample(channel), with_saturation(options, channel))
    return replace(pooled, findings=tuple(dict.fromkeys([*odd, *pooled.findings])))
