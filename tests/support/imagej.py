"""Runs macros in the real ImageJ."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support.xvfb import virtual_screen

JAR = Path(os.environ.get("PHOTONCAL_TEST_IMAGEJ", "/usr/share/java/ij.jar"))
needs_imagej = pytest.mark.skipif(
    not (JAR.exists() and shutil.which("java")), reason="needs Java and libij-java"
)
# Java takes the encoding of file names from the locale.
UTF8 = {"LC_ALL": "C.UTF-8"}


def imagej(folder):
    """The command that starts it, with its settings and its plugins folder in `folder`."""
    return ["java", f"-Duser.home={folder}", f"-Dplugins.dir={folder}", "-cp", JAR, "ij.ImageJ"]


def run_macro(macro, folder, *, batch=True, **variables):
    """Returns what it printed. Without `batch`, ImageJ has its windows."""
    if not batch:
        macro += """
            text = getInfo("log");
            File.saveString(text, getArgument());
            call("java.lang.System.exit", "0");"""
    (folder / "run.ijm").write_text(macro, "utf-8")
    log = folder / "log.txt"
    mode = ["-batch", folder / "run.ijm"] if batch else ["-port0", "-macro", folder / "run.ijm", log]
    with virtual_screen() as screen:
        environment = screen | UTF8 | variables
        printed = subprocess.check_output([*imagej(folder), *mode], env=environment, timeout=120)
    return (printed if batch else log.read_bytes()).decode()
