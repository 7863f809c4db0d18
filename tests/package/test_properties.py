"""What must hold for any input, by either method."""

import dataclasses
import math

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import photoncal
from photoncal import Calibration, CalibrationError, Calibrator, Finding
from photoncal.simulate import expose, scene
from support.cli import run

pytestmark = pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")
each_method = pytest.mark.parametrize("method", ["auto", "paper"])

CELLS = scene("cells", 224)
SEEDS = st.integers(0, 2**32)
TYPES = st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", ">u2", ">f4", "g"])


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def recordings(draw, least=1, most=1):
    """Whole ADU from 0 to 4095, as (T, Y, X)."""
    rng = np.random.default_rng(draw(SEEDS))
    expected = CELLS[: draw(st.integers(160, 224)), : draw(st.integers(160, 224))]
    expected = expected * draw(st.sampled_from([100, 1000]))
    return np.rint([expose(expected, rng) for _ in range(draw(st.integers(least, most)))]).astype("u2")


@st.composite
def anything(draw):
    """Noise, a scene or one value, of any size and scale, sprinkled with extreme values."""
    rng = np.random.default_rng(draw(SEEDS))
    side = st.integers(1, 40) | st.integers(32, 130)
    shape = (*draw(st.sampled_from([(), (), (1,), (2,), (5,)])), draw(side), draw(side))
    dtype = np.dtype(draw(TYPES))
    values = draw(
        st.sampled_from(
            [
                rng.poisson(100 * CELLS[: shape[-2], : shape[-1]], shape),
                rng.poisson(0.1 * CELLS[: shape[-2], : shape[-1]], shape),
                rng.normal(size=shape),
                np.broadcast_to(CELLS[: shape[-2], : shape[-1]], shape),
                np.indices(shape).sum(0) % draw(st.integers(1, 200)),
            ]
        )
    )
    scale = 10.0 ** draw(st.sampled_from([0, 0, 0, 2, 9, 30, 200, -30, -200]))
    with np.errstate(all="ignore"):
        data = (values * scale + draw(st.sampled_from([0, 0, -50, 1e9]))).astype(dtype)
        worst = arrays.from_dtype(np.dtype("f4") if dtype.kind == "f" else dtype)
        for value in draw(st.lists(worst, max_size=3)):
            data[rng.random(shape) < draw(st.sampled_from([0.001, 0.3]))] = value
    return data


def layouts(data):
    """The same values, laid out in other ways."""
    frozen = data.copy()
    frozen.flags.writeable = False
    unaligned = np.ndarray(data.shape, data.dtype, bytearray(data.nbytes + 1), offset=1)
    unaligned[...] = data
    return [
        frozen,
        unaligned,
        np.asfortranarray(data),
        np.flip(np.flip(data).copy()),
        np.repeat(data, 3, axis=-1)[..., ::3],
        data.astype(data.dtype.newbyteorder()),
    ]


def assert_close(result, expected, tolerance=1e-6):
    """To `tolerance` standard errors."""
    assert result.gain == pytest.approx(expected.gain, abs=tolerance * expected.gain_error)
    assert result.gain_error == pytest.approx(expected.gain_error, rel=tolerance, abs=0)
    assert result.zero_noise_offset == pytest.approx(
        expected.zero_noise_offset, abs=tolerance * expected.zero_noise_offset_error
    )
    assert result.reliable == expected.reliable


@each_method
@seeded(300)
@given(
    data=anything(),
    layout=st.integers(0, 5),
    known=st.sampled_from([{}, {}, {"offset": 0}, {"read_noise": 1}, {"offset": -50, "read_noise": 0}]),
    cutoff=st.none() | st.floats(0.01, math.sqrt(2)),
)
def test_any_array_gives_a_result_or_a_clear_error(method, data, layout, known, cutoff):
    data = layouts(data)[layout]
    before = data.tobytes()
    try:
        result = photoncal.calibrate(data, method=method, cutoff=cutoff, **known)
    except CalibrationError:
        return
    finally:
        assert data.tobytes() == before
    assert all(math.isfinite(value) for value in result.to_dict().values() if isinstance(value, float))
    assert result.reliable or any(finding.serious for finding in result.findings)
    assert "Verdict" in str(result)


