"""``photoncal calibrate``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from photoncal._cli import flags
from photoncal._cli.console import Outcome, Result, channel_title
from photoncal._cli.outputs import OutputGroup
from photoncal._io import Selection, Source, open_source
from photoncal._io.folder import find_files
from photoncal._io.formats import is_zarr
from photoncal._running.channel import calibrate_channel
from photoncal._running.settings import Settings, open_settings


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Raw images; or a folder or quoted glob of frames.")
    ],
    *,
    each: Annotated[
        bool, typer.Option("--each", help="Take every image under a folder, or of a glob, on its own.")
    ] = False,
    given: flags.MethodGroup,
    selection: flags.PartGroup,
    outputs: OutputGroup,
) -> None:
    """Find the gain and offset of each file and channel."""
    outcome = Outcome()
    if each:
        files = _separately(files, selection, outcome)
    several = len(files) > 1
    with open_settings(given.options, selection) as settings:
        inputs = [*filter(Path.is_file, map(Path, files)), *settings.files]
        for file in files:
            with outcome.attempt(file), open_source(file, selection) as source:
                inputs += source.files
                several |= len(source.channels) > 1
                for result in calibrate_channels(source, settings, outcome):
                    outputs.show(result)
    outputs.finish(outcome, inputs, several=several)
    raise outcome.exit()


def _separately(names: list[str], selection: Selection, outcome: Outcome) -> list[str]:
    files: list[str] = []
    for name in names:
        with outcome.attempt(name):
            whole = Path(name).is_file() or is_zarr(Path(name))
            files += [name] if whole else map(str, find_files(Path(name), selection, all_levels=True))
    return files


def calibrate_channels(source: Source, settings: Settings, outcome: Outcome) -> Iterator[Result]:
    """Add each channel's result or failure to `outcome`, and yield the results as they come."""
    only = len(source.channels) == 1
    for channel in source.channels:
        result = None
        with outcome.attempt(channel_title(source.name, channel.name, only=only)):
            calibration = calibrate_channel(channel, settings.options_for(channel))
            result = Result(source.name, channel.name, calibration, only)
        if result is not None:
            outcome.results.append(result)
            yield result
