"""The installer, and the parts of the plugin that need no ImageJ."""

import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.parse import unquote

import pytest

from photoncal._cli.imagej import __main__ as worker
from photoncal._cli.imagej import macro_version
from photoncal._cli.imagej.job import _file_name, split_options
from photoncal._cli.install_imagej import JAR, as_literal
from support.cli import run


@pytest.mark.parametrize("given", ["Fiji é.app", "Fiji é.app/plugins"])
def test_either_folder_is_taken_again_and_again(tmp_path, given):
    (plugins := tmp_path / "Fiji é.app" / "plugins").mkdir(parents=True)
    assert [run("install-imagej", tmp_path / given).status for _ in range(2)] == [0, 0]
    assert [path.name for path in plugins.iterdir()] == [JAR]
    with zipfile.ZipFile(plugins / JAR) as jar:
        assert as_literal(sys.executable) in jar.read("photoncal/measure.ijm").decode("ascii")


@pytest.mark.parametrize("name", ["missing", "file", "Documents"])
def test_another_folder_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "Documents").mkdir()
    done = run("install-imagej", tmp_path / name)
    assert done.status == 1
    assert "Show Folder" in done.err
    assert not list(tmp_path.rglob("*.jar"))


@pytest.mark.parametrize("content", [b"mine", b"PK\x05\x06" + bytes(18)])
def test_a_foreign_file_is_kept(tmp_path, content):
    (tmp_path / "plugins").mkdir()
    (theirs := tmp_path / "plugins" / JAR).write_bytes(content)
    assert "did not write it" in run("install-imagej", tmp_path).err
    assert theirs.read_bytes() == content


def test_options_keep_their_backslashes():
    text = r'--dark "C:\My data\René #1.tif" --mask \\server\share\m.tif'
    assert split_options(text) == ["--dark", r"C:\My data\René #1.tif", "--mask", r"\\server\share\m.tif"]
    with pytest.raises(ValueError, match="closing"):
        split_options('--dark "a')


@pytest.mark.parametrize(
    ("title", "name"), [("é 1.ome.tif", "é 1.tif"), ("--x/../*:.nd2", "x_..___.tif"), ("", "image.tif")]
)
def test_any_title_gives_a_file_name(title, name):
    assert _file_name(title) == name


def test_a_plugin_of_another_version_is_told_so():
    def answer(version):
        command = [sys.executable, "-m", "photoncal._cli.imagej", "new", version]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    assert answer("v0") == ["outdated"]
    Path(unquote(answer(macro_version())[1])).rmdir()


def test_an_abandoned_job_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "PATIENCE_IN_TRANSFER", 2)
    (folder := tmp_path / "job").mkdir()
    (folder / "plane-1.tif").touch()
    worker.serve(folder)
    assert not folder.exists()
