"""``photoncal classical``."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from photoncal._calibration import Calibration
from photoncal._cli import options
from photoncal._cli.outputs import Outputs, claim, name_tags, save_figure, tagged
from photoncal._cli.report import Outcome, Result, channel_title, print_note, progress
from photoncal._cli.settings import Settings, open_settings
from photoncal._errors import CalibrationError
from photoncal._io import Channel, Source, open_source
from photoncal._io.output import check_target
from photoncal._pixels import Pixels

if TYPE_CHECKING:
    from photoncal._classical import ClassicalCalibration

# Enough single-frame fits to show their scatter.
COMPARED_FRAMES = 5

Maps = Annotated[
    Path | None,
    typer.Option(
        "--maps",
        metavar="FILE",
        help="Save each pixel's offset and variance as a TIFF.",
        rich_help_panel="Output",
    ),
]
Compare = Annotated[
    bool, typer.Option("--compare", help="Lay fits of single frames over --plot.", rich_help_panel="Output")
]


def command(
    bright: Annotated[
        str, typer.Argument(metavar="BRIGHT", help="About 20 frames of a smooth, still gradient.")
    ],
    dark: Annotated[
        str, typer.Argument(metavar="DARK", help="About 20 without light, in the same camera mode.")
    ],
    *,
    saturation: options.Saturation = None,
    mask: options.Mask = None,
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
    maps: Maps = None,
    plot: options.Plot = None,
    compare: Compare = False,
    export: options.Export = None,
    export_to: options.ExportTo = None,
    em_gain: options.EmGain = None,
    excess_noise: options.ExcessNoise = None,
) -> None:
    """Find gain, offset and read noise by photon transfer, from bright and dark frames."""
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
    with options.usage():
        if compare and plot is None:
            raise ValueError("--compare applies only with --plot")
        if maps is not None and (maps.suffix.lower() not in (".tif", ".tiff") or maps in (save, export_to)):
            raise ValueError(f"--maps needs a name of its own that ends in .tif, not {maps.name!r}")
    outcome = Outcome()
    with (
        open_settings(selection, saturation=saturation, mask=mask, dark=dark, threads=threads) as settings,
        open_source(bright, selection) as source,
    ):
        inputs = [*source.files, *settings.files]
        only = len(source.channels) == 1
        found = []
        for each in source.channels:
            with outcome.attempt(f"{channel_title(source.name, each.name, only=only)} with darks {dark}"):
                calibration = _calibrate(source, each, settings)
                found.append((each, calibration))
                outcome.results.append(Result(source.name, each.name, calibration, only))
                outputs.show(outcome.results[-1])
        tags = name_tags(outcome.results)
        for (each, calibration), result, tag in zip(found, outcome.results, tags, strict=True):
            if maps is not None:
                with outcome.attempt(result.title):
                    calibration.save_maps(target := _claim_maps(tagged(maps, "" if only else tag), inputs))
                    print_note(f"Saved {target}")
            if plot is not None and compare:
                with outcome.attempt(result.title):
                    from photoncal._plot import plot_calibration

                    fits = list(_single_frame_fits(each, settings))
                    figure = plot_calibration(calibration, title=result.title, compare=fits)
                    save_figure(figure, tagged(plot, "" if only else tag), inputs)
    (replace(outputs, plot=None) if compare else outputs).finish(outcome, inputs, several=not only)
    raise outcome.exit()


def _calibrate(source: Source, bright: Channel, settings: Settings) -> "ClassicalCalibration":
    from photoncal._classical.calibrate import calibrate_frames

    dark = settings.dark_channel(bright)
    assert dark is not None
    with progress(source.name, len(bright) + len(dark)) as advance:
        return calibrate_frames(
            _counted(bright, advance),
            _counted(dark, advance),
            findings=bright.findings + dark.findings,
            saturation=settings.keywords["saturation"],
            mask=settings.mask,
            threads=settings.keywords["threads"],
        )


def _claim_maps(target: Path, inputs: list[Path]) -> Path:
    """Maps may replace earlier maps, but no other image."""
    from photoncal._classical.result import holds_maps

    check_target(target, inputs)
    return target if holds_maps(target) else claim(target, inputs)


def _counted(channel: Channel, advance: Callable[[], None]) -> Iterator[Pixels]:
    for frame in channel:
        yield frame
        advance()


def _single_frame_fits(channel: Channel, settings: Settings) -> Iterator[Calibration]:
    from photoncal._api import calibrate

    for index in range(len(channel))[:: max(len(channel) // COMPARED_FRAMES, 1)][:COMPARED_FRAMES]:
        try:
            yield calibrate(channel.read(index), mask=settings.mask, **settings.keywords)
        except CalibrationError as error:
            print_note(f"Frame {channel.number(index)} alone gives no fit: {error}")
