"""What the macro calls: `new` makes a temporary folder, and `serve` does the job in it and removes it."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from urllib.parse import quote, unquote_plus

from photoncal._cli.imagej import macro_version

POLL_SECONDS = 0.1
# A macro gets no chance to tidy up after Esc. So it gives signs of life, and without them is taken for gone.
# These count polls and not the clock's time, which jumps when a laptop sleeps.
PATIENCE_IN_WORK = 50
# Reading one plane of a virtual stack, or opening the copy, is a single step of the macro.
PATIENCE_IN_TRANSFER = 3000


class AbandonedError(Exception):
    """The macro has ended."""


class Link:
    """Exchanges signs of life with the macro, as files that grow."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def beat(self) -> None:
        with (self._folder / "python-alive").open("a") as file:
            file.write(".")

    def wait(self, done: Callable[[], bool], patience: int) -> None:
        signs, silent = self._folder / "macro-alive", 0
        heard = None
        while not done():
            self.beat()
            size = signs.stat().st_size if signs.exists() else 0
            heard, silent = size, (silent + 1) * (size == heard)
            if silent > patience:
                raise AbandonedError
            time.sleep(POLL_SECONDS)

    def run(self, arguments: list[str]) -> tuple[int, str, str]:
        """A command's exit status, output and messages. In a process of its own, a crash is reported too."""
        out, err = self._folder / "output", self._folder / "messages"
        with (
            out.open("wb") as stdout,
            err.open("wb") as stderr,
            subprocess.Popen(
                [sys.executable, "-P", "-m", "photoncal", *arguments],
                cwd=self._folder / "image",
                env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            ) as process,
        ):
            try:
                self.wait(lambda: process.poll() is not None, PATIENCE_IN_WORK)
            finally:
                process.kill()
        return process.returncode, out.read_text("utf-8", "replace"), err.read_text("utf-8", "replace")

    def send(self, lines: Iterable[Sequence[str]]) -> None:
        with (self._folder / "reply").open("w", encoding="ascii", newline="\n") as file:
            for fields in lines:
                file.write("\t".join(quote(field, errors="replace") for field in fields) + "\n")
                self.beat()
        (self._folder / "replied").touch()


def serve(folder: Path) -> None:
    link = Link(folder)
    link.beat()
    from photoncal._cli.console import EXPECTED_ERRORS, reason_for
    from photoncal._cli.imagej.job import Job

    try:
        link.wait((folder / "requested").exists, PATIENCE_IN_TRANSFER)
        lines = [line.split("\t") for line in (folder / "request").read_text("ascii").splitlines()]
        try:
            request = {key: unquote_plus(value) for key, value in lines}
            link.send(Job(folder, request, link.run, link.beat).reply())
        except EXPECTED_ERRORS as error:
            link.send([("refusal", reason_for(error, ""))])
        link.wait((folder / "received").exists, PATIENCE_IN_TRANSFER)
    except AbandonedError:
        pass
    except Exception:  # nobody reads this process's standard error
        link.send(
            [("log", traceback.format_exc()), ("refusal", "photoncal failed; the Log has the details.")]
        )
        link.wait((folder / "received").exists, PATIENCE_IN_WORK)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    match sys.argv[1:]:
        case ["new", version] if version == macro_version():
            print("folder", quote(tempfile.mkdtemp(prefix="photoncal-imagej-")))
        case ["serve", name] if (folder := Path(unquote_plus(name))).name.startswith("photoncal-imagej-"):
            serve(folder)
        case _:
            print("outdated")


if __name__ == "__main__":
    main()
