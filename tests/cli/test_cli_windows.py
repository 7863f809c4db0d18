"""Open files, reserved names, globs and code pages."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import tifffile

from photoncal import Calibration
from photoncal._base import system
from photoncal._series.resume import journal
from support.cli import run
from support.series import shorten_blocks, stack
from support.system import held, on_windows


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("day/late").mkdir(parents=True)
    for name, gain in {"day/a1.tif": 2, "day/a2.tif": 2, "day/late/b.tif": 5}.items():
        tifffile.imwrite(name, stack(2, size=256, gain=gain, seed=len(name) + int(name[-5], 16)))


@pytest.fixture
def _impatient(monkeypatch):
    monkeypatch.setattr(system, "RENAME_WAITS", ())


@pytest.mark.parametrize("given", ["day", "day/**/*.tif"])
def test_each_file_on_its_own(given):
    Path("day/.hidden.tif").touch()
    rows = run("calibrate", given, "--each", "--json").json
    assert [Path(row["file"]).name for row in rows] == ["a1.tif", "a2.tif", "b.tif"]
    assert [row["gain"] for row in rows] == pytest.approx([2, 2, 5], rel=0.04)


def test_a_glob_is_one_recording_and_says_so():
    result = run("calibrate", "day/*.tif", "--json")
    assert [row["frames"] for row in result.json] == [4]
    assert "a1.tif, a2.tif. --each" in result.json[0]["findings"][0]["message"]


@pytest.mark.parametrize(("encoding", "sign"), [("cp866", "+/-"), ("cp1251", "±"), ("cp932", "±")])
def test_any_code_page_gets_readable_text(encoding, sign):
    Path("day/a1.tif").rename("2×é.tif")
    command = [sys.executable, "-m", "photoncal", "calibrate", "2×é.tif"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding})
    out = done.stdout.decode(encoding)
    assert (done.returncode, done.stderr, f" {sign} " in out) == (0, b"", True)
    assert out.startswith("2×\\xe9.tif" if encoding == "cp932" else "2x\\xe9.tif")


def test_channel_names_give_file_names_that_windows_allows():
    metadata = {"axes": "CYX", "Channel": {"Name": ['488: "a|b"?', "..\\NUL*"]}}
    tifffile.imwrite("two.ome.tif", stack(2, size=256), metadata=metadata)
    assert run("calibrate", "two.ome.tif", "--save", "c.json").status == 0
    assert sorted(path.name for path in Path().glob("*.json")) == ["c-two-488_a_b_.json", "c-two-_NUL_.json"]


@on_windows
@pytest.mark.parametrize("name", ["day/a2.tif:c.json", "aux.json", "NUL", "what?.json"])
def test_reserved_names_are_refused(name):
    result = run("calibrate", "day/a1.tif", "--save", name)
    assert (result.status, "Windows reserves" in result.err) == (1, True)


@on_windows
def test_a_file_that_is_still_being_recorded():
    with held("day/a2.tif", share_reading=True):
        assert run("calibrate", "day/a2.tif").status == 0
    with held("day/a2.tif", share_reading=False):
        alone, (folder,) = run("calibrate", "day/a2.tif"), run("calibrate", "day/*.tif", "--json").json
    assert (alone.status, "another program has it open" in alone.err) == (1, True)
    assert (folder["frames"], folder["findings"][0]["code"]) == (2, "cut_short")


@on_windows
@pytest.mark.usefixtures("_impatient")
def test_an_open_target_is_refused_before_the_work_and_kept(monkeypatch):
    Path("out.ome.tif").write_text("earlier")
    monkeypatch.setattr("photoncal._cli.convert._measure", pytest.fail)
    with Path("out.ome.tif").open() as file:
        result = run("convert", "day/a1.tif", "out.ome.tif", "--overwrite")
        assert (result.status, "another program has it open" in result.err, file.read()) == (
            1,
            True,
            "earlier",
        )
    assert sorted(path.name for path in Path().iterdir()) == ["day", "out.ome.tif"]


def test_saving_outlasts_a_virus_scanner():
    saved = Calibration.load(Path(__file__).parents[1] / "samples" / "calibration-v1.json")
    with Path("c.json").open("w") as scanner:
        threading.Timer(0.05, scanner.close).start()
        saved.save("c.json")
    assert Calibration.load("c.json") == saved


@pytest.mark.usefixtures("_impatient")
def test_a_series_goes_on_while_its_table_and_checkpoint_are_being_read(monkeypatch):
    shorten_blocks(monkeypatch)
    tifffile.imwrite("movie.tif", stack(40))
    checkpoint, headers = journal._CsvJournal.checkpoint, []

    def while_read(self, follower):
        if not Path("rows.csv.resume").exists():
            return checkpoint(self, follower)
        self._due = 0
        with Path("rows.csv.resume").open(), Path("rows.csv").open() as table:
            headers.append(table.read()[:4])
            return checkpoint(self, follower)

    monkeypatch.setattr(journal._CsvJournal, "checkpoint", while_read)
    assert run("series", "movie.tif", "--csv", "rows.csv").status == 0
    assert (set(headers), len(Path("rows.csv").read_bytes().splitlines())) == ({"file"}, 41)
