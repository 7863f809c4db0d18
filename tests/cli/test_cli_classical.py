import numpy as np
import pytest
import tifffile

from photoncal import Calibration, simulate
from support.cli import run

RAMP = np.tile(np.linspace(0, 1500, 128), (128, 1))


def record(photons, rng, gain=2.0):
    frames = [simulate.expose(photons, rng, gain=gain, read_noise=2) for _ in range(12)]
    return np.rint(frames).astype("u2")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("bright.tif", record(RAMP, rng))
    tifffile.imwrite("dark.tif", record(0 * RAMP, rng))


def test_the_summary_and_the_json():
    shown = run("classical", "bright.tif", "dark.tif")
    assert shown.status == 0
    assert all(row in shown.out for row in ("Read noise", "Linearity", "Fixed pattern", "Saturation"))
    [result] = run("classical", "bright.tif", "dark.tif", "--json", "--frames", "2:").json
    assert (result["gain"], result["offset"], result["read_noise"]) == pytest.approx((2, 100, 4), rel=0.015)
    assert (result["method"], result["frames"], result["classical"]["dark_frames"]) == ("classical", 10, 12)


def test_a_real_saturated_flat(data_folder):
    done = run(
        "classical", data_folder / "saturated_flat.tif", data_folder / "saturated_flat_dark.tif", "--json"
    )
    assert done.status == 0
    assert done.json[0]["gain"] == pytest.approx(10.66, rel=0.06)


def test_every_output_twice_over(tmp_path):
    pytest.importorskip("matplotlib")
    outputs = ["--save", "camera.json", "--maps", "maps.tif", "--export", "smap", "--region", "0:64,0:128"]
    assert run("classical", "bright.tif", "dark.tif", *outputs).status == 0
    done = run("classical", "bright.tif", "dark.tif", *outputs, "--plot", "curve.svg", "--compare")
    assert done.status == 0
    assert done.out == Calibration.load("camera.json").export("smap")
    assert tifffile.imread("maps.tif")[0] == pytest.approx(tifffile.imread("dark.tif")[:, :64].mean(axis=0))
    assert "5 other fits" in (tmp_path / "curve.svg").read_text()


def test_each_channel_has_its_own_darks_and_maps(rng, tmp_path):
    for name, photons in [("bright.tif", RAMP), ("dark.tif", 0 * RAMP)]:
        both = np.stack([record(photons, rng, gain) for gain in (2, 6)], axis=1)
        tifffile.imwrite(name, both, imagej=True, metadata={"axes": "TCYX"})
    results = run("classical", "bright.tif", "dark.tif", "--json", "--maps", "maps.tif").json
    assert [result["gain"] for result in results] == pytest.approx([2, 6], rel=0.015)
    assert [result["read_noise"] for result in results] == pytest.approx([4, 12], rel=0.02)
    assert len(list(tmp_path.glob("maps-*.tif"))) == 2


def test_an_unreliable_result_has_its_own_status(rng):
    tifffile.imwrite("lit.tif", record(RAMP / 50, rng))
    done = run("classical", "bright.tif", "lit.tif")
    assert done.status == 3
    assert "dark_not_dark" in done.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["dark.tif", "bright.tif"], "bright frames first"),
        (["bright.tif", "none.tif"], "none.tif"),
        (["bright.tif", "dark.tif", "--frames", "0:1"], "at least 2 bright frames"),
    ],
)
def test_input_without_an_answer(arguments, cause):
    done = run("classical", *arguments)
    assert (done.status, done.out) == (1, "")
    assert cause in done.err


@pytest.mark.parametrize("name", ["bright.tif", "dark.tif", "other.tif"])
def test_maps_replace_no_image(name, tmp_path):
    tifffile.imwrite("other.tif", RAMP)
    before = (tmp_path / name).read_bytes()
    assert run("classical", "bright.tif", "dark.tif", "--maps", name).status == 1
    assert (tmp_path / name).read_bytes() == before


def test_wrong_usage():
    assert "only with --plot" in run("classical", "bright.tif", "dark.tif", "--compare").usage_error
    assert "ends in .tif" in run("classical", "bright.tif", "dark.tif", "--maps", "maps.npy").usage_error
