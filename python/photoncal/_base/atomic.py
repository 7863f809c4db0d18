"""Writes a file or a folder whole or not at all, and never over an input."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from photoncal._base.system import check_name, move


def check_target(target: Path, inputs: Iterable[Path]) -> None:
    """Raise an OSError if `target` has no folder to go in, or is, holds or lies in an input."""
    _refuse_device(target)
    real = Path(os.path.realpath(target))
    if not real.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"there is no folder {target.parent}", str(target))
    if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(target))
    for path in inputs:
        inside = path.is_dir() and path.resolve() in real.parents
        holds = real.is_dir() and real in path.resolve().parents
        if inside or holds or (real.exists() and path.exists() and real.samefile(path)):
            message = f"writing here would change the input {path}; choose another name"
            raise FileExistsError(errno.EEXIST, message, str(target))


@contextmanager
def drafting(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a path to write to, which replaces `target` only if the block ends without an error.

    A file that is replaced keeps its permissions.
    """
    _refuse_device(Path(target))
    real = Path(os.path.realpath(target))
    draft = real.with_name(f".photoncal-{os.urandom(6).hex()}.part")
    old = draft.with_suffix(".old")
    try:
        yield draft
        if draft.is_file():
            # Some file systems report a full disk only now.
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if real.is_file():
                with suppress(OSError):  # some shares have no permissions to set
                    shutil.copymode(real, draft)
        elif real.exists():
            move(real, old)  # a folder cannot replace another in one step
        move(draft, real)
    except OSError as error:
        if error.filename is not None and draft.name not in str(error.filename):
            raise
        reason = error.strerror or "it could not be written in full; the disk may be full"
        raise OSError(error.errno, reason, str(target)) from error
    finally:
        if old.exists() and not real.exists():
            move(old, real)
        _remove(draft)
        _remove(old)


def _refuse_device(target: Path) -> None:
    check_name(target)
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise FileExistsError(errno.EEXIST, "this is a device or a pipe, not a file", str(target))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):  # or this would hide the error that left it behind
            path.unlink()
