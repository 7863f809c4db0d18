"""One result for channels that the user did not ask to part: a header's mosaic, or a folder of fields."""

import contextlib

from photoncal._base import CalibrationError
from photoncal._cli.console import print_note
from photoncal._cli.outputs import Outputs
from photoncal._io import Selection, Source
from photoncal._result.entries import Result
from photoncal._running.channel import calibrate_channel, calibrate_together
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


def of_all_fields(source: Source, settings: Settings, outputs: Outputs) -> list[Result]:
    """Each file's result goes to a name of its own. That of all together goes to the name that was given."""
    named = outputs.save or outputs.plot or outputs.export_to
    if named is None or not source.may_pool:
        return []
    fits = calibrate_together(source, settings)
    if not fits:
        print_note(f"{named} is not written, as no one gain holds for {source.name}. Each file gets its own")
    return [Result(source.name, fit._origin.channel, fit, len(fits) == 1) for fit in fits]
