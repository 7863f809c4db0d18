"""``photoncal convert``."""

import functools
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from photoncal._base import CalibrationError, Finding
from photoncal._base.atomic import Inputs
from photoncal._base.options import check_no_estimate
from photoncal._base.progress import show_progress
from photoncal._cli import flags
from photoncal._cli.console import (
    FAILED,
    UNRELIABLE,
    Outcome,
    entry_for,
    print_error,
    print_note,
    print_report,
)
from photoncal._cli.outputs import OutputGroupWithoutExport, Outputs
from photoncal._cli.parameters import OPTIONS, Argument, Flag, usage
from photoncal._cli.pool_advice import suggest_pool
from photoncal._cli.together import as_named, of_all_fields
from photoncal._io import Channel, Source, open_source
from photoncal._io.record import Unit
from photoncal._io.unchanged import InputWatch
from photoncal._io.writers.convert import WRITERS, Conversion, check_output
from photoncal._result.agreement import IN_PHOTONS, compare
from photoncal._result.calibration import Calibration
from photoncal._result.entries import Entry, Result
from photoncal._result.maps import PixelMaps
from photoncal._result.multiplication import UNSTATED, Multiplication
from photoncal._result.report import Report
from photoncal._result.series import Response, stretch_rows
from photoncal._running.settings import Settings, open_settings
from photoncal._series.mapped import applied, check_against, maps_for, with_dark_level, with_offset
from photoncal._series.saved import Saved, files_of, is_reliable, mixed_frames, with_saved

SEEMS_CONVERTED = Finding(
    "converted", "The pixels seem to be in photons already, so converting them changes next to nothing."
)


def command(
    file: Annotated[str, Argument("IN", "A raw image; or a folder or quoted glob of frames.")],
    target: Annotated[Path, Argument("OUT", "Ends in .ome.tif or .ome.zarr.")],
    *,
    calibration: flags.CalibrationFlag = None,
    pool: flags.PoolFlag = False,
    maps: flags.MapsFlag = None,
    detected: Annotated[
        bool,
        Flag("--detected", None, OPTIONS, "Detected photons, which are 0 in the dark; needs the offset."),
    ] = False,
    anscombe: Annotated[
        bool,
        Flag("--anscombe", None, OPTIONS, "Values with a noise of 1 everywhere, for a Gaussian denoiser."),
    ] = False,
    force: Annotated[
        bool, Flag("--force", None, OPTIONS, "Convert even by an unreliable or ill-fitting calibration.")
    ] = False,
    overwrite: Annotated[bool, Flag("--overwrite", None, OPTIONS, "Replace OUT if it exists.")] = False,
    multiplication: flags.MultiplicationGroup,
    given: flags.MethodGroup,
    selection: flags.PartGroup,
    outputs: OutputGroupWithoutExport,
) -> None:
    """Write an image in photons, as OME-TIFF or OME-Zarr."""
    with usage():
        if target.suffix.lower() not in WRITERS:
            raise ValueError(f"OUT must end in .ome.tif or .ome.zarr, not {target.name!r}")
        if outputs.save is not None and outputs.save.resolve() == target.resolve():
            raise ValueError("--save needs a file name other than OUT")
        if detected and anscombe:
            raise ValueError("give only one of --detected and --anscombe")
        unit = Unit.ANSCOMBE if anscombe else Unit.DETECTED if detected else Unit.EFFECTIVE
        options = given.options
        if pool:
            flags.check_pool(given, calibration)
        if calibration:
            check_no_estimate(options)
        if multiplication != UNSTATED and not detected:
            raise ValueError("--em-gain and --excess-noise apply only with --detected")
        if (
            detected
            and not (calibration or maps)
            and {options.offset, options.read_noise, options.unread.dark} == {None}
        ):
            raise ValueError(
                "--detected needs the offset: give --offset, --read-noise or --dark. A count above the "
                "background needs none: use photoncal measure"
            )
    outcome = Outcome()
    with (
        open_settings(options, selection, given.by_channel) as settings,
        open_source(file, selection) as opened,
        ExitStack() as stack,
    ):
        source = as_named(opened, selection, settings, outputs)
        inputs = Inputs(
            [*source.files, *settings.files, *(maps or ()), *filter(Path.is_file, calibration or ())]
        )
        check_output(target, inputs, overwrite=overwrite)
        outputs.check(inputs)
        if not force and (units := [each.header.unit for each in source.channels if each.header.unit]):
            raise CalibrationError(
                f"{file}: it is already in {units[0]}. Convert the raw file, or add --force"
            )
        source, saved = with_saved(source, calibration or (), stack)
        if pool:
            from photoncal._series.shared import with_pooled

            saved = with_pooled(source, settings)
        inputs = Inputs([*source.files, *settings.files, *(maps or ()), *files_of(saved)])
        mapped = maps_for(source, maps or ())
        watch = InputWatch(source)
        conversion = stack.enter_context(
            Conversion(
                source,
                target,
                unit=unit,
                multiplication=multiplication,
                maps=mapped,
                overwrite=overwrite,
                threads=options.threads,
            )
        )
        for channel in source.channels:
            outcome.add(
                entry_for(
                    source,
                    channel,
                    lambda each: _measure(
                        source, each, settings, saved.get(each), mapped.get(each), conversion
                    ),
                )
            )
            _show(outcome.entries[-1], outputs)
        outputs.finish(
            outcome,
            inputs,
            several=len(source.channels) > 1,
            pooled=[] if saved else of_all_fields(source, settings, outputs),
        )
        if outcome.failed:
            print_error("nothing was converted", str(target))
            raise SystemExit(FAILED)
        if not (pool or saved):
            suggest_pool(outcome.results)
        reliable = _check_usable(outcome.results, force=force)
        total, frame_bytes = sum(map(len, source.channels)), source.channels[0].frame_bytes
        with show_progress(target.name, total, frame_bytes, log=False) as progress:
            responses = [result.series or result.calibration for result in outcome.results]
            conversion.finish(responses, progress.advance, watch.check)
    by_stretch = any(result.series for result in outcome.results)
    print_note(f"Wrote {target} in {unit.value}" + ", each stretch by its own calibration" * by_stretch)
    for message in dict.fromkeys(applied(each).message for each in mapped.values()):
        print_note(message)
    for result in outcome.results:
        _explain(result, unit, multiplication)
    raise SystemExit(0 if reliable else UNRELIABLE)


