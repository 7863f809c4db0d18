"""Looks at every frame of a channel, as a conversion must: the gain may change between any two."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from photoncal._base import CalibrationError, Finding
from photoncal._base.options import Options
from photoncal._base.text import with_error
from photoncal._io import Channel, Selection, Source
from photoncal._io.sample import read_sample, sample_length
from photoncal._result.agreement import compare, gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult
from photoncal._running.channel import calibrate_channel, with_saturation
from photoncal._running.origins import DISAGREEING_ERRORS, MAX_NAMED, disagreements
from photoncal._running.stack import calibrate_stack
from photoncal._series.feed import recording_of
from photoncal._series.job import Job
from photoncal._series.suspects import Suspects

# Without one of these, every frame of a stack has agreed with the others.
UNSETTLED = {"gain_changed", "offset_changed", "frames_left_out"}
# Relative. With more, not even a doubled gain stands out.
MAX_SINGLE_ERROR = 0.1


def watch(
    source: Source, channel: Channel, options: Options, given: Calibration | None = None
) -> Calibration | ChannelResult:
    """One calibration for all frames, or the stretches between changes. `given` is to be used instead."""
    if len(channel) <= sample_length(channel):
        whole = calibrate_channel(channel, options)
        if not UNSETTLED & {finding.code for finding in whole.findings}:
            return whole
    suspects = Suspects()
    job = Job(
        recording=recording_of(replace(source, channels=(channel,))),
        selection=Selection(),  # which only a CSV records
        options=[options],
        worker_threads=1,
        progress=True,
        keep_rows=False,
        on_rows=suspects.add,
    )
    (result,) = job.run()._results
    pooled, options = result.pooled(), with_saturation(options, channel)

    def misfits(frame: int, alone: Calibration) -> bool:
        own = result.calibration_at(frame)
        # One frame is often too imprecise to be reliable, and may yet be off by far more than its error.
        if own.reliable and alone.gain_error < MAX_SINGLE_ERROR * alone.gain:
            return gains_differ(alone, own, DISAGREEING_ERRORS)
        # In evenly lit frames, only a calibration from elsewhere tells a change of gain from one of light.
        unplaced = any(finding.code == "gain_changed" for finding in own.findings)
        return unplaced and given is not None and compare(given, alone).holds is False

    found = [*_brief_changes(channel, suspects.orders, options, misfits)]
    if not result.changes:
        found += disagreements(channel, read_sample(channel), options)
    pooled = replace(pooled, findings=tuple(dict.fromkeys([*found, *pooled.findings])))
    return replace(result, calibration=pooled) if result.changes else pooled


def _brief_changes(
    channel: Channel, orders: list[int], options: Options, misfits: Callable[[int, Calibration], bool]
) -> Iterator[Finding]:
    """Each suspect is fitted alone, which unlike a difference is not upset by a flash or a jolt."""
    odd = {}
    for order in orders:
        with contextlib.suppress(CalibrationError):
            if misfits(
                number := channel.number(order), alone := calibrate_stack(channel.read(order), options)
            ):
                odd[number] = alone
    if odd:
        named = [
            str(number)
            + f" (gain {with_error(fit.gain, fit.gain_error)})"
            * (fit.gain_error < MAX_SINGLE_ERROR * fit.gain)
            for number, fit in list(odd.items())[:MAX_NAMED]
        ]
        message = (
            f"The noise shows another gain in frame{'s' * (len(odd) > 1)} {', '.join(named)}"
            f"{' and more' * (len(odd) > MAX_NAMED)}, for which there is no stretch of its own. Choose other "
            "frames with --frames; photoncal series --csv gives the gain of each."
        )
        yield Finding("frames_disagree", message, serious=True)
