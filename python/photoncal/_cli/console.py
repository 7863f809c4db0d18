"""What the commands print, and their exit status. Only results go to standard output."""

import errno
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import typer

from photoncal._base.system import WINDOWS, cause_of
from photoncal._base.text import printable
from photoncal._result.calibration import Calibration
from photoncal._result.report import Report, as_text, verdict

FAILED = 1
UNRELIABLE = 3
# What bad input, a missing extra or a lack of room raises. Anything else is a bug, and keeps its traceback.
EXPECTED_ERRORS = (ValueError, OSError, ImportError, MemoryError)


class Result(NamedTuple):
    file: str
    channel: str
    calibration: Calibration
    only_channel: bool = True

    @property
    def title(self) -> str:
        return channel_title(self.file, self.channel, only=self.only_channel)

    def to_dict(self) -> dict[str, Any]:
        return {"file": self.file, "channel": self.channel, **self.calibration.to_dict()}


@dataclass
class Outcome:
    """Gathers results and failures, so that one bad input does not stop the others."""

    results: list[Result] = field(default_factory=list)
    failed: bool = False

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

    def exit(self) -> typer.Exit:
        reliable = all(result.calibration.reliable for result in self.results)
        return typer.Exit(FAILED if self.failed else 0 if reliable else UNRELIABLE)


def channel_title(file: str, channel: str, *, only: bool) -> str:
    return file if only and channel == "0" else f"{file}, channel {channel}"


def print_report(report: Report, *, to_stderr: bool = False) -> None:
    def judge(reliable: bool) -> str:
        return typer.style(verdict(reliable), fg="green" if reliable else "red", bold=True)

    text = as_text(report, lambda title: typer.style(title, bold=True), judge) + "\n"
    if to_stderr:
        typer.echo(text, err=True)
    else:
        print_out(text)


def print_out(text: str, *, newline: bool = True) -> None:
    try:
        typer.echo(text, nl=newline)
    except OSError as error:
        if WINDOWS and error.errno == errno.EINVAL:  # its word for a pipe whose reader has gone
            raise BrokenPipeError(errno.EPIPE, "the reader has gone") from None
        raise


def print_json(value: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print_out(json.dumps(_finite(value), indent=2, allow_nan=False))


def print_note(text: str) -> None:
    typer.echo(printable(text), err=True)


def print_error(error: BaseException | str, subject: str = "") -> None:
    """One line that names the file and the cause."""
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        subject, message = str(error.filename or subject), cause_of(error)
    elif isinstance(error, MemoryError):
        message = "not enough memory; close other programs, or choose a smaller part with --region"
    if subject and not message.startswith(f"{subject}: "):
        message = f"{subject}: {message}"
    typer.echo(typer.style("Error: ", fg="red", bold=True) + printable(message), err=True)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
