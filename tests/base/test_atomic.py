"""Saving over what is there."""

import os
import stat

import pytest

from photoncal import Calibration
from support.system import not_on_windows

SAVED = Calibration(gain=2, gain_error=0.01, zero_noise_offset=100, zero_noise_offset_error=1)


@not_on_windows("permission bits")
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "camera.json").write_text("earlier")
    path.chmod(0o640)
    SAVED.save(path)
    assert (Calibration.load(path), stat.S_IMODE(path.stat().st_mode)) == (SAVED, 0o640)


@not_on_windows("pipes in folders")
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with pytest.raises(OSError, match="a device or a pipe"):
        SAVED.save(path)
    assert path.is_fifo()


def test_the_data_are_on_disk_before_the_file_has_its_name(tmp_path, monkeypatch):
    path, named = tmp_path / "camera.json", []
    monkeypatch.setattr(os, "fsync", lambda _: named.append(path.exists()))
    SAVED.save(path)
    assert named == [False]
