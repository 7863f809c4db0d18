"""``photoncal maps``."""

import errno
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from photoncal._base.atomic import Inputs, check_file_target
from photoncal._base.progress import show_progress
from photoncal._base.text import LINE_WIDTH, printable
from photoncal._cli import flags
from photoncal._cli.console import (
    FAILED,
    UNRELIABLE,
    Outcome,
    print_json,
    print_note,
    print_out,
    print_report,
)
from photoncal._cli.outputs import Outputs, save_figure
from photoncal._cli.parameters import OUTPUT, Flag, FlagGroup, usage
from photoncal._cli.targets import claim, claim_maps
from photoncal._io import Selection, open_source
from photoncal._result.map_exports import PROGRAMS, files_for
from photoncal._running.maps import Stack, check_kinds, make_maps

FRAMES = "Frames (a file, a folder or a quoted glob)"


def command(
    *,
    dark: Annotated[
        str | None, Flag("--dark", "FILE", FRAMES, "1,000 or more without light, for offset and variance.")
    ] = None,
    flat: Annotated[
        str | None,
        Flag("--flat", "FILE", FRAMES, "A few hundred of smooth light, for the gain; with --dark."),
    ] = None,
    movie: Annotated[
        str | None, Flag("--movie", "FILE", FRAMES, "An experiment's own, for the variance alone.")
    ] = None,
    save: Annotated[
        Path | None, Flag("--save", "FILE", OUTPUT, "Save the maps as a TIFF, for --maps.")
    ] = None,
    json: Annotated[bool, Flag("--json", None, OUTPUT, "Print JSON in place of the summary.")] = False,
    plot: Annotated[Path | None, Flag("--plot", "FILE", OUTPUT, "Draw the maps: .png, .pdf or .svg.")] = None,
    export: Annotated[
        str | None, Flag("--export", "PROGRAM", OUTPUT, f"Write them for one of {', '.join(PROGRAMS)}.")
    ] = None,
    export_to: Annotated[Path | None, Flag("--export-to", "FILE", OUTPUT, "The file for --export.")] = None,
    overwrite: Annotated[bool, Flag("--overwrite", None, OUTPUT, "Let the export replace files.")] = False,
    given: Annotated[
        flags.MethodFlags,
        FlagGroup(flags.make_method_flags, ("offset", "read_noise", "threads", "tolerance")),
    ],
    selection: Annotated[
        Selection,
        FlagGroup(flags.make_selection, ("channel", "frames", "region", "axes", "dataset", "shape", "dtype")),
    ],
) -> None:
    """Map each pixel's offset, read noise and gain."""
    names = {
        kind: name for kind, name in [("dark", dark), ("flat", flat), ("movie", movie)] if name is not None
    }
    with usage():
        check_kinds(names, given.options)
        Outputs(plot=plot)  # which checks the name
        if save is not None and save.suffix.lower() not in (".tif", ".tiff"):
            raise ValueError(f"--save needs a name that ends in .tif, not {save.name!r}")
        if (export is None) != (export_to is None):
            raise ValueError("give --export and --export-to together")
        if export is not None and dark is None:
            raise ValueError("--export needs --dark, since other programs need each pixel's offset")
        exported = files_for(export, export_to, has_gain=flat is not None) if export and export_to else []
        if save is not None and save.resolve() in map(Path.resolve, exported):
            raise ValueError("--save needs a name that the export does not use")
    with ExitStack() as files:
        part = selection.whole_unless_asked()
        sources = {
            k: files.enter_context(open_source(name, part, one_detector=True)) for k, name in names.items()
        }
        channels = {
            kind: source.only_channel("choose one with --channel") for kind, source in sources.items()
        }
        read = [file for source in sources.values() for file in source.files]
        # Within a folder of frames, an output would pass for one of them the next time.
        inputs = Inputs([*read, *filter(Path.is_dir, map(Path, names.values()))])
        if save is not None:
            claim_maps(save, inputs)
        for target in exported:
            check_file_target(target, inputs)
            if target.exists() and not overwrite:
                raise FileExistsError(
                    errno.EEXIST, "it exists already; add --overwrite to replace it", str(target)
                )
        if plot is not None:
            claim(plot, inputs)
        first = next(iter(channels.values()))
        with show_progress("Maps", sum(map(len, channels.values())), first.frame_bytes, log=True) as progress:
            maps = make_maps(
                {kind: Stack.of(each, given.options, files, progress) for kind, each in channels.items()},
                given.options,
            )
    outcome, advice, title = Outcome(), "", ", ".join(names.values())
    if save is not None:
        with outcome.attempt():
            maps.save(save)
            print_note(f"Saved {save}")
    if export is not None and export_to is not None:
        with outcome.attempt():
            advice = maps.export(export, export_to)
            print_note(f"Saved {', '.join(map(str, exported))}")
    if plot is not None:
        from photoncal._plot.maps import plot_maps

        with outcome.attempt():
            save_figure(plot_maps(maps, title=title), plot, inputs)
    if json:
        print_json(maps.to_dict() | ({"export": advice} if advice else {}))
    else:
        print_report(maps._report()._replace(title=title))
        if advice or not (save or export):
            print_out(
                textwrap.fill(printable(advice or "To keep the maps, add --save maps.tif."), LINE_WIDTH)
            )
    raise SystemExit(FAILED if outcome.failed else 0 if maps.reliable else UNRELIABLE)
