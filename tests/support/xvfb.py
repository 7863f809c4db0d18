"""A virtual screen for the tests that open real windows."""

import contextlib
import os
import shutil
import subprocess

import pytest


@contextlib.contextmanager
def virtual_screen():
    """Yields an environment whose DISPLAY is a new Xvfb."""
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1500x1000x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            if not (number := server.stdout.readline().strip()):
                pytest.skip("Xvfb did not start")
            yield os.environ | {"DISPLAY": f":{number}", "QT_QPA_PLATFORM": "xcb"}
        finally:
            server.terminate()
