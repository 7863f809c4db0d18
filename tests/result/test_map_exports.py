"""Each export, read as its program reads it. benchmarks/map_exports.py runs the programs themselves."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from photoncal._base import CalibrationError
from photoncal._result.map_exports import PROGRAMS, Sensor, export_maps, files_for

SHAPE = (6, 9)
NAMES = {"picasso": "a.hdf5", "pyme": "a.md", "smap": "a.mat", "storm-analysis": "a.npy"}
MODULES = {"picasso": "h5py", "smap": "scipy.io"}
PHOTONS = np.arange(50.0, 104.0).reshape(SHAPE)


@pytest.fixture
def sensor():
    rng = np.random.default_rng(0)
    offset, variance, gain = (
        rng.uniform(low, high, SHAPE).astype(np.float32) for low, high in [(90, 110), (4, 9), (1.8, 2.6)]
    )
    variance[1, 7] = 400
    return Sensor(offset, variance, gain, (3, 5), 1000)


@pytest.fixture
def frame(sensor):
    return sensor.offset + sensor.gain * PHOTONS


@pytest.fixture(params=PROGRAMS)
def program(request):
    if request.param in MODULES:
        pytest.importorskip(MODULES[request.param])
    return request.param


def read_pyme(path):
    entries = {}
    exec(path.read_text(encoding="ascii"), {"md": entries})
    return {name.removeprefix("Camera."): value for name, value in entries.items()}


def test_picasso_has_the_maps_as_they_are(sensor, tmp_path):
    h5py = pytest.importorskip("h5py")
    advice = export_maps("picasso", tmp_path / "a.hdf5", sensor)
    with h5py.File(tmp_path / "a.hdf5") as file:
        for name in ("offset", "variance", "gain"):
            assert_array_equal(file[name][:], getattr(sensor, name), strict=True)
        metadata = json.loads(file.attrs["metadata"])
    assert [metadata[key] for key in ("Height", "Width", "Frames", "Hot pixels")] == [6, 9, 1000, 1]
    assert "6 rows and 9 columns of the sensor, from row 3 and column 5" in advice


def test_picasso_does_without_a_gain(sensor, tmp_path):
    h5py = pytest.importorskip("h5py")
    advice = export_maps("picasso", tmp_path / "a.hdf5", sensor._replace(gain=None))
    with h5py.File(tmp_path / "a.hdf5") as file:
        assert set(file) == {"offset", "variance"}
    assert "Sensitivity" in advice


def test_pyme_gets_the_photons_back(sensor, frame, tmp_path):
    export_maps("pyme", tmp_path / "a.md", sensor)
    md = read_pyme(tmp_path / "a.md")
    x, y = md["ROIOriginX"], md["ROIOriginY"]
    dark, variance, flatfield = (
        tifffile.imread(md[f"{kind}MapID"])[x : x + md["ROIWidth"], y : y + md["ROIHeight"]]
        for kind in ("Dark", "Variance", "Flatfield")
    )
    assert_allclose((frame - dark) * flatfield * md["ElectronsPerCount"], PHOTONS, rtol=1e-6)
    assert_allclose(variance, sensor.variance / sensor.gain**2, rtol=1e-6)
    assert np.median(flatfield) == pytest.approx(1, abs=1e-3)
    assert md["ReadNoise"] ** 2 == pytest.approx(np.median(variance))
    assert md["ADOffset"] == pytest.approx(np.median(dark))
    assert md["TrueEMGain"] == md["NoiseFactor"] == 1


def test_pyme_finds_its_maps_from_any_folder(sensor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = Path("Zoë's 1.5 ms.md")
    export_maps("pyme", path, sensor)
    assert Path(read_pyme(path)["DarkMapID"]) == Path.cwd() / "Zoë's 1.5 ms_dark.tif"


def test_pyme_keeps_all_old_files_if_one_cannot_be_written(sensor, tmp_path, monkeypatch):
    files = files_for("pyme", tmp_path / "a.md")
    for file in files:
        file.write_text("old")
    written = []

    def fill_disk(draft, *args, **kwargs):
        written.append(draft.write_text("new"))
        if len(written) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(tifffile, "imwrite", fill_disk)
    with pytest.raises(OSError, match=r"a_flatfield\.tif"):
        export_maps("pyme", files[0], sensor)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"] * 4


@pytest.mark.parametrize("corner", [(0, 0), (3, 5)])
def test_smap_has_the_maps_at_their_place_on_the_sensor(sensor, corner, tmp_path):
    loadmat = pytest.importorskip("scipy.io").loadmat
    advice = export_maps("smap", tmp_path / "a.mat", sensor._replace(corner=corner))
    maps = loadmat(tmp_path / "a.mat")
    row, column = corner
    for name, values in {
        "offsetmap": sensor.offset,
        "varmap": sensor.variance,
        "gainmap": sensor.gain,
    }.items():
        assert_array_equal(maps[name][row:, column:], values, strict=True)
    assert np.median(maps["gainmap"]) == np.median(sensor.gain)
    assert f"is {column} {row} 9 6 " in advice
    assert f"conversion to {1 / np.median(sensor.gain):.5g}" in advice


def test_smap_refuses_a_corner_that_no_sensor_has(sensor, tmp_path):
    pytest.importorskip("scipy.io")
    with pytest.raises(CalibrationError, match="row 4000000000"):
        export_maps("smap", tmp_path / "a.mat", sensor._replace(corner=(4_000_000_000, 0)))


def test_storm_analysis_gets_the_photons_back_without_a_pickle(sensor, frame, tmp_path):
    export_maps("storm-analysis", tmp_path / "a.npy", sensor)
    offset, variance, gain = map(np.transpose, np.load(tmp_path / "a.npy", allow_pickle=False))
    assert_allclose((frame - offset) / gain, PHOTONS, rtol=1e-6)
    assert_array_equal(variance, sensor.variance.astype(np.float64), strict=True)


def test_the_files_are_those_announced(program, sensor, tmp_path):
    path = tmp_path / NAMES[program]
    files = files_for(program.upper(), path)
    assert not list(tmp_path.iterdir())
    assert path.name in export_maps(program.upper(), path, sensor)
    assert sorted(tmp_path.iterdir()) == sorted(files)


def test_a_wrong_suffix_is_refused(program, sensor, tmp_path):
    suffix = Path(NAMES[program]).suffix
    with pytest.raises(ValueError, match=rf"ends in \{suffix}.*'a\.txt'"):
        files_for(program, tmp_path / "a.txt")
    with pytest.raises(ValueError, match="ends in"):
        export_maps(program, tmp_path / "a.txt", sensor)


def test_a_missing_folder_is_reported_under_the_name_given(program, sensor, tmp_path):
    path = tmp_path / "missing" / NAMES[program]
    with pytest.raises(FileNotFoundError) as caught:
        export_maps(program, path, sensor)
    assert caught.value.filename == str(path)
    assert ".part" not in str(caught.value)


def test_an_unknown_program_is_refused():
    with pytest.raises(ValueError, match=r"'decode'.*picasso, pyme, smap, storm-analysis"):
        files_for("decode", Path("a.yaml"))


@pytest.mark.parametrize("program", ["pyme", "smap", "storm-analysis"], indirect=True)
def test_the_others_need_flats(program, sensor, tmp_path):
    with pytest.raises(CalibrationError, match="--flat"):
        export_maps(program, tmp_path / NAMES[program], sensor._replace(gain=None))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "module"), MODULES.items())
def test_a_missing_library_is_found_before_any_work(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="'formats' extra"):
        files_for(name, Path(NAMES[name]))