@each_method
@seeded(25)
@given(data=recordings(1, 3), scale=st.floats(1e-9, 1e9), shift=st.just(0) | st.floats(-1e6, 1e6))
def test_scaling_and_shifting_the_data_scale_and_shift_the_answer(method, data, scale, shift):
    # The published gain divides by the mean, so it only follows a shift if the offset is known.
    known, moved_known = {}, {}
    if method == "paper" and shift != 0:
        known = {"offset": 100, "read_noise": 4}
        moved_known = {"offset": (100 + shift) * scale, "read_noise": 4 * scale}
    plain = photoncal.calibrate(data, method=method, **known)
    moved = photoncal.calibrate((data + shift) * scale, method=method, **moved_known)
    restored = dataclasses.replace(
        moved,
        gain=moved.gain / scale,
        gain_error=moved.gain_error / scale,
        zero_noise_offset=moved.zero_noise_offset / scale - shift,
    )
    assert_close(restored, plain, 0.1)


@each_method
@seeded(15)
@given(data=recordings(1, 4), threads=st.integers(2, 9))
def test_threads_and_layout_change_nothing(method, data, threads):
    expected = photoncal.calibrate(data, method=method, threads=1)
    for same in layouts(data):
        assert photoncal.calibrate(same, method=method, threads=threads) == expected


@each_method
@seeded(15)
@given(data=recordings(1, 4), dtype=st.sampled_from(["i2", "u4", "i4", "i8", "f4", "f8"]))
def test_the_pixel_type_changes_nothing(method, data, dtype):
    expected = photoncal.calibrate(data, method=method)
    assert_close(photoncal.calibrate(data.astype(dtype), method=method), expected, 1e-3)


@each_method
@seeded(10)
@given(data=recordings(2, 9))
def test_frame_by_frame_equals_the_stack(method, data):
    calibrator = Calibrator(data.shape[1:], data.dtype, method=method)
    buffer = np.empty_like(data[0])
    for frame in data:
        buffer[...] = frame
        calibrator.update(buffer)
    assert_close(calibrator.result(), photoncal.calibrate(data, method=method))


@each_method
@seeded(6)
@given(data=recordings(2, 7), chunks=st.tuples(st.integers(1, 7), st.integers(50, 224), st.integers(50, 224)))
def test_container_and_chunking_change_nothing(method, data, chunks, tmp_path_factory):
    h5py, zarr, dask = map(pytest.importorskip, ["h5py", "zarr", "dask.array"])
    chunks = tuple(map(min, chunks, data.shape))
    folder = tmp_path_factory.mktemp("containers")
    tifffile.imwrite(folder / "a.tif", data, photometric="minisblack", compression="zlib", tile=(64, 48))
    np.save(folder / "a.npy", data)
    zarr.create_array(folder / "a.zarr", data=data, chunks=chunks)
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("frames", data=data, chunks=chunks)
    expected = photoncal.calibrate(data, method=method)
    assert photoncal.calibrate(dask.from_array(data, chunks), method=method) == expected
    results = run("calibrate", *folder.iterdir(), "--method", method, "--json").json
    assert [result["gain"] for result in results] == [expected.gain] * 4


FINITE = st.floats(-1e300, 1e300)
POSITIVE = st.floats(1e-300, 1e300)


@seeded(100)
@given(
    calibration=st.builds(
        Calibration,
        gain=POSITIVE | POSITIVE.map(lambda gain: -gain),
        gain_error=POSITIVE,
        zero_noise_offset=FINITE,
        zero_noise_offset_error=POSITIVE,
        covariance=FINITE,
        offset=st.none() | FINITE,
        read_noise=st.none() | POSITIVE,
        method=st.sampled_from(["auto", "paper"]),
        cutoff=st.none() | POSITIVE | st.tuples(POSITIVE, POSITIVE),
        frames=st.integers(1, 10**12),
        findings=st.lists(st.builds(Finding, st.text(), st.text(st.characters()), st.booleans())).map(tuple),
    )
)
def test_saved_calibrations_round_trip(calibration, tmp_path):
    calibration.save(tmp_path / "saved.json")
    assert Calibration.load(tmp_path / "saved.json") == calibration


@seeded(100)
@given(data=anything(), layout=st.integers(0, 5))
def test_to_photons_is_its_formula(data, layout):
    calibration = Calibration(gain=2.3, gain_error=0, zero_noise_offset=91.7, zero_noise_offset_error=0)
    photons = calibration.to_photons(layouts(data)[layout])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(photons, (data.astype(float) - 91.7) / 2.3, rtol=1e-6, atol=1e-5)
