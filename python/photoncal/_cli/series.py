"""``photoncal series``."""

import logging
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from photoncal._cli import options
from photoncal._cli.outputs import Outputs, claim, name_tags, save_figure, tagged
from photoncal._cli.report import Outcome, Result, channel_title, print_json, print_note, print_result
from photoncal._cli.settings import open_settings
from photoncal._io import open_source
from photoncal._options import check_options

if TYPE_CHECKING:
    from photoncal._series.result import Course


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="A time-lapse; or a folder or quoted glob of frames.")
    ],
    *,
    csv: Annotated[Path | None, typer.Option(metavar="OUT", help="Write a row for each frame.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Complete OUT after an interruption.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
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
    """Calibrate every frame of a time-lapse, and find where the gain changed."""
    # Imported here, so that the other commands start without them.
    from photoncal._series.feed import recording_of
    from photoncal._series.job import Job
    from photoncal._series.journal import Target

    selection = options.make_selection(channel, position, z, frames, stride, region, axes, dataset)
    outputs = Outputs(json=json, save=save, plot=plot)
    with options.usage():
        if len(files) > 1:
            raise ValueError('give one recording; for a file a frame, a folder or a glob in quotes: "*.tif"')
        if csv is None and (resume or overwrite):
            raise ValueError("--resume and --overwrite apply only with --csv")
        target = None if csv is None else Target(csv, resume, overwrite)
        taken = [] if target is None else [target.path, target.state]
        if {path.resolve() for path in taken} & {path.resolve() for path in (save, plot) if path}:
            raise ValueError("--csv, --save and --plot each need a file name of their own")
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
        open_source(files[0], selection) as source,
    ):
        inputs = [*source.files, *settings.files]
        for path in filter(None, (save, plot)):  # now, not after hours of work
            claim(path, inputs)
        checked = [
            check_options(mask=settings.mask, dark=settings.dark_frames(each), **settings.keywords)
            for each in source.channels
        ]
        job = Job(
            recording=recording_of(source),
            selection=selection,
            options=checked,
            worker_threads=1 if threads is None else checked[0].threads,
            target=target,
            scheduler=scheduler,
            progress=True,
            keep_rows=False,
            other_inputs=settings.files,
        )
        with _advice_on_interruption(csv), _without_dask_tracebacks():
            courses = job.run()._courses
    outcome = _report(courses, outputs, [*inputs, *taken])
    if csv is not None and any(course.overview.rows for course in courses):
        print_note(f"Wrote {csv}")
    raise outcome.exit()


@contextmanager
def _advice_on_interruption(csv: Path | None) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if csv is not None:
            print_note(f"Interrupted. To complete {csv}, run the same command with --resume")
        raise


@contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """A lost scheduler reaches the user as an error of one line."""
    logger = logging.getLogger("distributed.client")
    logger.addFilter(keep := lambda record: record.exc_info is None)
    try:
        yield
    finally:
        logger.removeFilter(keep)


def _report(courses: Sequence["Course"], outputs: Outputs, inputs: Sequence[Path]) -> Outcome:
    from photoncal._series.display import details_as_text

    outcome = Outcome()
    only = len(courses) == 1
    for course in courses:
        with outcome.attempt(channel_title(course.file, course.channel, only=only)):
            outcome.results.append(result := Result(course.file, course.channel, course.pooled(), only))
            if not outputs.json:
                print_result(result)
                typer.echo(textwrap.indent(details_as_text(course), "  ") + "\n")
    courses = [course for course in courses if course.calibration is not None]
    if outputs.json:
        print_json([course.to_dict() for course in courses])
    for course, result, tag in zip(courses, outcome.results, name_tags(outcome.results), strict=True):
        _write(course, result.title, _with_tag(outputs, "" if only else tag), inputs, outcome)
    return outcome


def _with_tag(outputs: Outputs, tag: str) -> Outputs:
    save, plot = (path and tagged(path, tag) for path in (outputs.save, outputs.plot))
    return replace(outputs, save=save, plot=plot)


def _write(course: "Course", title: str, outputs: Outputs, inputs: Sequence[Path], outcome: Outcome) -> None:
    if outputs.save is not None:
        stretches = course.stretches if course.changes else ()
        named = {f"frames-{stretch.first}-{stretch.last}": stretch.calibration for stretch in stretches}
        with outcome.attempt(title):
            for tag, calibration in {"": course.calibration, **named}.items():
                if calibration is not None:
                    calibration.save(target := claim(tagged(outputs.save, tag), inputs))
                    print_note(f"Saved {target}")
    if outputs.plot is not None:
        with outcome.attempt(title):
            from photoncal._plot.series import plot_series

            save_figure(plot_series(course, title=title), outputs.plot, inputs)
