"""`--each` compares like with like, and sees a drift."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

import photoncal
from photoncal import Calibration
from photoncal._result.ageing import history_of
from support.cli import run
from support.detector import cells, shot, write_micromanager


def months(rng, gains=2.0, noises=2.0, mode="A", names=range(8)):
    for month, (name, gain, noise) in enumerate(np.broadcast(names, gains, noises), 1):
        frames = shot(cells(month), rng, 4, gain, read_noise=noise)
        write_micromanager(f"{mode}{name}.tif", frames, mode, ReceivedTime=f"2026-{month:02}-01 10:00:00")


def flowed(text):
    return " ".join(text.split())


def fits(gains, error=0.01):
    return [
        Calibration(gain=g, gain_error=error, zero_noise_offset=92, zero_noise_offset_error=0.2)
        for g in gains
    ]


def test_a_drift_is_found_by_the_dates_in_the_headers(rng):
    months(rng, np.linspace(2, 1.84, 8), np.linspace(2, 4, 8), names=[3, 7, 0, 5, 1, 6, 2, 4])
    months(rng, 4.0, mode="B")
    done = run("calibrate", ".", "--each", "--csv", "qc.csv", "--report", "qc.html")
    text = flowed(done.out)
    change = float(text.partition("Cam, Gain A: The gain drifts by ")[2].partition("%")[0])
    assert change == pytest.approx(-8, abs=2)
    for words in ("between 2026-01-01 and 2026-08-01", "read noise rises", "16 reliable (8 in a drift)"):
        assert words in text
        assert words in Path("qc.html").read_text("utf-8")
    assert ("ODD" in text, "Gain B:" in text, "Mode 2: Cam, 16 bits, Binning 1, Gain B" in text) == (0, 0, 1)
    listed = run("calibrate", ".", "--each", "--json").json
    assert [(len(row["drift"]), row["odd"]) for row in listed] == [(2, False)] * 8 + [(0, False)] * 8
    rows = list(csv.DictReader(Path("qc.csv").read_text("utf-8-sig").splitlines()))
    assert [bool(row["drift"]) for row in rows] == [True] * 8 + [False] * 8
    assert [rows[0][key] for key in ("detector", "settings", "acquired")] == [
        "Cam",
        "16 bits, Binning 1, Gain A",
        "2026-03-01 10:00:00",
    ]


def test_with_an_offset_the_read_noise_is_followed(rng):
    months(rng, noises=np.linspace(2, 4, 8))
    text = flowed(run("calibrate", ".", "--each", "--offset", 100).out)
    first, _, last = text.partition("read noise drifts from ")[2].split()[:3]
    assert ([float(first), float(last)], "gain drifts" in text) == (pytest.approx([4, 8], abs=1), False)


def test_without_headers_the_files_times_serve_and_else_their_order(rng):
    for n, gain in enumerate(np.linspace(2, 1.8, 6)):
        tifffile.imwrite(f"{n}.tif", shot(cells(n), rng, 2, gain))
    assert "drifts by -" in run("calibrate", ".", "--each").out
    for n in range(6):
        os.utime(f"{n}.tif", (1.7e9 - n * 3e6,) * 2)
    assert "drifts by +" in run("calibrate", ".", "--each").out


def test_unrelated_detectors_without_headers_are_not_odd(rng):
    for n, gain in enumerate([9, 2, 40, 0.5, 2.02]):
        tifffile.imwrite(f"{n}.tif", shot(cells(n), rng, 2, gain))
    assert run("calibrate", ".", "--each").out.endswith("\n5 reliable (5 unlike each other).\n")


def test_an_odd_gain_within_a_drift():
    gains = np.linspace(2, 1.84, 8)
    gains[3] *= 1.08
    history = history_of(fits(gains), np.arange(8.0))
    assert (history.gain, history.odd) == (pytest.approx((2, 1.84)), pytest.approx({3: 0.08}))


@pytest.mark.parametrize("count", [4, 8, 100])
def test_scatter_is_no_drift(rng, count):
    """It is twice the stated error."""
    found = [history_of(fits(rng.normal(2, 0.02, count)), np.arange(count)).gain for _ in range(500)]
    assert sum(map(bool, found)) <= 5


def test_emva_1288(rng):
    light = np.linspace(0, 12_000, 256) * np.ones((128, 1))
    bright = np.rint(2 * rng.normal(rng.poisson(light, (20, 128, 256)).clip(0, 10_000), 5) + 100)
    result = photoncal.calibrate_classical(bright, shot(0 * light, rng, 20, read_noise=5))
    assert result.saturation_capacity == pytest.approx(10_000, rel=0.04)
    assert result.dynamic_range == pytest.approx(10_000 / 5.52, rel=0.04)
    assert result.to_dict()["classical"]["dynamic_range"] == result.dynamic_range
    assert " dB" in str(result)
    unsaturated = photoncal.calibrate_classical(
        bright[..., :128], shot(0 * light[:, :128], rng, 20, read_noise=5)
    )
    assert (unsaturated.saturation_capacity, unsaturated.dynamic_range) == (None, None)


def test_compare_draws_only_reliable_fits(rng):
    tifffile.imwrite("flat.tif", shot(np.full((64, 64), 500), rng, 20))
    tifffile.imwrite("dark.tif", shot(np.zeros((64, 64)), rng, 20))
    done = run("classical", "flat.tif", "dark.tif", "--compare", "--plot", "curve.svg")
    assert (done.status, done.err.count("is not drawn")) == (0, 5)


def test_large_changes_do_not_hide_in_their_own_scatter():
    assert history_of(fits([2, 3] * 4), np.arange(8)).scatter == (2, 3)
    assert history_of(fits([2] * 3 + [1.6] * 3), np.arange(6)).scatter == (1.6, 2)
    assert history_of(fits([2] * 6 + [1.4] * 6), np.arange(12)).gain == (2, 1.4)
