"""What people pass to the Python functions: paths, labelled arrays, tensors and masked frames."""

import numpy as np
import pytest
import tifffile
import xarray

from photoncal import (
    Calibration,
    CalibrationError,
    Calibrator,
    calibrate,
    calibrate_classical,
    calibrate_series,
)
from photoncal.live import Monitor
from support.series import shoot, stack

da, zarr = pytest.importorskip("dask.array"), pytest.importorskip("zarr")
GFP, RFP = stack(6, size=192), stack(6, size=192, gain=5, seed=1)
DARK = stack(4, size=192, light=0, seed=2)
RIGHT = np.broadcast_to(np.arange(192) >= 64, (192, 192))
CAMERA = Calibration.from_values(gain=2, offset=100, read_noise=4)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    named = {"axes": "CTYX", "Channel": {"Name": ["GFP", "RFP"]}}
    tifffile.imwrite("two.ome.tif", np.array([GFP, RFP]), metadata=named)
    darks = np.array([DARK, stack(4, size=192, gain=5, light=0)])
    tifffile.imwrite("darks.ome.tif", darks, photometric="minisblack", metadata=named)
    for name, pixels in {"one": GFP, "dark": DARK, "mask": RIGHT.astype("u1")}.items():
        tifffile.imwrite(f"{name}.tif", pixels, photometric="minisblack")
    return tmp_path


def test_a_path_gives_what_its_pixels_give(files):
    assert calibrate("one.tif") == calibrate(files / "one.tif") == calibrate(["one.tif"]) == calibrate(GFP)
    part = calibrate("one.tif", frames=slice(2, None), region=np.s_[20:, :], mask=RIGHT, dark=DARK)
    assert part == calibrate(GFP[2:, 20:], mask=RIGHT[20:], dark=DARK[:, 20:])


def test_a_file_of_several_channels_needs_one_chosen(files):
    with pytest.raises(CalibrationError, match=r"channels 'GFP', 'RFP'.*channel="):
        calibrate("two.ome.tif")
    assert calibrate("two.ome.tif", channel="RFP").gain == calibrate("two.ome.tif", channel=1).gain
    found = calibrate("two.ome.tif", channel="RFP", dark="darks.ome.tif")
    assert (found.gain, found.read_noise) == pytest.approx((5, 10), rel=0.03)


def test_dark_frames_of_several_channels_are_not_guessed_for_an_array(files):
    for call in (calibrate, calibrate_series):
        with pytest.raises(CalibrationError, match=r"darks\.ome\.tif has the channels 'GFP', 'RFP'"):
            call(RFP, dark="darks.ome.tif")


def live(data, **options):
    with Monitor(**options) as monitor:
        assert all(map(monitor.submit, data))
        monitor.wait()
        return monitor.result()


def planned(data, **options):
    calibrator = Calibrator((192, 192), "u2", **options)
    calibrator.extend(data)
    return calibrator.result()


def series(data, **options):
    return calibrate_series(data, **options).calibration


@pytest.mark.parametrize("call", [calibrate, live, planned, series])
def test_dark_and_mask_may_be_paths_everywhere(files, call):
    found = call(GFP, dark="dark.tif", mask=files / "mask.tif")
    assert found == call(GFP, dark=DARK, mask=RIGHT) != call(GFP, dark=DARK)
    assert found.offset == pytest.approx(100, abs=0.1)


def test_classical_takes_a_path_for_the_mask(files, rng):
    bright = np.array([shoot(np.linspace(0, 900, 192) * np.ones((192, 1)), rng) for _ in range(8)])
    found = calibrate_classical(bright[:, None], "dark.tif", mask="mask.tif")
    assert found == calibrate_classical(bright, DARK, mask=RIGHT) != calibrate_classical(bright, DARK)


def test_a_series_does_not_write_over_its_dark_file(files):
    (files / "dark.tif").rename("dark.csv")
    with pytest.raises(FileExistsError, match="would change the input"):
        calibrate_series(GFP, dark="dark.csv", csv="dark.csv", overwrite=True)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, zarr.array])
@pytest.mark.parametrize(
    "key", [np.s_[:, None], np.s_[None, :, None], np.s_[..., None], np.s_[0, :, :, None]]
)
def test_axes_of_length_one(wrap, key):
    assert calibrate(wrap(GFP[key])) == calibrate(GFP[key].squeeze())


@pytest.mark.parametrize("call", [live, planned, series])
def test_axes_of_length_one_in_a_run_of_frames(call):
    assert call(GFP[..., None]) == call(list(GFP[:, None])) == call(GFP)


class Tensor:
    """As torch's on a graphics card: NumPy can read neither it nor its type."""

    dtype = "torch.uint16"

    def __init__(self, values):
        self.shape, self._values = values.shape, values

    def __getitem__(self, key):
        return Tensor(self._values[key])

    def __array__(self, dtype=None, copy=None):
        raise TypeError("use Tensor.cpu()")

    def detach(self):
        return self

    def cpu(self):
        return self._values


