"""Looks at every frame of a channel, as a conversion must: the gain may change between any two."""

from dataclasses import replace

from photoncal._base.options import Options
from photoncal._io import Channel, Selection, Source
from photoncal._io.sample import read_sample, sample_length
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult
from photoncal._running.channel import calibrate_channel, with_header
from photoncal._running.origins import disagreements
from photoncal._series.feed import recording_of
from photoncal._series.job import Job

CHANGES = {"gain_changed", "offset_changed"}


def watch(source: Source, channel: Channel, options: Options) -> Calibration | ChannelResult:
    """One calibration for all frames, or the stretches between changes."""
    whole = calibrate_channel(channel, options) if len(channel) <= sample_length(channel) else None
    # A stack takes its frames for one field of view. Of several, only a series can place a change.
    if whole is not None and len(channel.run_starts) == 1 and not _has_changed(whole):
        return whole
    job = Job(
        recording=recording_of(replace(source, channels=(channel,))),
        selection=Selection(),  # which only a CSV records
        options=[options],
        worker_threads=1,
        progress=True,
        keep_rows=False,
    )
    (result,) = job.run()._results
    if result.changes or whole is None or _has_changed(whole):
        whole = result.pooled()
    if result.changes:
        return result
    if len(channel) <= sample_length(channel):
        return whole
    found = disagreements(channel, read_sample(channel), with_header(options, channel))
    return replace(whole, findings=tuple(dict.fromkeys([*found, *whole.findings])))


def _has_changed(fit: Calibration) -> bool:
    return any(finding.code in CHANGES for finding in fit.findings)
