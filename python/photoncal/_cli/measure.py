"""``photoncal measure``."""

import tempfile
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, BinaryIO

import click

from photoncal._base import CalibrationError
from photoncal._base.atomic import Inputs
from photoncal._base.options import check_no_estimate
from photoncal._base.text import LINE_WIDTH
from photoncal._cli import flags
from photoncal._cli.console import (
    FAILED,
    UNRELIABLE,
    as_strict_json,
    print_error,
    print_note,
    print_out,
    print_report,
    reason_for,
)
from photoncal._cli.outputs import Outputs, save_figure
from photoncal._cli.parameters import OPTIONS, OUTPUT, Argument, Flag, usage
from photoncal._cli.pool_advice import suggest_pool
from photoncal._cli.targets import claim, name_tags, tagged
from photoncal._io import open_source
from photoncal._io.modes import kind_of
from photoncal._measure.job import open_job
from photoncal._measure.request import Request, without_saturation
from photoncal._measure.sinks import AsText, Sink, to_csv
from photoncal._result.counts import as_json
from photoncal._result.entries import Result, channel_title
from photoncal._result.summary import MAX_LISTED, Summary
from photoncal._running.settings import open_settings

CHUNK_BYTES = 2**20


def command(
    file: Annotated[str, Argument("FILE", "A raw image or movie; or a folder or quoted glob of frames.")],
    *,
    regions: Annotated[
        Path | None,
        Flag(
            "--regions",
            "FILE",
            OPTIONS,
            "Labels or a mask, ImageJ's .roi or RoiSet.zip, or a CSV of spots; by default the whole frame.",
        ),
    ] = None,
    radius: Annotated[float | None, Flag("--radius", "PIXELS", OPTIONS, "Of all spots or points.")] = None,
    background: Annotated[
        str | None,
        Flag(
            "--background",
            "WHICH",
            OPTIONS,
            "ring (the default); a region's name or label; a file of regions; or none, with an offset.",
        ),
    ] = None,
    ring: Annotated[
        str | None,
        Flag("--ring", "INNER,OUTER", OPTIONS, "Its distance from the region (default 2,7 pixels)."),
    ] = None,
    calibration: flags.CalibrationFlag = None,
    pool: flags.PoolFlag = False,
    maps: flags.MapsFlag = None,
    multiplication: flags.MultiplicationGroup,
    csv: Annotated[
        Path | None, Flag("--csv", "FILE", OUTPUT, "Write a row for each region, frame and channel.")
    ] = None,
    json: Annotated[
        bool, Flag("--json", None, OUTPUT, "Print JSON with all rows, in place of the table.")
    ] = False,
    plot: Annotated[
        Path | None, Flag("--plot", "FILE", OUTPUT, "Draw the regions and their counts: .png, .pdf or .svg.")
    ] = None,
    methods: Annotated[
        bool, Flag("--methods", None, OUTPUT, "Print a paragraph for a paper's methods.")
    ] = False,
    given: flags.MethodGroup,
    selection: flags.PartGroup,
) -> None:
    """Count the photons in cells, spots or other regions, with their errors."""
    with usage():
        Outputs(plot=plot, csv=csv)  # which checks the names
        request = Request(
            regions=regions,
            background=background,
            radius=radius,
            ring=None if ring is None else flags.pair("--ring", ring),
            calibrations=calibration or (),
            multiplication=multiplication,
            maps=maps or (),
            pool=pool,
        )
        if pool:
            flags.check_pool(given, calibration)
        if calibration:
            check_no_estimate(without_saturation(given.options))
    with (
        open_settings(given.options, selection, given.by_channel) as settings,
        open_source(file, selection) as opened,
        open_job(opened, settings, request, progress=True) as job,
        ExitStack() as spools,
    ):
        only = len(job.source.channels) == 1
        if plot is not None and only:
            claim(plot, job.inputs)
        spool = spools.enter_context(tempfile.TemporaryFile()) if json else None
        found: list[tuple[Summary, int]] = []  # each with the end of its rows in the spool
        with ExitStack() as stack:
            sinks: list[Sink] = [] if spool is None else [AsText(spool, as_json)]
            if csv is not None:
                sinks.append(stack.enter_context(to_csv(csv, job.inputs)))
            for channel in job.source.channels:
                try:
                    summary = job.measure(channel, sinks)
                except CalibrationError as error:
                    print_error(reason_for(error, file), channel_title(file, channel.name, only=only))
                    continue
                found.append((summary, spool.tell() if spool else 0))
            if not found:
                raise SystemExit(FAILED)
            job.watch.check()
        if csv is not None:
            print_note(f"Saved {csv}")
        summaries = [summary for summary, _ in found]
        # Files come first, since a reader that closes the pipe ends the command.
        if plot is not None:
            _plot(summaries, plot, job.inputs, only=only)
        if spool is not None:
            _print_json(found, spool)
    for summary in () if json else summaries:
        _show(
            summary,
            channel_title(file, summary.channel, only=only),
            methods=methods,
            all_saved=csv is not None,
        )
    if not (pool or calibration):
        modes = {channel.name: kind_of(channel) for channel in job.source.channels}
        suggest_pool([Result(file, s.channel, s.calibration, only, mode=modes[s.channel]) for s in summaries])
    reliable = all(summary.reliable for summary in summaries)
    raise SystemExit(FAILED if len(found) < len(job.source.channels) else 0 if reliable else UNRELIABLE)


def _show(summary: Summary, title: str, *, methods: bool, all_saved: bool) -> None:
    print_report(summary.report(title))
    heading, *lines = summary.table_lines()
    if lines and not all_saved and (summary.frames > 1 or len(summary.names) > MAX_LISTED):
        lines.append("For a row for each region and frame, add --csv FILE.")
    print_out(textwrap.indent("\n".join([click.style(heading, bold=True), *lines]), "  ") + "\n")
    if methods:
        print_out(textwrap.fill(summary.methods(), LINE_WIDTH) + "\n")


def _print_json(found: list[tuple[Summary, int]], spool: BinaryIO) -> None:
    """The rows come from a file, as they may not fit in memory. They are ASCII."""
    start = 0
    for summary, end in found:
        print_out(
            ("," if start else "[") + as_strict_json(summary.to_dict())[:-2] + ',\n  "rows": [', newline=False
        )
        for place in range(spool.seek(start + 1), end, CHUNK_BYTES):  # without the first comma
            print_out(spool.read(min(CHUNK_BYTES, end - place)).decode(), newline=False)
        print_out("\n]}", newline=False)
        start = end
    print_out("]")


def _plot(summaries: list[Summary], target: Path, inputs: Inputs, *, only: bool) -> None:
    from photoncal._plot.measurement import plot_measurement

    results = [Result(each.file, each.channel, each.calibration, only) for each in summaries]
    for summary, result, tag in zip(summaries, results, name_tags(results), strict=True):
        save_figure(
            plot_measurement(summary, title=result.title), target if only else tagged(target, tag), inputs
        )
