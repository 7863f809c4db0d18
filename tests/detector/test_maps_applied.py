"""Pixel maps in `to_photons`, `convert`, `measure` and their own command."""

from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile

import photoncal
from photoncal import Calibration, CalibrationError, CalibrationWarning, PixelMaps, pixel_maps
from support.cli import run
from support.detector import Sensor, write_micromanager

CAMERA = Calibration.from_values(gain=2, offset=100)


@pytest.fixture
def sensor():
    return Sensor()


@pytest.fixture
def maps(sensor):
    write_micromanager("dark.tif", sensor.record(0, 400), ROI="0-0-64-48")
    tifffile.imwrite("flat.tif", sensor.record(1000, 200))
    assert run("maps", "--dark", "dark.tif", "--flat", "flat.tif", "--save", "maps.tif").status == 0
    return PixelMaps.load("maps.tif")


def convert(*more):
    return run("convert", "in.tif", "out.ome.tif", "--maps", "maps.tif", "--detected", "--overwrite", *more)


def pattern_of(photons):
    return np.sqrt(max(photons.mean(axis=0).var() - photons.var(axis=0).mean() / len(photons), 0))


def test_detected_photons_lose_the_fixed_pattern(sensor, maps):
    frames = sensor.record(50, 400)
    photons = CAMERA.to_photons(frames, detected=True, maps=maps)
    assert photons.mean() == pytest.approx(50, abs=0.2)
    assert pattern_of(photons) < 0.25 < 1.5 < pattern_of(CAMERA.to_photons(frames, detected=True))
    lazy = CAMERA.to_photons(da.from_array(frames, (50, 20, 30)), detected=True, maps=maps)
    np.testing.assert_allclose(lazy.compute(), photons, atol=1e-4)


def test_effective_photons_have_their_own_variance_in_every_pixel(sensor, maps):
    photons = CAMERA.to_photons(sensor.record(5, 1000), maps=maps)
    ratio = photons.var(axis=0) / photons.mean(axis=0)
    assert [ratio.mean(), ratio[sensor.noisy].mean()] == pytest.approx([1, 1], abs=0.03)


def test_a_crop_and_another_shape(sensor, maps):
    frame = sensor.record(50, 1)[0]
    part = np.s_[10:30, 5:]
    whole = CAMERA.to_photons(frame, maps=maps)
    np.testing.assert_allclose(CAMERA.to_photons(frame[part], maps=maps[part]), whole[part], rtol=1e-6)
    with pytest.raises(CalibrationError, match=r"maps have shape \(48, 64\), but the data have \(20, 59\)"):
        CAMERA.to_photons(frame[part], maps=maps)


@pytest.mark.parametrize("other", [{"gain": 3, "offset": 100}, {"gain": 2, "offset": 400}])
def test_a_calibration_of_another_mode_gets_a_warning(sensor, maps, other):
    with pytest.warns(CalibrationWarning, match="another detector or mode"):
        Calibration.from_values(**other).to_photons(sensor.record(50, 1), maps=maps)


@pytest.mark.usefixtures("maps")
@pytest.mark.parametrize("how", ["whole", "region", "header"])
def test_convert_finds_the_place(sensor, how):
    """The light is even, so the gain too rests on the maps' dark level."""
    frames = sensor.record(50, 100)
    if how == "header":
        write_micromanager("in.tif", frames[:, 8:, 12:60], ROI="12-8-48-40")
    else:
        tifffile.imwrite("in.tif", frames)
    assert convert(*["--region", "8:48,12:60"] * (how == "region")).status == 0
    photons = tifffile.imread("out.ome.tif")
    assert (photons.mean(), pattern_of(photons) < 0.4) == (pytest.approx(50, rel=0.02), True)