@pytest.mark.parametrize("call", [calibrate, live, planned, series])
def test_tensors(call):
    assert call(Tensor(GFP[:, None]), dark=Tensor(DARK), mask=Tensor(RIGHT)) == call(
        GFP, dark=DARK, mask=RIGHT
    )
    np.testing.assert_array_equal(CAMERA.to_photons(Tensor(GFP)), CAMERA.to_photons(GFP))


def test_a_list_of_masked_frames_keeps_its_masks(rng):
    spoiled = np.where(RIGHT, GFP, rng.integers(0, 3000, GFP.shape)).astype("u2")
    masked = np.ma.array(spoiled, mask=np.broadcast_to(~RIGHT, GFP.shape))
    found = calibrate(list(masked))
    assert found == calibrate(masked) == calibrate([[frame] for frame in masked])
    assert (found.reliable, found.gain) == (True, pytest.approx(2, rel=0.04))
    np.testing.assert_array_equal(CAMERA.to_photons(list(masked)).mask, masked.mask)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["C", "channel", "wavelength", "fluorophore"])
def test_an_xarray_is_read_by_its_names(name, lazy):
    data = xarray.DataArray(np.array([GFP, RFP]), {name: ["GFP", "RFP"]}, (name, "time", "y", "x"))
    data = (data.chunk() if lazy else data).transpose("x", name, "y", "time")
    for several in (data, data.isel(time=0)):
        with pytest.raises(CalibrationError, match="channels 'GFP', 'RFP'"):
            calibrate(several)
    assert calibrate(data, channel="RFP") == calibrate(data.sel({name: ["RFP"]})) == calibrate(RFP)


def test_a_calibrator_reads_an_xarray_by_its_names():
    assert planned(xarray.DataArray(GFP, dims=("t", "y", "x")).transpose("y", "x", "t")) == planned(GFP)
    with pytest.raises(CalibrationError, match="has the channels"):
        planned(xarray.DataArray(np.array([GFP[0], RFP[0]]), dims=("channel", "y", "x")))


def test_an_empty_path_is_not_the_current_folder(files):
    with pytest.raises(CalibrationError, match="path is empty"):
        calibrate("")


def test_unnamed_axes_can_be_named():
    assert calibrate(np.array([GFP, RFP]), axes="CTYX", channel=1) == calibrate(RFP)


@pytest.mark.parametrize("convert", [CAMERA.to_photons, CAMERA.anscombe, CAMERA.variance])
def test_an_xarray_comes_back_as_one_and_stays_lazy(convert):
    def never(block):
        raise AssertionError("it was computed")

    labels = {"coords": {"t": np.arange(6) / 2}, "dims": ("t", "y", "x"), "name": "cells"}
    data = xarray.DataArray(GFP, **labels)
    xarray.testing.assert_identical(convert(data), xarray.DataArray(convert(GFP), **labels))
    xarray.testing.assert_identical(convert(data.chunk(t=2)).compute(), convert(data))
    unread = da.from_array(GFP).map_blocks(never, meta=GFP[:0])
    assert convert(xarray.DataArray(unread, **labels)).chunks is not None


def test_an_xarray_from_a_file_stays_unread_and_loses_the_unit_and_type_of_its_counts(tmp_path):
    counts = xarray.DataArray(GFP.astype("i2"), dims=("t", "y", "x"), attrs={"units": "ADU", "sample": "a"})
    counts.to_netcdf(tmp_path / "counts.nc", engine="scipy")
    with xarray.open_dataarray(tmp_path / "counts.nc", engine="scipy") as stored:
        photons = CAMERA.to_photons(stored)
        assert (photons.chunks is not None, photons.attrs, photons.encoding) == (True, {"sample": "a"}, {})
        np.testing.assert_array_equal(photons, CAMERA.to_photons(GFP))


def test_known_values(tmp_path):
    assert (CAMERA.reliable, CAMERA.zero_noise_offset, CAMERA.variance(100)) == (True, 92, 16)
    assert (CAMERA.to_photons(300), CAMERA.to_photons(300, detected=True)) == (104, 100)
    assert Calibration.from_values(gain=2, offset=100).to_photons(300) == 100
    assert "read_sigma: 2.0" in CAMERA.export("decode")
    assert "given" in str(CAMERA)
    assert CAMERA.plot().axes
    CAMERA.save(tmp_path / "camera.json")
    assert Calibration.load(tmp_path / "camera.json") == CAMERA


@pytest.mark.parametrize(
    "wrong", [{"gain": 0}, {"gain": "2"}, {"offset": np.nan}, {"read_noise": -1}, {"read_noise": 1e200}]
)
def test_impossible_values(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Calibration.from_values(**{"gain": 2, "offset": 100} | wrong)
