"""``photoncal calibrate``."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from photoncal._base.atomic import Inputs
from photoncal._base.progress import Progress, show_progress
from photoncal._base.threads import in_order
from photoncal._cli import flags
from photoncal._cli.console import EXPECTED_ERRORS, Outcome, entry_for, print_note, reason_for
from photoncal._cli.outputs import OutputGroup, Outputs
from photoncal._cli.parameters import OPTIONS, Argument, Flag, usage
from photoncal._cli.pool_advice import suggest_pool
from photoncal._cli.together import as_named, of_all_fields
from photoncal._io import Channel, Selection, open_source
from photoncal._io.folder import each_file
from photoncal._result.calibration import Calibration
from photoncal._result.entries import Entry, Failure, Result
from photoncal._running.channel import calibrate_channel
from photoncal._running.settings import Settings, open_settings

if TYPE_CHECKING:
    from photoncal._cli.pooling import Measured

# More summaries than this do not fit on a few screens.
MANY_FILES = 10


class Done(NamedTuple):
    entries: Sequence["Entry | Measured"]
    files: Sequence[Path] = ()  # that were read for them
    pooled: Sequence[Result] = ()


def command(
    files: Annotated[list[str], Argument("FILE", "Raw images; or a folder or quoted glob of frames.")],
    *,
    each: Annotated[
        bool, Flag("--each", None, OPTIONS, "Take every image under a folder on its own, and print a table.")
    ] = False,
    pool: flags.PoolFlag = False,
    given: flags.MethodGroup,
    selection: flags.PartGroup,
    outputs: OutputGroup,
) -> None:
    """Find the gain and offset of each file and channel."""
    with usage():
        if pool:
            flags.check_pool(given)
        if pool and each:
            raise ValueError("give only one of --pool and --each")
    outcome, apart = Outcome(), each or pool
    with open_settings(given.options, selection, given.by_channel) as settings:
        if apart:
            files = _separately(files, selection, settings.files, outcome)
        inputs = [*filter(Path.is_file, map(Path, files)), *settings.files]
        outputs.check(Inputs(inputs))
        pooled: list[Result] = []

        def read() -> Generator["Entry | Measured"]:
            parts: set[Path] = set()
            with (
                show_progress("Files", len(files), None, log=True)
                if apart
                else nullcontext(Progress()) as bar,
                closing(_in_parallel(files, selection, settings, outputs, pool=pool)) as finished,
            ):
                for file, done in zip(files, finished, strict=True):
                    bar.advance()
                    if apart and Path(file).absolute() in parts:
                        continue  # each file of an OME set opens the whole set
                    inputs.extend(done.files)
                    pooled.extend(done.pooled)
                    parts |= {part.absolute() for part in done.files}
                    yield from done.entries

        with closing(read()) as found:
            # With a bar, all are read first: an error would run into it.
            entries: Iterable[Entry | Measured] = list(found) if each else found
            if pool:
                from photoncal._cli.pooling import pooled_entries

                entries = pooled_entries(entries)
            for entry in entries:
                assert isinstance(entry, Result | Failure)
                outcome.add(entry)
                if not each:
                    outputs.show(entry)
    if each:
        outputs.show_table(outcome)
    elif len(files) > MANY_FILES and not (outputs.json or pool):
        print_note("For a table with one line for each file, add --each")
    if not pool:
        suggest_pool(outcome.results, unnamed=each)
    outputs.finish(
        outcome,
        Inputs(inputs),
        several=len(outcome.results if pool else outcome.entries) > 1,
        with_failures=apart,
        compared=each,
        pooled=pooled,
    )
    raise outcome.exit()


def _separately(names: list[str], selection: Selection, known: Sequence[Path], outcome: Outcome) -> list[str]:
    files: list[str] = []
    for name in names:
        try:
            files += each_file(name, selection, known)
        except EXPECTED_ERRORS as error:
            outcome.add(Failure(name, "", reason_for(error, name)))
    return files


def _in_parallel(
    files: list[str], selection: Selection, settings: Settings, outputs: Outputs, *, pool: bool
) -> Generator[Done]:
    """In order. A file for each thread wastes less than all threads on each file."""
    workers = max(min(settings.options.threads, len(files)), 1)
    settings = replace(
        settings, options=replace(settings.options, threads=settings.options.threads // workers)
    )

    def measure(channel: Channel) -> Calibration:
        result = calibrate_channel(channel, settings.options_for(channel))
        return result if outputs.has_pictures else replace(result, _evidence=None)

    def work(file: str) -> Done:
        try:
            with open_source(file, selection) as opened:
                if pool:
                    from photoncal._cli.pooling import measure_channels

                    return Done(list(measure_channels(opened, settings)), opened.files)
                source = as_named(opened, selection, settings, outputs)
                entries = [entry_for(source, each, measure) for each in source.channels]
                return Done(entries, source.files, of_all_fields(source, settings, outputs))
        except EXPECTED_ERRORS as error:
            return Done([Failure(file, "", reason_for(error, file))])

    return in_order(work, files, workers)
