"""``photoncal series``."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from photoncal._base.atomic import Inputs
from photoncal._cli import flags
from photoncal._cli.console import Outcome, print_note
from photoncal._cli.outputs import OutputGroupWithoutExport, Outputs
from photoncal._cli.parameters import OPTIONS, Argument, Flag, usage
from photoncal._cli.targets import claim
from photoncal._cli.together import as_named, of_all_fields
from photoncal._io import open_source
from photoncal._result.entries import Failure, Result
from photoncal._result.series import ChannelResult
from photoncal._running.settings import open_settings


def command(
    files: Annotated[list[str], Argument("FILE", "A time-lapse; or a folder or quoted glob of frames.")],
    *,
    csv: Annotated[Path | None, Flag("--csv", "OUT", OPTIONS, "Write a row for each frame.")] = None,
    resume: Annotated[bool, Flag("--resume", None, OPTIONS, "Complete OUT after an interruption.")] = False,
    overwrite: Annotated[bool, Flag("--overwrite", None, OPTIONS, "Replace OUT if it exists.")] = False,
    scheduler: Annotated[
        str | None, Flag("--scheduler", "ADDRESS", OPTIONS, "Run on this Dask scheduler's workers.")
    ] = None,
    given: flags.MethodGroup,
    selection: flags.PartGroup,
    outputs: OutputGroupWithoutExport,
) -> None:
    """Calibrate every frame of a time-lapse, and find where the gain changed."""
    # Imported here, so that the other commands start without them.
    from photoncal._series.feed import recording_of
    from photoncal._series.job import Job
    from photoncal._series.resume.journal import CsvTarget

    with usage():
        if len(files) > 1:
            raise ValueError('give one recording; for a file a frame, a folder or a glob in quotes: "*.tif"')
        if csv is None and (resume or overwrite):
            raise ValueError("--resume and --overwrite apply only with --csv")
        target = None if csv is None else CsvTarget(csv, resume, overwrite)
        taken = [] if target is None else [target.path, target.state]
        if {path.resolve() for path in taken} & {path.resolve() for path in outputs.paths}:
            raise ValueError("--csv, --save, --plot and --report each need a file name of their own")
    with (
        open_settings(given.options, selection, given.by_channel) as settings,
        open_source(files[0], selection) as opened,
    ):
        source = as_named(opened, selection, settings, outputs)
        files_read = [*source.files, *settings.files]
        inputs = Inputs(files_read)
        for path in outputs.paths:  # now, not after hours of work
            claim(path, inputs)
        outputs.check(inputs)
        job = Job(
            recording=recording_of(source),
            selection=selection,
            options=[settings.options_for(each) for each in source.channels],
            worker_threads=given.options.threads if given.threads else 1,
            target=target,
            scheduler=scheduler,
            progress=True,
            keep_rows=False,
            other_inputs=settings.files,
        )
        with _advice_on_interruption(csv), _without_dask_tracebacks():
            results = job.run()._results
        pooled = of_all_fields(source, settings, outputs)
    outcome = _report(results, outputs, Inputs([*files_read, *taken]), pooled)
    if csv is not None and any(each.overview.rows for each in results):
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


def _report(
    results: Sequence[ChannelResult], outputs: Outputs, inputs: Inputs, pooled: Sequence[Result]
) -> Outcome:
    outcome, only = Outcome(), len(results) == 1
    for each in results:
        if each.calibration is None:
            outcome.add(Failure(each.file, each.channel, each.failure, only))
        else:
            outcome.add(Result(each.file, each.channel, each.calibration, only, each))
        outputs.show(outcome.entries[-1])
    outputs.finish(outcome, inputs, several=not only, pooled=pooled)
    return outcome
