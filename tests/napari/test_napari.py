import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

from support.xvfb import virtual_screen


@pytest.mark.skipif(not importlib.util.find_spec("napari"), reason="needs the napari extra")
def test_the_widget_in_a_real_window(tmp_path):
    # napari keeps settings and caches in the user's folders, which a test must leave alone.
    private = dict.fromkeys(["XDG_CONFIG_HOME", "XDG_CACHE_HOME"], str(tmp_path))
    with virtual_screen() as environment:
        environment |= private
        opening = [sys.executable, "-c", "from qtpy import QtWidgets; QtWidgets.QApplication([])"]
        if (probe := subprocess.run(opening, env=environment, capture_output=True, text=True)).returncode:
            pytest.skip(f"Qt cannot open a window here: {probe.stderr[-300:]}")
        command = [sys.executable, Path(__file__).with_name("napari_session.py"), tmp_path]
        session = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert session.returncode == 0, session.stderr
    assert (tmp_path / "window.png").exists()
