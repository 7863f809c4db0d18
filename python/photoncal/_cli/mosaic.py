"""Whether a command splits a mosaic that only the header names."""

import contextlib

from photoncal._base import CalibrationError
from photoncal._cli.outputs import Outputs
from photoncal._io import Selection, Source
from photoncal._running.channel import calibrate_channel
from photoncal._running.settings import Settings


def as_named(source: Source, selection: Selection, settings: Settings, outputs: Outputs) -> Source:
    """Four results go to four files. A script that names one file gets that, while one gain holds."""
    named = outputs.save or outputs.plot or outputs.export
    unasked = selection != selection.whole_unless_asked() and not settings.by_channel
    if not (named and unasked and any(channel.whole for channel in source.channels)):
        return source
    wholes = source.without_sites()
    with contextlib.suppress(CalibrationError):
        if all(calibrate_channel(each, settings.options_for(each)).reliable for each in wholes.channels):
            return wholes
    return source
