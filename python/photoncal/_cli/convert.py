"""``photoncal convert``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from photoncal._calibration import Calibration
from photoncal._cli import options
from photoncal._cli.calibrate import calibrate_channels
from photoncal._cli.outputs import Outputs
from photoncal._cli.report import FAILED, UNRELIABLE, Outcome, Result, print_error, print_note, progress
from photoncal._cli.settings import open_settings
from photoncal._convert import WRITERS, check_output, convert
from photoncal._errors import CalibrationError
from photoncal._io import Source, open_source


def command(
    file: Annotated[
        str, typer.Argument(metavar="IN", help="A raw image; or a folder or quoted glob of frames.")
    ],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .ome.tif or .ome.zarr.")],
    *,
    calibration: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A saved calibration, once for each channel; by default estimated."
        ),
    ] = None,
    detected: Annotated[
        bool, typer.Option("--detected", help="Detected photons, which are 0 in the dark; needs the offset.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Convert even if a calibration is not reliable.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")] = False,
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
) -> None:
    """Write an image in photons, as OME-TIFF or OME-Zarr."""
    selection = options.make_selection(channel, position, z, frames, stride, region, axes, dataset)
    outputs = Outputs(json=json, save=save, plot=plot)
    with options.usage():
        if target.suffix.lower() not in WRITERS:
            raise ValueError(f"OUT must end in .ome.tif or .ome.zarr, not {target.name!r}")
        if save is not None and save.resolve() == target.resolve():
            raise ValueError("--save needs a file name other than OUT")
        estimating = {offset, read_noise, saturation, mask, dark, cutoff} != {None} or method != "auto"
        if calibration and estimating:
            raise ValueError("--calibration is used as saved, so options for estimating one do not apply")
        if detected and not calibration and {offset, read_noise, dark} == {None}:
            raise ValueError("--detected needs the offset: give --offset, --read-noise or --dark")
    outcome = Outcome()
    with (
        open_settings(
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
        ) as settings,
        open_source(file, selection) as source,
    ):
        inputs = [*source.files, *settings.files, *(calibration or ())]
        check_output(target, inputs, overwrite=overwrite)
        for result in (
            _load(calibration, source, outcome)
            if calibration
            else calibrate_channels(source, settings, outcome)
        ):
            outputs.show(result)
        outputs.finish(outcome, inputs, several=len(source.channels) > 1)
        calibrations = [result.calibration for result in outcome.results]
        if outcome.failed:
            print_error("nothing was converted", str(target))
            raise typer.Exit(FAILED)
        if not (force or all(each.reliable for each in calibrations)):
            advice = "give a saved one with --calibration, or add --force to use it anyway"
            print_error(f"nothing was converted, because a calibration is not reliable; {advice}", file)
            raise typer.Exit(UNRELIABLE)
        with progress(target.name, sum(map(len, source.channels))) as advance:
            convert(source, calibrations, target, detected=detected, overwrite=overwrite, on_frame=advance)
    print_note(f"Wrote {target} in {'detected' if detected else 'effective'} photons")
    raise outcome.exit()


def _load(paths: list[Path], source: Source, outcome: Outcome) -> list[Result]:
    if len(paths) != len(source.channels):
        names = ", ".join(channel.name for channel in source.channels)
        raise CalibrationError(
            f"{source.name}: each channel ({names}) needs its own calibration, not {len(paths)} in all; "
            "give --calibration once for each, in that order, or choose one with --channel"
        )
    for path, channel in zip(paths, source.channels, strict=True):
        saved = Calibration.load(path)
        noticed = tuple(finding for finding in channel.findings if finding not in saved.findings)
        saved = replace(saved, findings=noticed + saved.findings)
        outcome.results.append(Result(source.name, channel.name, saved, len(paths) == 1))
    return outcome.results
