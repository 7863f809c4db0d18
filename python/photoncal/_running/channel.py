"""Calibrates one channel of a file or a lazy array."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.findings import with_causes
from photoncal._base.options import Options
from photoncal._base.pixels import is_plain
from photoncal._io import Channel, Selection, Source, open_source
from photoncal._io.sample import Sample, read_sample
from photoncal._result.calibration import Calibration, Origin
from photoncal._result.entries import modified
from photoncal._running.origins import disagreements, pooled_files
from photoncal._running.reslice import along_z
from photoncal._running.settings import Settings, open_settings
from photoncal._running.stack import calibrate_stack
from photoncal._running.tracker import Wording

OF_SEVERAL_RESPONSES = {"detectors_differ", "frames_disagree", "gain_changed", "offset_changed"}


def calibrate_source(data: Any, selection: Selection, options: Options) -> Calibration:
    """Of the one channel that is selected. A file is sampled; of an array, every frame is used."""
    with open_settings(options, selection) as settings:
        if is_plain(data) and selection == Selection():
            return calibrate_stack(data, settings.options_for(None))
        with open_source(data, selection.whole_unless_asked()) as source:
            if len(fits := calibrate_together(source, settings)) == 1:
                return fits[0]
            channel = source.only_channel()
            options = settings.options_for(channel)
            if channel.from_file:
                return calibrate_channel(channel, options)
            numbers = channel.numbers(range(len(channel)))
            result = calibrate_stack(cast("ArrayLike", _AsStack(channel)), options, numbers)
            result = along_z(channel, options, result)
            return replace(result, findings=channel.findings + result.findings, _origin=origin_of(channel))


def calibrate_together(source: Source, settings: Settings) -> list[Calibration]:
    """Of numbered files of different fields, for each of their channels; none unless they share a gain."""
    if source.may_pool:
        with contextlib.suppress(CalibrationError), source.pooled() as pooled:
            fits = [calibrate_channel(each, settings.options_for(each)) for each in pooled.channels]
            if not OF_SEVERAL_RESPONSES & {f.code for fit in fits for f in fit.findings if f.serious}:
                return fits
    return []


def calibrate_channel(channel: Channel, options: Options, sample: Sample | None = None) -> Calibration:
    """From all of its frames, or a sample if they are very many. The reader's findings come first."""
    sample = sample or read_sample(channel, options.threads)
    options = with_header(options, channel)
    findings = channel.findings
    if channel.from_file:
        findings += (*disagreements(channel, sample, options), *pooled_files(channel))
    wording = Wording(when="by" if sample.findings else "at")
    try:
        result = calibrate_stack(sample.stack, options, sample.numbers, wording)
        result = along_z(channel, options, result)
    except CalibrationError as error:
        raise CalibrationError(with_causes(error, channel.if_refused + findings)) from None
    return replace(
        result,
        findings=findings + sample.findings + explained(result.findings, channel),
        _header=channel.header,
        _origin=origin_of(channel),
    )


def explained(findings: tuple[Finding, ...], channel: Channel) -> tuple[Finding, ...]:
    """With the reader's suspicions if the pixels are refused, and how odd frames are counted."""
    refused = any(each.serious for each in findings)
    return channel.if_refused * refused + tuple(
        replace(each, message=each.message + channel.numbering) if each.code == "frames_disagree" else each
        for each in findings
    )


def origin_of(channel: Channel) -> Origin:
    if not channel.from_file:
        return Origin("", channel.name)
    date = None if channel.header.acquired else modified(channel.source)
    return Origin(Path(channel.source).name, channel.name, date.isoformat() if date else "")


def with_header(options: Options, channel: Channel) -> Options:
    """Adds what the file records: the detector's mode, and its saturation unless the user gave a level."""
    if options.method == "paper":  # which takes neither
        return options
    saturation = channel.saturation if options.saturation is None else options.saturation
    return replace(
        options,
        saturation=saturation,
        integrating=channel.header.integrating,
        column_gains=channel.column_gains or options.column_gains,
    )


class _AsStack:
    """A channel as (T, Y, X), read frame by frame."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self.shape, self.dtype = channel, (len(channel), *channel.shape), channel.dtype

    def __getitem__(self, index: int) -> Pixels:
        return self._channel.read(index)
