"""What the commands print, and their exit status. Only results go to standard output."""

import errno
import json
import math
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import click

from photoncal._base.system import WINDOWS, cause_of
from photoncal._base.text import LINE_WIDTH, printable
from photoncal._io import Channel, Source
from photoncal._io.modes import kind_of
from photoncal._result.calibration import Calibration
from photoncal._result.entries import Entry, Failure, Result
from photoncal._result.report import Report, aligned, as_text, verdict
from photoncal._result.series import ChannelResult, overall
from photoncal._result.survey import Survey
from photoncal._result.table import compact, legend

FAILED = 1
UNRELIABLE = 3
# Of a file in the table, so that one long name does not wrap every line.
MAX_NAME = 48
# What bad input, a missing extra or a lack of room raises. Anything else is a bug, and keeps its traceback.
EXPECTED_ERRORS = (ValueError, OSError, ImportError, MemoryError)


@dataclass
class Outcome:
    """Gathers results and failures, so that one bad input does not stop the others."""

    entries: list[Entry] = field(default_factory=list)
    failed: bool = False

    @property
    def results(self) -> list[Result]:
        return [entry for entry in self.entries if isinstance(entry, Result)]

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if isinstance(entry, Failure):
            print_error(entry.reason, entry.title)
            self.failed = True

    @contextmanager
    def attempt(self, subject: str = "") -> Iterator[None]:
        """Report an error in the block, and carry on after it."""
        try:
            yield
        except BrokenPipeError:
            raise
        except EXPECTED_ERRORS as error:
            print_error(error, subject)
            self.failed = True

    def exit(self) -> SystemExit:
        reliable = all(result.calibration.reliable for result in self.results)
        return SystemExit(FAILED if self.failed else 0 if reliable else UNRELIABLE)


def entry_for(
    source: Source, channel: Channel, measure: Callable[[Channel], Calibration | ChannelResult]
) -> Entry:
    """A channel's result, or why it has none."""
    only = len(source.channels) == 1
    try:
        found = measure(channel)
    except EXPECTED_ERRORS as error:
        return Failure(source.name, channel.name, reason_for(error, source.name), only)
    series = found if isinstance(found, ChannelResult) else None
    return Result(source.name, channel.name, overall(found), only, series, mode=kind_of(channel))


def print_report(report: Report, *, to_stderr: bool = False) -> None:
    def judge(reliable: bool) -> str:
        return click.style(verdict(reliable), fg="green" if reliable else "red", bold=True)

    print_out(as_text(report, lambda title: click.style(title, bold=True), judge) + "\n", to_stderr=to_stderr)


def print_out(text: str, *, newline: bool = True, to_stderr: bool = False) -> None:
    try:
        click.echo(text, nl=newline, err=to_stderr)
    except OSError as error:
        if WINDOWS and error.errno == errno.EINVAL:  # its word for a pipe whose reader has gone
            raise BrokenPipeError(errno.EPIPE, "the reader has gone") from None
        raise


def print_json(value: Any) -> None:
    print_out(as_strict_json(value))


def as_strict_json(value: Any, indent: int | None = 2) -> str:
    """A number that is not finite becomes null."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False)


def print_note(text: str) -> None:
    click.echo(printable(text), err=True)


def print_table(survey: Survey, *, to_stderr: bool = False) -> None:
    half = MAX_NAME // 2
    heading, *lines = aligned(
        [
            (name if len(name) <= MAX_NAME else f"{name[:half]}…{name[1 - half :]}", *rest)
            for name, *rest in compact(survey)
        ]
    )
    for place, line in enumerate(lines):
        if place not in survey.reliable:
            lines[place] = click.style(line, fg="red")
        elif place in survey.odd:
            lines[place] = click.style(line, fg="yellow")
    modes = [_wrapped(f"Mode {number}: {words}") for words, number in legend(survey).items()]
    drifts = [
        click.style(_wrapped(printable(f"! {group.label}{': ' * bool(group.label)}{drift}")), fg="yellow")
        for group in survey.groups
        for drift in group.remarks()
    ]
    blocks = [[click.style(heading, bold=True), *lines], modes, drifts, [f"{survey.counts()}."]]
    print_out("\n\n".join("\n".join(block) for block in blocks if block), to_stderr=to_stderr)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent="  ")


def reason_for(error: BaseException, file: str) -> str:
    """The cause, which names a file only if it is another."""
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {cause_of(error)}" if error.filename else cause_of(error)
    elif isinstance(error, MemoryError):
        message = "not enough memory; close other programs, or choose a smaller part with --region"
    return message.removeprefix(f"{file}: ")


def print_error(error: BaseException | str, subject: str = "") -> None:
    """One line that names the file and the cause."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        subject = str(error.filename)
    message = error if isinstance(error, str) else reason_for(error, subject)
    line = f"{subject}: {message}" if subject else message
    click.echo(click.style("Error: ", fg="red", bold=True) + printable(line), err=True)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
