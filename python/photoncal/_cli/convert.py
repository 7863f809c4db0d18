"""``photoncal convert``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from photoncal._base import CalibrationError
from photoncal._base.progress import show_progress
from photoncal._cli import flags
from photoncal._cli.calibrate import calibrate_channels
from photoncal._cli.console import FAILED, UNRELIABLE, Outcome, Result, print_error, print_note
from photoncal._cli.outputs import OutputGroupWithoutExport
from photoncal._io import Source, open_source
from photoncal._io.writers.convert import WRITERS, check_output, convert
from photoncal._io.writers.images import Unit
from photoncal._result.calibration import Calibration
from photoncal._running.settings import open_settings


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
    anscombe: Annotated[
        bool, typer.Option("--anscombe", help="Values with a noise of 1 everywhere, for a Gaussian denoiser.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Convert even if a calibration is not reliable.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")] = False,
    given: flags.MethodGroup,
    selection: flags.PartGroup,
    outputs: OutputGroupWithoutExport,
) -> None:
    """Write an image in photons, as OME-TIFF or OME-Zarr."""
    with flags.usage():
        if target.suffix.lower() not in WRITERS:
            raise ValueError(f"OUT must end in .ome.tif or .ome.zarr, not {target.name!r}")
        if outputs.save is not None and outputs.save.resolve() == target.resolve():
            raise ValueError("--save needs a file name other than OUT")
        if detected and anscombe:
            raise ValueError("give only one of --detected and --anscombe")
        unit = Unit.ANSCOMBE if anscombe else Unit.DETECTED if detected else Unit.EFFECTIVE
        options = given.options
        dark_level = {options.offset, options.read_noise, options.unread.dark}
        # The published method always has a cut-off, so this covers it too.
        if calibration and dark_level | {options.saturation, options.unread.mask, options.cutoff} != {None}:
            raise ValueError("--calibration is used as saved, so options for estimating one do not apply")
        if detected and not calibration and dark_level == {None}:
            raise ValueError("--detected needs the offset: give --offset, --read-noise or --dark")
    outcome = Outcome()
    with open_settings(given.options, selection) as settings, open_source(file, selection) as source:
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
        for result in outcome.results:
            if result.calibration.gain <= 0:
                advice = "give a saved calibration with --calibration, or choose another --channel"
                print_error(
                    f"nothing was converted, because the gain is not positive; {advice}", result.title
                )
                raise typer.Exit(FAILED if force else UNRELIABLE)
        if not (force or all(each.reliable for each in calibrations)):
            advice = "give a saved one with --calibration, or add --force to use it anyway"
            print_error(f"nothing was converted, because a calibration is not reliable; {advice}", file)
            raise typer.Exit(UNRELIABLE)
        total, frame_bytes = sum(map(len, source.channels)), source.channels[0].frame_bytes
        with show_progress(target.name, total, frame_bytes, log=False) as progress:
            convert(
                source,
                calibrations,
                target,
                unit=unit,
                overwrite=overwrite,
                on_frame=progress.advance,
            )
    print_note(f"Wrote {target} in {unit.value}")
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
