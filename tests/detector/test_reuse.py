"""A folder of saved calibrations."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

import photoncal
from support.cli import run
from support.detector import cells, shot, write_micromanager

EVEN = np.full((96, 96), 200.0)


@pytest.fixture(autouse=True)
def _known(rng):
    Path("known").mkdir()
    Path("known/notes.json").write_text('{"owner": "the facility"}')
    for mode, gain in [("1-Full well", 0.5), ("3-Sensitivity", 4.0)]:
        save(f"known/{gain}.json", shot(cells(), rng, 3, gain), mode)


def save(name, frames, mode, **tags):
    write_micromanager("good.tif", frames, mode, **tags)
    assert run("calibrate", "good.tif", "--offset", 100, "--save", name).status == 0


def convert():
    return run("convert", "even.tif", "out.ome.tif", "--calibration", "known", "--detected", "--overwrite")


def test_each_file_gets_the_calibration_of_its_mode(rng):
    before = {path: path.read_bytes() for path in Path("known").iterdir()}
    for mode, gain in [("1-Full well", 0.5), ("3-Sensitivity", 4.0)]:
        write_micromanager("even.tif", shot(EVEN, rng, 2, gain), mode, Channel="any")
        assert f"{gain}.json" in convert().out
        assert tifffile.imread("out.ome.tif").mean() == pytest.approx(200, rel=0.03)
        counts = photoncal.measure("even.tif", calibration="known")["photons"]
        assert counts == pytest.approx([EVEN.sum()] * 2, rel=0.03)
    assert {path: path.read_bytes() for path in Path("known").iterdir()} == before


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"mode": "2-Balanced"}, "Gain 2-Balanced, not 1-Full well"),
        ({"Binning": 2}, "Binning 2, not 1"),
        ({"camera": "Other"}, "detector Other, not Cam"),
    ],
)
def test_without_a_match_the_setting_that_differs_is_named(rng, header, words):
    write_micromanager("even.tif", shot(EVEN, rng, 2, 0.5), **header)
    done = convert()
    assert (done.status, words in done.err, Path("out.ome.tif").exists()) == (1, True, False)


def test_the_pixels_still_have_their_say(rng):
    write_micromanager("even.tif", shot(EVEN, rng, 2, 1.5), "3-Sensitivity")
    done = convert()
    assert (done.status, "contradict" in done.out) == (3, True)


def test_the_nearest_in_date_is_taken(rng):
    for month, gain in [(1, 2.0), (6, 1.9), (12, 1.8)]:
        save(
            f"known/{month}.json",
            shot(cells(), rng, 3, gain),
            "2",
            ReceivedTime=f"2026-{month:02}-01 10:00:00",
        )
    write_micromanager("even.tif", shot(EVEN, rng, 2, 1.9), "2", ReceivedTime="2026-07-15 10:00:00")
    (row,) = run("convert", "even.tif", "out.ome.tif", "--calibration", "known", "--json").json
    assert row["gain"] == photoncal.Calibration.load("known/6.json").gain


def test_a_header_that_records_less_needs_the_pixels_to_confirm_it(rng):
    saved = json.loads(Path("known/4.0.json").read_text())
    del saved["header"]["instrument"]
    Path("known/4.0.json").write_text(json.dumps(saved))
    for light, status in [(EVEN, 3), (cells(), 0)]:
        write_micromanager("even.tif", shot(light, rng, 2, 4.0), "3-Sensitivity")
        assert convert().status == status


def test_files_without_a_header(rng):
    tifffile.imwrite("even.tif", shot(EVEN, rng)[0])
    assert "an empty header" in convert().err
    for gain, words in [(2, ""), (3, "does not say whether")]:
        tifffile.imwrite("plain.tif", shot(cells(), rng, gain=gain)[0])
        run("calibrate", "plain.tif", "--offset", 100, "--save", f"known/plain{gain}.json")
        done = convert()
        assert (done.status, words in done.err) == (bool(words), True)


def test_an_empty_folder_and_a_damaged_calibration(rng):
    write_micromanager("even.tif", shot(EVEN, rng, 2, 0.5))
    Path("none").mkdir()
    assert "holds no saved calibration" in run("measure", "even.tif", "--calibration", "none").err
    Path("known/cut.json").write_bytes(Path("known/0.5.json").read_bytes()[:200])
    assert "cut.json is not a saved calibration" in convert().err


def test_a_named_file_of_another_mode_is_used_with_a_remark(rng):
    write_micromanager("even.tif", shot(EVEN, rng, 2, 4.0), "2-Balanced")
    done = run("convert", "even.tif", "out.ome.tif", "--calibration", "known/4.0.json", "--json")
    assert (done.status, "header has Gain 2-Balanced, not 3-Sensitivity" in done.out) == (0, True)


def test_without_dates_in_the_headers_those_of_the_measured_files_serve(rng):
    for name, gain, time in [("january", 2.0, 1.768e9), ("august", 1.7, 1.786e9)]:
        write_micromanager(f"{name}.tif", shot(cells(), rng, 3, gain), "2")
        os.utime(f"{name}.tif", (time, time))
        run("calibrate", f"{name}.tif", "--save", f"known/{name}.json")
    for name in ("january", "august"):
        assert (
            f"{name}.json" in run("convert", f"{name}.tif", f"{name}.ome.tif", "--calibration", "known").out
        )
