"""``photoncal calibrate``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from photoncal._cli import options
from photoncal._cli.outputs import Outputs
from photoncal._cli.report import Outcome, Result, channel_title
from photoncal._cli.settings import Settings, open_settings
from photoncal._io import Source, open_source


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Raw images; or a folder or quoted glob of frames.")
    ],
    *,
    offset: options.Offset = None,
    read_noise: options.ReadNoise = None,
    saturation: options.Saturation = None,
    mask: options.Mask = None,
    dark: options.Dark = None,
    method: options.Method = "auto",
    cutoff: options.Cutoff = None,
    tiles: options.Tiles = "3",
    cross: options.Cross = True,
    threads: options.Threads = None,
    channel: options.Channel = None,
    position: options.Position = None,
    z: options.Z = None,
    frames: options.Frames = None,
    stride: options.Stride = None,
    region: options.Region = None,
    axes: options.Axes = None,
    dataset: options.Dataset = None,
    json: options.Json = False,
    save: options.Save = None,
    plot: options.Plot = None,
    export: options.Export = None,
    export_to: options.ExportTo = None,
    em_gain: options.EmGain = None,
    excess_noise: options.ExcessNoise = None,
) -> None:
    """Find the gain and offset of each file and channel."""
    selection = options.make_selection(channel, position, z, frames, stride, region, axes, dataset)
    outputs = Outputs(
        json=json,
        save=save,
        plot=plot,
        export=export,
        export_to=export_to,
        em_gain=em_gain,
        excess_noise=excess_noise,
    )
    outcome = Outcome()
    several = len(files) > 1
    with open_settings(
        selection,
        method=method,
        cutoff=cutoff,
        tiles=tiles,
        cross=cross,
        offset=offset,
        read_noise=read_noise,
        saturation=saturation,
        mask=mask,
        dark=dark,
        threads=threads,
    ) as settings:
        inputs = [*filter(Path.is_file, map(Path, files)), *settings.files]
        for file in files:
            with outcome.attempt(file), open_source(file, selection) as source:
                inputs += source.files
                several |= len(source.channels) > 1
                for result in calibrate_channels(source, settings, outcome):
                    outputs.show(result)
    outputs.finish(outcome, inputs, several=several)
    raise outcome.exit()


def calibrate_channels(source: Source, settings: Settings, outcome: Outcome) -> Iterator[Result]:
    """Add each channel's result or failure to `outcome`, and yield the results as they come."""
    only = len(source.channels) == 1
    for channel in source.channels:
        result = None
        with outcome.attempt(channel_title(source.name, channel.name, only=only)):
            result = Result(source.name, channel.name, settings.calibrate(channel), only)
        if result is not None:
            outcome.results.append(result)
            yield result
