"""``photoncal classical``."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from photoncal._base import CalibrationError
from photoncal._base.atomic import Inputs
from photoncal._base.progress import counted, show_progress
from photoncal._cli import flags
from photoncal._cli.console import Outcome, entry_for, print_note
from photoncal._cli.outputs import OutputGroup
from photoncal._cli.parameters import OUTPUT, Argument, Flag, FlagGroup, usage
from photoncal._cli.targets import claim_maps, name_tags, tagged
from photoncal._io import Channel, Source, open_source
from photoncal._result.calibration import Calibration
from photoncal._result.classical import ClassicalCalibration
from photoncal._result.entries import Failure
from photoncal._running.channel import origin_of, with_header
from photoncal._running.settings import Settings, open_settings
from photoncal._running.stack import calibrate_stack

# Enough single-frame fits to show their scatter.
COMPARED_FRAMES = 5


def command(
    bright: Annotated[
        str,
        Argument("BRIGHT", "About 20 frames of a smooth, still gradient; or flat pairs."),
    ],
    dark: Annotated[str, Argument("DARK", "About 20 without light, in the same camera mode.")],
    *,
    given: Annotated[
        flags.MethodFlags,
        FlagGroup(flags.make_method_flags, ("saturation", "mask", "threads", "tolerance")),
    ],
    selection: flags.PartGroup,
    outputs: OutputGroup,
    maps: Annotated[
        Path | None, Flag("--maps", "FILE", OUTPUT, "Save each pixel's offset and variance as a TIFF.")
    ] = None,
    compare: Annotated[
        bool, Flag("--compare", None, OUTPUT, "Lay reliable fits of single frames over the picture.")
    ] = False,
) -> None:
    """Find gain, offset and read noise by photon transfer, from bright and dark frames."""
    with usage():
        if compare and not outputs.has_pictures:
            raise ValueError("--compare applies only with --plot or --report")
        if maps is not None and (maps.suffix.lower() not in (".tif", ".tiff") or maps in outputs.paths):
            raise ValueError(f"--maps needs a name of its own that ends in .tif, not {maps.name!r}")
    outcome = Outcome()
    with_darks = [
        replace(each, unread=each.unread._replace(dark=dark)) for each in given.by_channel or [given.options]
    ]
    with (
        open_settings(with_darks[-1], selection, with_darks if given.by_channel else ()) as settings,
        open_source(bright, selection.whole_unless_asked(), one_detector=True) as source,
    ):
        inputs = Inputs([*source.files, *settings.files])
        outputs.check(inputs)
        for each in source.channels:
            entry = entry_for(source, each, lambda channel: _calibrate(source, channel, settings.of(channel)))
            if isinstance(entry, Failure):
                entry = entry._replace(reason=f"with darks {dark}: {entry.reason}")
            elif compare:
                entry = entry._replace(compare=list(_single_frame_fits(each, settings.of(each))))
            outcome.add(entry)
            outputs.show(entry)
    several = len(outcome.entries) > 1
    for result, tag in zip(outcome.results, name_tags(outcome.results), strict=True):
        if maps is not None and isinstance(result.calibration, ClassicalCalibration):
            with outcome.attempt(result.title):
                result.calibration.save_maps(target := claim_maps(tagged(maps, tag * several), inputs))
                print_note(f"Saved {target}")
    outputs.finish(outcome, inputs, several=several)
    raise outcome.exit()


def _calibrate(source: Source, bright: Channel, settings: Settings) -> ClassicalCalibration:
    from photoncal._methods.classical.transfer import calibrate_stacks

    dark = settings.dark_channel(bright)
    assert dark is not None
    with show_progress(source.name, len(bright) + len(dark), bright.frame_bytes, log=False) as progress:
        stacks = counted(bright, progress), counted(dark, progress)
        options = with_header(replace(settings, dark=None).options_for(bright), bright)
        result = calibrate_stacks(*stacks, options, bright.findings + dark.findings, bright.header)
    return replace(result, _origin=origin_of(bright))


def _single_frame_fits(channel: Channel, settings: Settings) -> Iterator[Calibration]:
    options = replace(settings, dark=None).options_for(channel)
    for index in range(len(channel))[:: max(len(channel) // COMPARED_FRAMES, 1)][:COMPARED_FRAMES]:
        try:
            fit = calibrate_stack(channel.read(index), options)
        except CalibrationError as error:
            print_note(f"Frame {channel.number(index)} alone gives no fit: {error}")
            continue
        if fit.reliable:
            yield fit
        else:
            causes = ", ".join(finding.code for finding in fit.findings if finding.serious)
            print_note(
                f"Frame {channel.number(index)} alone gives no reliable fit ({causes}), and is not drawn"
            )
