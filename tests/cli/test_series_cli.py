"""``photoncal series``."""

import contextlib
import io
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

from photoncal import Calibration, calibrate, calibrate_series
from photoncal._base import progress
from support.cli import run
from support.series import stack, step


@pytest.fixture(scope="module")
def frames():
    return np.stack([stack(30, gain=step(30, 14, 2.0, 2.8)), stack(30, gain=4, seed=1)], axis=1)


@pytest.fixture(autouse=True)
def _movie(frames, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("movie.tif", frames, imagej=True, metadata={"axes": "TCYX"})


def test_the_summary_has_the_stretches_and_the_status_tells_of_a_change():
    both = run("series", "movie.tif", "--csv", "rows.csv")
    assert both.status == 3
    assert re.search(r"Frames 14-29 +gain 2\.[78]", both.out)
    assert "Offset drift" in both.out
    assert both.err == "Wrote rows.csv\n"
    assert len(Path("rows.csv").read_text().splitlines()) == 61
    assert run("series", "movie.tif", "--channel", "1").status == 0


def test_json_equals_the_python_result(frames):
    np.save("dark.npy", dark := stack(5, gain=4, light=0, seed=2))
    (found,) = run(
        "series", "movie.tif", "--json", "--channel", "1", "--stride", "2", "--dark", "dark.npy"
    ).json
    assert found == calibrate_series("movie.tif", channel=1, frames=slice(None, None, 2), dark=dark).to_dict()
    assert found.items() >= calibrate(frames[::2, 1], dark=dark).to_dict().items()
    (change,) = run("series", "movie.tif", "--json").json[0]["changes"]
    gains = {"gain_before": pytest.approx(2, rel=0.06), "gain_after": pytest.approx(3, rel=0.06)}
    assert change == {"frame": 14, "kind": "gain", **gains}


def test_each_channel_and_stretch_is_saved_and_each_channel_drawn():
    pytest.importorskip("matplotlib")
    run("series", "movie.tif", "--save", "c.json", "--plot", "p.png")
    assert sorted(path.name for path in Path().glob("[cp]-*")) == [
        "c-movie-0-frames-0-13.json",
        "c-movie-0-frames-14-29.json",
        "c-movie-0.json",
        "c-movie-1.json",
        "p-movie-0.png",
        "p-movie-1.png",
    ]
    assert Calibration.load("c-movie-0-frames-14-29.json").gain == pytest.approx(2.8, rel=0.03)
    assert not Calibration.load("c-movie-0.json").reliable


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["movie.tif"], "glob in quotes"),
        (["--resume"], "only with --csv"),
        (["--csv", "a.csv", "--resume", "--overwrite"], "choose one"),
        (["--csv", "a.csv", "--save", "a.csv.resume"], "name of their own"),
        (["--csv", "movie.tif", "--overwrite"], "such as rows.csv"),
    ],
)
def test_wrong_usage(arguments, cause):
    assert cause in run("series", "movie.tif", *arguments).usage_error


def test_errors_are_one_line_and_come_before_the_work():
    assert run("series", "absent.tif", "--csv", "a.csv")[::2] == (
        1,
        "Error: absent.tif: No such file or directory\n",
    )
    assert "no folder" in run("series", "movie.tif", "--csv", "a.csv", "--save", "absent/c.json").err
    small = run("series", "movie.tif", "--csv", "a.csv", "--region", "0:7,0:7", "--json")
    assert (small.status, small.json, small.err.count("too small")) == (1, [], 2)
    assert [path.name for path in Path().iterdir()] == ["movie.tif"]


def test_a_frame_that_cannot_be_read_is_named(frames):
    tifffile.imwrite("bad.tif", frames[:, 1], compression="zlib")
    with tifffile.TiffFile("bad.tif") as tiff:
        start = tiff.pages[28].dataoffsets[0]
    with Path("bad.tif").open("r+b") as file:
        file.seek(start)
        file.write(bytes(100))
    result = run("series", "bad.tif")
    assert result.status == 1
    assert re.fullmatch(r"Error: bad\.tif: .*damaged.* at frame 28\n", result.err)


def test_progress_gives_the_rate_and_the_time_left(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    status = r"60/60, [\d,.]+ frames/s, [\d,]+ MB/s, 0:00:00 left"
    for name in ("SECONDS_BETWEEN_LINES", "LINE_SPACING_SHARE", "SECONDS_BETWEEN_REDRAWS"):
        monkeypatch.setattr(progress, name, 0)
    assert re.search(f"movie.tif: {status}", run("series", "movie.tif").err)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    Path("movie.tif").rename("[red].tif")
    with contextlib.redirect_stderr(Terminal()) as screen:
        calibrate_series("[red].tif", channel=1, progress=True)
    assert re.search(r"\[red\]\.tif .*(━|---).*" + status.replace("60", "30"), screen.getvalue())


@pytest.mark.parametrize("name", ["scmos_dim.tif", "two_photon.tif", "formats/scanimage_3_8.tif"])
def test_real_steady_recordings_have_no_change(data_folder, name):
    (series,) = run("series", data_folder / name, "--json").json
    assert series["changes"] == []
    assert series.items() >= run("calibrate", data_folder / name, "--json").json[0].items()