def _measure(
    source: Source,
    channel: Channel,
    settings: Settings,
    saved: Saved | None,
    maps: PixelMaps | None,
    conversion: Conversion,
) -> Response:
    # Imported here, so that the other commands start without it.
    from photoncal._series.watch import response_of

    ahead = functools.partial(conversion.ahead, channel)
    options = with_dark_level(settings.options_for(channel), channel, maps)
    found = response_of(source, channel, options, with_offset(saved, maps), ahead=ahead)
    check_against(found, maps)
    if (
        saved is None
        and isinstance(found, Calibration)
        and channel.dtype.kind == "f"
        and not channel.header.unit
        and compare(IN_PHOTONS, found).holds
    ):
        return replace(found, findings=(SEEMS_CONVERTED, *found.findings))
    return found


def _explain(result: Result, unit: Unit, multiplication: Multiplication) -> None:
    """What a sum of the output means, unless it is simply the photons."""
    fit = result.calibration
    if unit is Unit.DETECTED:
        factor = multiplication.factor(fit._header.em_gain)
        notes = [f"Warning: {finding.message}" for finding in fit._unapplied(multiplication)]
        notes += [f"The counts include an excess noise factor F² of {factor:g}."] * (factor != 1)
    else:
        sums = fit._sums_note() * (unit is Unit.EFFECTIVE)
        notes = [f"Warning: {sums} For a count, use photoncal measure, or --detected."] * bool(sums)
    for note in notes:
        print_note(note if result.only_channel else f"Channel {result.channel}: {note}")


def _show(entry: Entry, outputs: Outputs) -> None:
    """After a change the pooled calibration is not used, so its stretches stand in its place."""
    if isinstance(entry, Result) and entry.series and not outputs.json:
        noticed = [finding for finding in entry.calibration.findings if not finding.code.endswith("_changed")]
        print_report(
            Report(stretch_rows(entry.series.stretches), _is_reliable(entry), noticed, title=entry.title)
        )
    else:
        outputs.show(entry)


def _is_reliable(result: Result) -> bool:
    return is_reliable(result.series or result.calibration)


def _check_usable(results: list[Result], *, force: bool) -> bool:
    """Ends the command unless the calibrations may be used. Returns whether all are reliable."""
    for result in results:
        advice = "give a saved calibration with --calibration"
        if result.calibration.gain <= 0:
            cause = f"the gain is not positive; {advice}, or choose another --channel"
        elif force or _is_reliable(result):
            continue
        elif any(finding.code == "contradicted" for finding in result.calibration.findings):
            cause = "the saved calibration does not fit these pixels; add --force to use it anyway"
        elif result.series or mixed_frames(result.calibration, stretches=False):
            cause = "no reliable calibration holds for all of it; choose a part of the file, or add --force"
        elif len(results) > 1:  # its findings may lie many channels up
            why = " ".join(finding.message for finding in result.calibration.findings if finding.serious)
            cause = (
                f"its calibration is not reliable. {why} You can also convert the other channels one by one "
                f"with --channel, {advice}, or add --force"
            )
        else:
            cause = f"its calibration is not reliable; follow the advice above, {advice}, or add --force"
        print_error(f"nothing was converted, because {cause}", result.title)
        raise SystemExit(FAILED if force else UNRELIABLE)
    return all(map(_is_reliable, results))