@pytest.mark.usefixtures("maps")
@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda frames: tifffile.imwrite("in.tif", frames[:, 8:]), "no header says where"),
        (lambda frames: tifffile.imwrite("in.tif", frames[:, ::-1, ::-1]), "lack their fixed pattern"),
        (lambda frames: tifffile.imwrite("in.tif", Sensor(1).record(50, 20)), "lack their fixed pattern"),
        (lambda frames: write_micromanager("in.tif", frames, ROI="9-0-64-48"), "columns 9:73"),
        (lambda frames: write_micromanager("in.tif", frames, "2"), "Gain 1-Full well, not 2"),
    ],
)
def test_maps_that_are_not_the_files(sensor, write, cause):
    write(sensor.record(50, 20))
    done = convert()
    assert (done.status, cause in done.err, Path("out.ome.tif").exists()) == (1, True, False)


def test_counts_and_errors_of_single_pixels(sensor, maps):
    labels = np.arange(1, sensor.gain.size + 1).reshape(sensor.gain.shape)
    found = photoncal.measure(sensor.record(20, 200), labels, background="none", maps=maps)
    photons, errors = (found[name].reshape(200, *labels.shape) for name in ("photons", "shot_error"))
    assert (photons.mean(), pattern_of(photons) < 0.2) == (pytest.approx(20, rel=0.02), True)
    ratio = photons.var(axis=0) / (errors**2).mean(axis=0)
    assert [ratio.mean(), ratio[sensor.noisy].mean()] == pytest.approx([1, 1], abs=0.06)


@pytest.mark.usefixtures("maps")
def test_the_commands_take_a_saved_calibration_too(sensor):
    tifffile.imwrite("in.tif", sensor.record(50, 20))
    CAMERA.save("camera.json")
    (found,) = run("measure", "in.tif", "--maps", "maps.tif", "--calibration", "camera.json", "--json").json
    assert found["rows"][0]["photons"] == pytest.approx(50 * sensor.gain.size, rel=0.01)
    arguments = ["in.tif", "out.ome.tif", "--maps", "maps.tif", "--calibration", "camera.json", "--anscombe"]
    assert run("convert", *arguments).status == 0
    assert tifffile.imread("out.ome.tif").var(axis=0, ddof=1)[sensor.noisy].mean() == pytest.approx(
        1, abs=0.15
    )


def test_the_command_exports_and_draws(maps):
    arguments = [
        "--export",
        "picasso",
        "--export-to",
        "camera.hdf5",
        "--plot",
        "maps.png",
        "--save",
        "maps.tif",
    ]
    done = run(
        "maps", "--dark", "dark.tif", "--flat", "flat.tif", "--region", "8:48,0:64", *arguments, "--json"
    )
    assert (done.status, done.json["shape"], "from row 8" in done.json["export"]) == (0, [40, 64], True)
    with h5py.File("camera.hdf5") as file:
        np.testing.assert_allclose(file["offset"], maps.offset[8:], atol=1e-3)
    assert Path("maps.png").stat().st_size > 20_000


@pytest.mark.usefixtures("maps")
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--save flat.tif", "an image has this name"),
        ("--save dark.tif", "would change the input"),
        ("--save maps.json", "ends in .tif"),
        ("--export smap --export-to camera.mat", "Give flats"),
        ("--export picasso", "together"),
        ("--flat flat.tif --export pyme --export-to notes.md", "add --overwrite"),
    ],
)
def test_what_the_command_refuses_before_any_work(arguments, cause):
    Path("notes.md").write_text("my own")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run("maps", "--dark", "dark.tif", *arguments.split()).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_maps_from_a_movie_cannot_be_exported(sensor):
    with pytest.raises(CalibrationError, match="takes dark frames"):
        pixel_maps(movie=sensor.blinking(100)).export("picasso", "camera.hdf5")


@pytest.mark.parametrize("kind", ["movie", "version 1"])
def test_other_kinds_of_maps_are_checked_against_the_pixels_too(sensor, kind):
    ramp = np.linspace(2, 40, 64)
    if kind == "movie":
        pixel_maps(movie=sensor.record(ramp, 1000), offset=100).save("maps.tif")
    else:
        photoncal.calibrate_classical(sensor.record(20 * ramp, 20), sensor.record(0, 50)).save_maps(
            "maps.tif"
        )
    for source, refused in [(sensor, False), (Sensor(1), True)]:
        tifffile.imwrite("in.tif", source.record(ramp, 40))
        assert ("lack their fixed pattern" in convert("--offset", 100).err) == refused
