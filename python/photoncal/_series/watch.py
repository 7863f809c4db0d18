"""Looks at every frame of a channel, as a conversion must: the gain may change between any two."""

import bisect
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.options import Options
from photoncal._base.text import with_error
from photoncal._io import Channel, Selection, Source
from photoncal._io.sample import read_sample, sample_length
from photoncal._result.agreement import compare, gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult
from photoncal._running.channel import calibrate_channel, with_header
from photoncal._running.origins import DISAGREEING_ERRORS, MAX_NAMED, disagreements
from photoncal._running.stack import calibrate_stack
from photoncal._series.feed import recording_of
from photoncal._series.job import Job
from photoncal._series.suspects import Suspects

CHANGES = {"gain_changed", "offset_changed"}
# With a larger relative error, a single frame's gain is too uncertain to compare.
MAX_SINGLE_ERROR = 0.1
# A frame with fewer photons in a pixel and no gain to show is blank, perhaps with its detector switched off.
BLANK_PHOTONS = 10
# An ordinary frame is sought this far from a suspect.
REACH = 16


def watch(
    source: Source, channel: Channel, options: Options, given: Calibration | None = None
) -> Calibration | ChannelResult:
    """One calibration for all frames, or the stretches between changes. `given` is the user's own, if any."""
    whole = calibrate_channel(channel, options) if len(channel) <= sample_length(channel) else None
    if whole is not None and len(channel) == 1:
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
    options = with_header(options, channel)
    if result.changes or whole is None or _has_changed(whole):
        whole = result.pooled()
    # A change may be placed a frame off.
    starts = [
        bisect.bisect_left(range(len(channel)), each.frame, key=channel.number) for each in result.changes
    ]
    orders = suspects.orders | {
        min(start + step, len(channel) - 1) for start in starts for step in (-1, 0, 1)
    }
    found = [*_brief_changes(channel, sorted(orders), options, result, given)]
    if not result.changes and len(channel) > sample_length(channel):
        found += disagreements(channel, read_sample(channel), options)
    whole = replace(whole, findings=tuple(dict.fromkeys([*found, *whole.findings])))
    return replace(result, calibration=whole) if result.changes else whole


def _has_changed(fit: Calibration) -> bool:
    return any(finding.code in CHANGES for finding in fit.findings)


def _brief_changes(
    channel: Channel, orders: list[int], options: Options, result: ChannelResult, given: Calibration | None
) -> Iterator[Finding]:
    """Each suspect is fitted alone, which unlike a difference is not upset by a flash or a jolt."""

    def response(order: int) -> Calibration:
        return result.calibration_at(channel.number(order))

    def misfit(order: int) -> str:
        own, frame = response(order), channel.read(order)
        if not own.reliable:
            # In evenly lit frames, only a given calibration tells a change of gain from one of light.
            return _misfit(frame, given, options) if given and _has_changed(own) else ""
        if not (reason := _misfit(frame, own, options)):
            return ""
        # A fixed pattern makes every single frame disagree with the differences, so the suspect must also
        # disagree with an ordinary single frame nearby.
        around = sorted(
            range(len(channel))[max(order - REACH, 0) : order + REACH], key=lambda n: abs(n - order)
        )
        nearest = next((n for n in around if n not in orders and response(n) is own), None)
        ordinary = None if nearest is None else _alone(channel.read(nearest), options)
        return reason if ordinary is None or ordinary.gain <= 0 or _misfit(frame, ordinary, options) else ""

    if odd := {order: reason for order in orders if (reason := misfit(order))}:
        numbers = [str(channel.number(order)) for order in odd]
        named = ", ".join(numbers[:MAX_NAMED]) + " and more" * (len(odd) > MAX_NAMED)
        message = (
            f"Frame{'s' * (len(odd) > 1)} {named} show{'s' * (len(odd) == 1)} another response, with no "
            f"stretch of its own. In frame {numbers[0]} the pixels contradict the calibration: "
            f"{next(iter(odd.values()))}. Choose a part of the file without such frames; photoncal series "
            f"--csv gives the gain of each.{channel.numbering}"
        )
        yield Finding("frames_disagree", message, serious=True)


def _alone(frame: Pixels, options: Options) -> Calibration | None:
    """Without the dark level, which would hide a change of the offset."""
    try:
        return calibrate_stack(frame, replace(options, dark=None, offset=None, read_noise=None))
    except CalibrationError:
        return None


def _misfit(frame: Pixels, applied: Calibration, options: Options) -> str:
    """What in this frame contradicts the calibration, if anything."""
    if (alone := _alone(frame, options)) is None:
        return ""
    if 0 < alone.gain_error < MAX_SINGLE_ERROR * alone.gain:
        if gains_differ(alone, applied, DISAGREEING_ERRORS):
            return f"their own gain is {with_error(alone.gain, alone.gain_error)}, not {applied.gain:.4g}"
    elif applied.to_photons(frame[np.isfinite(frame)].mean(dtype=float)) < BLANK_PHOTONS:
        return ""
    holds, reason = compare(applied, alone, DISAGREEING_ERRORS)
    return reason if holds is False else ""
