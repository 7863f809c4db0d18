"""Options that are given for each channel, and the tolerance."""

import numpy as np
import pytest
import tifffile

from support.cli import run
from support.series import stack

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, light in [("two", 800), ("dark", 0)]:
        channels = [stack(4, light=light), stack(4, light=light, gain=5, offset=300, seed=1)]
        tifffile.imwrite(f"{name}.ome.tif", np.array(channels), metadata={"axes": "CTYX"})
        for index, frames in enumerate(channels):
            tifffile.imwrite(f"{name}{index}.tif", frames, photometric="minisblack")


def offsets(*arguments):
    return [row["offset"] for row in run(*arguments, "--json").json]


@pytest.mark.parametrize("command", ["calibrate", "series"])
def test_each_channel_takes_its_own_value(command):
    both = (command, "two.ome.tif", "--offset", 100, "--offset", 300)
    assert offsets(*both) == [100, 300]
    assert offsets(*both, "--channel", 1) == [300]


def test_each_channel_takes_its_own_dark_frames():
    darks = "--dark", "dark0.tif", "--dark", "dark1.tif"
    assert offsets("calibrate", "two.ome.tif", *darks) == pytest.approx([100, 300], abs=0.5)


def test_convert_subtracts_each_channels_own_offset():
    done = run("convert", "two.ome.tif", "out.ome.tif", "--detected", "--offset", 100, "--offset", 300)
    first, second = tifffile.imread("out.ome.tif").squeeze().swapaxes(0, 1).reshape(2, -1)
    assert done.status == 0
    assert np.median(first) == pytest.approx(np.median(second), rel=0.05)


def test_a_file_of_one_channel_takes_the_last_value():
    assert offsets("calibrate", "two0.tif", "--offset", 90, "--offset", 100) == [100]


def test_values_that_do_not_match_the_channels_are_refused():
    three = ["--offset", 100] * 3
    done = run("calibrate", "two.ome.tif", *three)
    assert (done.status, "given 3 times, but there are 2 channels" in done.err) == (1, True)
    assert run("calibrate", "two.ome.tif", *three, "--read-noise", 4, "--read-noise", 10).status == 2


def test_convert_names_the_tolerance_that_lets_it_through():
    command = "convert", "two.ome.tif", "out.ome.tif", "--region", ":100,:100", "--frames", 0
    refused = run(*command)
    assert refused.status == 3
    words = refused.out.split()
    needed = max(float(words[place + 1]) for place, word in enumerate(words) if word == "--tolerance")
    assert run(*command, "--tolerance", needed).status == 0


def test_the_table_holds_the_tolerance():
    run("calibrate", "two0.tif", "--tolerance", 0.1, "--csv", "table.csv")
    assert np.genfromtxt("table.csv", delimiter=",", names=True, encoding="utf-8-sig")["tolerance"] == 0.1
