"""The command line. Each command is the function `command` of its own module."""

import codecs
import gc
import io
import os
import signal
import sys
import warnings

import click

from photoncal._cli.commands import COMMANDS, Commands, module_of


def _print_version(context: click.Context, parameter: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"photoncal {version('photoncal')}")
        context.exit()


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_print_version,
    help="Print the version.",
)
def app() -> None:
    """Gain and offset of a camera or photomultiplier, from the image itself.

    Exit status: 0 all calibrations reliable, 3 some not, 1 some input gave none, 2 wrong usage.
    """


def main() -> None:
    """Run the command line as a program."""
    # Our matrices are tiny, and the idle threads of NumPy's BLAS would spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, so the collector is kept from going through them.
    gc.disable()
    import logging

    from photoncal._base.interrupts import STOP_SIGNALS
    from photoncal._base.text import spell_out

    if sys.argv[1:] and sys.argv[1] in COMMANDS:
        module_of(sys.argv[1])
    gc.freeze()
    gc.enable()

    codecs.register_error("photoncal", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="photoncal")
    # Ending by an exception lets half-written files be removed, as after Ctrl-C.
    for stop in STOP_SIGNALS:
        if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    # The readers' own complaints reach the user as findings and errors.
    for reader in ("tifffile", "liffile", "imagecodecs", "asyncio"):
        logging.getLogger(reader).addHandler(logging.NullHandler())
    try:
        run(sys.argv[1:])
    finally:
        gc.freeze()  # or Python would go through all objects at its end
        _flush()


def run(arguments: list[str]) -> None:
    """Run a command, and end with SystemExit."""
    from photoncal._base import CalibrationWarning
    from photoncal._cli.console import EXPECTED_ERRORS, FAILED, print_error

    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        try:
            # Globs are ours to expand: a glob is one recording, where a list of files is several.
            app(arguments, prog_name="photoncal", windows_expand_args=False)
        except EXPECTED_ERRORS as error:
            print_error(error)
            sys.exit(FAILED)


def _flush() -> None:
    """Keep Python from complaining at exit about a standard output that is closed or full."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
