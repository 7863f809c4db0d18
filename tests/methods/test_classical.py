import itertools
import json
import pickle
import warnings

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from photoncal import (
    Calibration,
    CalibrationError,
    CalibrationWarning,
    ClassicalCalibration,
    calibrate_classical,
    simulate,
)
from support import SAMPLES

SIDE = 128
RAMP = np.tile(np.linspace(0, 1, SIDE), (SIDE, 1))
GAIN, OFFSET, READ_NOISE = 2.0, 100.0, 4.0


def record(photons, rng, frames=20, gain=GAIN, offset=OFFSET, noise=READ_NOISE):
    photons = np.broadcast_to(photons, (frames, SIDE, SIDE))
    return gain * rng.poisson(photons) + offset + noise * rng.normal(size=photons.shape)


def jitter(spread, rng, frames=20):
    return rng.normal(0, spread, (frames, 1, 1))


def codes(result, *, serious):
    return {finding.code for finding in result.findings if finding.serious == serious}


def doubted(bright, dark):
    with pytest.warns(CalibrationWarning):
        result = calibrate_classical(bright, dark)
    assert not result.reliable
    return result


@pytest.fixture(scope="module")
def stacks():
    rng = np.random.default_rng(1)
    return record(2000 * RAMP, rng), record(0, rng)


@pytest.fixture
def bright(stacks):
    return stacks[0].copy()


@pytest.fixture
def dark(stacks):
    return stacks[1].copy()


@pytest.mark.parametrize("peak", [200, 2000, 30000])
def test_flicker_and_response_pattern(rng, dark, peak):
    lamp = 1 + jitter(0.02, rng)
    response = rng.normal(1, 0.02, RAMP.shape)
    result = calibrate_classical(record(peak * RAMP * response * lamp, rng), dark)
    assert result.gain == pytest.approx(GAIN, rel=0.01)
    assert result.read_noise == pytest.approx(READ_NOISE, rel=0.02)
    assert result.read_noise_electrons == pytest.approx(READ_NOISE / GAIN, rel=0.02)
    assert result.offset == pytest.approx(OFFSET, abs=0.05)
    assert result.zero_noise_offset == pytest.approx(result.offset - result.read_noise**2 / result.gain)
    assert result.flicker == pytest.approx(lamp.std(ddof=1), rel=0.05)
    assert result.response_pattern == pytest.approx(0.02, rel=0.15)
    assert (result.method, result.frames, result.dark_frames, result.saturation) == (
        "classical",
        20,
        20,
        None,
    )
    assert [finding.code for finding in result.findings] == ["flicker"]


def test_a_real_saturated_flat(data_folder):
    result = calibrate_classical(data_folder / "saturated_flat.tif", data_folder / "saturated_flat_dark.tif")
    assert result.gain == pytest.approx(10.66, rel=0.06)
    assert result.offset == pytest.approx(256, abs=0.3)
    assert result.read_noise == pytest.approx(12.3, rel=0.02)
    assert 2700 < result.saturation < 3400
    assert result.reliable
    assert {"saturated", "outliers"} <= codes(result, serious=False)


@pytest.mark.parametrize(("peak", "frames"), [(10, 10), (2000, 4)])
def test_standard_errors_are_honest(rng, peak, frames):
    scores = []
    for _ in range(40):
        light = peak * RAMP * (1 + jitter(0.02, rng, frames))
        result = calibrate_classical(record(light, rng, frames), record(0, rng, frames))
        zero = OFFSET - READ_NOISE**2 / GAIN
        scores.append(
            [
                (result.gain - GAIN) / result.gain_error,
                (result.zero_noise_offset - zero) / result.zero_noise_offset_error,
            ]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i2", "u4", "i4", "i8", "f4", "f8"])
def test_maps_equal_the_plain_formula(rng, dtype):
    # More frames than a batch, and rows longer than a span.
    shape = (70, 5, 1100)
    dark = np.rint(rng.normal(20, 2, shape) + rng.normal(0, 1, shape[1:])).astype(dtype)
    bright = (dark[::-1] + rng.poisson(np.linspace(0, 50, shape[2]), shape)).astype(dtype)
    result = calibrate_classical(bright[:, ::-1, ::-1], dark[:, ::-1, ::-1])
    values = dark[:, ::-1, ::-1].astype(float)
    assert result.offset_map == pytest.approx(values.mean(axis=0), abs=1e-4)
    values -= values[:, 1:-1, 1:-1].mean(axis=(1, 2), keepdims=True)
    assert result.variance_map == pytest.approx(values.var(axis=0, ddof=1), rel=2e-3)
    assert result.gain == pytest.approx(1, rel=0.02)


def test_every_kind_of_source_gives_the_same_result(bright, dark, tmp_path):
    def reusing(stack):
        buffer = np.empty_like(stack[0])
        for frame in stack:
            buffer[...] = frame
            yield buffer

    expected = calibrate_classical(bright, dark)
    tifffile.imwrite(tmp_path / "bright.tif", bright)
    np.save(tmp_path / "dark.npy", dark)
    assert calibrate_classical(reusing(bright), reusing(dark)) == expected
    assert calibrate_classical(list(bright), tuple(dark)) == expected
    assert calibrate_classical(np.asfortranarray(bright), dark) == expected
    assert calibrate_classical(str(tmp_path / "bright.tif"), tmp_path / "dark.npy") == expected
    dask = pytest.importorskip("dask.array")
    assert calibrate_classical(dask.from_array(bright, (7, 50, -1)), dark) == expected


def test_the_thread_count_changes_nothing(bright, dark):
    bright, dark = (np.tile(stack[:6], (1, 5, 3)) for stack in (bright, dark))
    one, three = (calibrate_classical(bright, dark, threads=threads) for threads in (1, 3))
    assert one == three
    assert np.array_equal(one.variance_map, three.variance_map)


def test_channels_are_never_pooled(bright, dark, tmp_path):
    paths = [tmp_path / "bright.tif", tmp_path / "dark.tif"]
    for path, stack in zip(paths, (bright, dark), strict=True):
        both = np.stack([stack, 3 * stack], axis=1).astype("f4")
        tifffile.imwrite(path, both, imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(CalibrationError, match=r"bright\.tif.*channel="):
        calibrate_classical(*paths)
    assert calibrate_classical(*paths, channel=1).gain == pytest.approx(3 * GAIN, rel=0.01)


def test_the_axes_of_files_can_be_named(bright, dark, tmp_path):
    paths = [tmp_path / "bright.npy", tmp_path / "dark.npy"]
    for path, stack in zip(paths, (bright, dark), strict=True):
        np.save(path, np.moveaxis(stack, 0, -1))
    assert calibrate_classical(*paths, axes="YXT") == calibrate_classical(bright, dark)
    with pytest.raises(ValueError, match="apply to files"):
        calibrate_classical(bright, dark, axes="YXT")


def test_a_long_stack_is_streamed(rng):
    def frames(photons):
        return (GAIN * rng.poisson(photons) + rng.normal(OFFSET, READ_NOISE, (48, 48)) for _ in range(1200))

    ramp = np.tile(np.linspace(0, 500, 48), (48, 1))
    result = calibrate_classical(frames(ramp), frames(0 * ramp))
    assert result.gain == pytest.approx(GAIN, rel=0.004)
    assert (result.frames, result.findings) == (1200, ())


@pytest.mark.parametrize(("scale", "shift"), [(16, 0), (1 / 65535, 0), (1, 32668), (1, -5000), (1, 1e9)])
def test_scaling_and_shifting(bright, dark, scale, shift):
    plain = calibrate_classical(bright, dark)
    result = calibrate_classical(bright * scale + shift, dark * scale + shift)
    assert result.gain == pytest.approx(plain.gain * scale, rel=1e-3)
    assert result.offset - shift == pytest.approx(plain.offset * scale, rel=1e-4)
    assert result.findings == ()


def test_uneven_scmos_pixels(rng):
    noise = READ_NOISE * rng.lognormal(0, 0.4, RAMP.shape)
    offset = OFFSET + rng.normal(0, 3, RAMP.shape)
    result = calibrate_classical(*(record(n, rng, offset=offset, noise=noise) for n in (100 * RAMP, 0)))
    assert result.gain == pytest.approx(GAIN, rel=0.01)
    assert result.read_noise == pytest.approx(np.sqrt(np.mean(noise**2)), rel=0.01)
    assert result.offset_pattern == pytest.approx(3, rel=0.05)
    assert np.corrcoef(result.variance_map.ravel(), noise.ravel() ** 2)[0, 1] > 0.85


def test_emccd_excess_noise_is_part_of_the_gain(rng):
    def amplified(photons):
        electrons = record(photons + 0.005, rng, gain=1, offset=0, noise=0)
        return rng.gamma(electrons, 15) + rng.normal(500, 10, electrons.shape)

    assert calibrate_classical(amplified(50 * RAMP), amplified(0)).gain == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("dark_counts", [0, 0.3])
def test_photon_counting_zeros_are_not_clipping(rng, dark_counts):
    bright, dark = (record(n + dark_counts, rng, gain=1, offset=0, noise=0) for n in (3 * RAMP, 0))
    result = calibrate_classical(bright.astype("u1"), dark.astype("u1"))
    assert result.gain == pytest.approx(1, rel=0.01)
    assert result.findings == ()


@pytest.mark.parametrize(
    "saturate",
    [lambda adu: np.minimum(adu, 2500), lambda adu: adu / (1 + (adu / 3000) ** 12) ** (1 / 12)],
    ids=["hard", "soft"],
)
def test_saturation_is_found_and_left_out(rng, dark, saturate):
    result = calibrate_classical(saturate(record(2000 * RAMP * (1 + jitter(0.02, rng)), rng)), dark)
    assert result.gain == pytest.approx(GAIN, rel=0.015)
    assert 2000 < result.saturation < 2500
    assert "saturated" in codes(result, serious=False)


def test_a_given_saturation_and_mask_restrict_the_fit(bright, dark, rng):
    bright[:, :, 100:] += rng.normal(0, 60, bright[:, :, 100:].shape)
    assert calibrate_classical(bright, dark, saturation=3000).gain == pytest.approx(GAIN, rel=0.01)
    assert calibrate_classical(bright, dark, mask=RAMP < 0.7).gain == pytest.approx(GAIN, rel=0.01)
    doubted(bright, dark)


def test_hot_and_cold_pixels_and_cosmic_rays(bright, dark, rng):
    for stack in (bright, dark):
        stack[:, 5, 10:60:5] += 3000
        stack[:, 9, 10:60:5] -= 90
        stack[rng.integers(0, 20, 20), rng.choice(range(20, SIDE), 20, False), rng.integers(0, SIDE, 20)] = (
            65535
        )
    result = calibrate_classical(bright, dark)
    assert result.gain == pytest.approx(GAIN, rel=0.01)
    assert (result.offset, result.read_noise) == pytest.approx((OFFSET, READ_NOISE), abs=0.03)
    assert result.bad_pixels == 60
    assert result.offset_map[5, 10] == pytest.approx(3100, abs=5)


@pytest.mark.parametrize("filler", [0, OFFSET, np.nan, np.inf])
def test_padding_is_left_out(bright, dark, filler):
    bright[:, :40] = dark[:, :40] = filler
    result = calibrate_classical(bright, dark)
    assert (result.gain, result.read_noise) == pytest.approx((GAIN, READ_NOISE), rel=0.01)


def test_offset_drift_is_measured_and_taken_out(rng, dark):
    drift = jitter(2, rng)
    light = 2000 * RAMP * (1 + jitter(0.02, rng))
    result = calibrate_classical(record(light, rng) + drift[::-1], dark + drift)
    assert result.offset_drift == pytest.approx(drift.std(ddof=1), rel=0.03)
    assert (result.gain, result.read_noise) == pytest.approx((GAIN, READ_NOISE), rel=0.01)
    assert "offset_drift" in codes(result, serious=False)


def test_a_frame_with_the_shutter_closed_does_no_harm(bright, dark, rng):
    bright[0] = record(0, rng, 1)[0]
    assert calibrate_classical(bright, dark).gain == pytest.approx(GAIN, rel=0.01)


def test_copied_frames_count_once(bright, dark):
    result = calibrate_classical(np.repeat(bright, 2, axis=0), itertools.chain(dark, dark))
    assert result.gain == calibrate_classical(bright, dark).gain
    assert codes(result, serious=False) == {"repeated_frames"}


@pytest.mark.parametrize("axis", ["x", "y"])
def test_periodic_noise(bright, dark, rng, axis):
    stripes = 2 * np.sin(2 * np.pi * np.arange(SIDE) / 5.3 + rng.uniform(0, 7, (20, 1, 1)))
    stripes = stripes if axis == "x" else stripes.swapaxes(1, 2)
    result = calibrate_classical(bright + stripes[::-1], dark + stripes)
    assert result.periodic_noise == pytest.approx(np.sqrt(2), rel=0.1)
    assert result.noise_period == pytest.approx(5.3, rel=0.03)
    assert f"along {axis}" in str(result)


def test_row_noise_and_column_offsets_are_not_periodic(bright, dark, rng):
    columns = rng.normal(0, 4, SIDE)
    result = calibrate_classical(*(s + columns + rng.normal(0, 2, (20, SIDE, 1)) for s in (bright, dark)))
    assert result.gain == pytest.approx(GAIN, rel=0.01)
    assert (result.noise_period, result.reliable) == (None, True)


def flats(levels, rng):
    """With a response pattern and a flickering lamp."""
    response = 1 + 0.02 * rng.normal(size=(SIDE, SIDE))
    light = np.reshape(levels, (-1, 1, 1)) * (1 + jitter(0.01, rng, len(levels)))
    return record(light * response, rng, frames=len(levels))


@pytest.mark.parametrize("frames", [2, 3, 20])
def test_flats_at_one_level_say_what_they_assume(dark, rng, frames):
    result = calibrate_classical(flats([5000] * frames, rng), dark)
    assert result.gain == pytest.approx(GAIN, rel=0.04 if frames == 2 else 0.025)
    assert "low_contrast" in codes(result, serious=False)
    assert max(result.error_budget, key=result.error_budget.get) == "narrow_range"
    assert "not tested" in str(result)


@pytest.mark.parametrize("top", [np.inf, 16000])
def test_flat_pairs_at_a_series_of_levels(dark, rng, top):
    result = calibrate_classical(np.minimum(flats(np.repeat(np.linspace(10, 1e4, 20), 2), rng), top), dark)
    assert result.gain == pytest.approx(GAIN, rel=0.015)
    assert result.gain_error < 0.005 * GAIN
    assert result.flicker == pytest.approx(0.01, rel=0.7)
    assert (result.saturation is None) == (top == np.inf)
    assert "low_contrast" not in codes(result, serious=False)


def test_flat_pairs_test_their_darks(rng):
    result = doubted(flats(np.repeat(np.linspace(10, 1000, 10), 2), rng), record(0, rng, offset=60))
    assert result.gain == pytest.approx(GAIN, rel=0.02)
    assert (codes(result, serious=True), result.offset) == ({"offset_mismatch"}, None)


def test_the_errors_of_flat_pairs_are_honest(dark, rng):
    results = [
        calibrate_classical(flats(np.repeat([50, 500, 1000, 1500, 2000, 2500], 2), rng), dark)
        for _ in range(60)
    ]
    assert 0.7 < np.sqrt(np.mean([((r.gain - GAIN) / r.gain_error) ** 2 for r in results])) < 1.3


def test_a_large_change_of_light_is_no_change_of_gain(bright, dark, rng):
    result = calibrate_classical([*bright, *record(3000 * RAMP, rng)], dark)
    assert result.gain == pytest.approx(GAIN, rel=0.01)
    assert "flicker" in codes(result, serious=False)


def moving(rng):
    cells = 2000 * simulate.scene("cells", SIDE)
    return record(
        [ndimage.shift(cells, rng.normal(0, 0.4, 2), order=1, mode="mirror") for _ in range(20)], rng
    )


def banded(rng):
    return record(2000 * RAMP * (1 + 0.02 * np.sin(np.arange(SIDE)[:, None] / 9 + jitter(9, rng))), rng)


FAULTS = {
    "moving scene": ("correlated_noise", lambda b, d, rng: (moving(rng), d)),
    "rolling flicker": ("correlated_noise", lambda b, d, rng: (banded(rng), d)),
    "blurred": (
        "correlated_noise",
        lambda b, d, rng: [ndimage.gaussian_filter(s, (0, 0.4, 0.4)) for s in (b, d)],
    ),
    "running average": ("correlated_frames", lambda b, d, rng: [(s[1:] + s[:-1]) / 2 for s in (b, d)]),
    "gamma": ("nonlinear", lambda b, d, rng: [255 * (s / 4500) ** 0.45 for s in (b, d)]),
    "switch of gain": ("gain_changed", lambda b, d, rng: ([*b, *record(2000 * RAMP, rng, gain=3)], d)),
    "two gains in turn": (
        "gain_changed",
        lambda b, d, rng: (record(2000 * RAMP, rng, gain=np.tile([2, 2.2], 10)[:, None, None]), d),
    ),
    "flats at two gains": (
        "gain_changed",
        lambda b, d, rng: (record(2000, rng, gain=np.repeat([2, 3], 10)[:, None, None]), d),
    ),
    "blank dark frame": ("offset_drift", lambda b, d, rng: (b, [*d, 0 * d[0]])),
}
# The gain survives these, but the offset, the read noise or the proof does not.
HARMLESS_TO_GAIN = {
    "darks with a higher offset": ("offset_mismatch", lambda b, d, rng: (b, d + 30)),
    "darks with a lower offset": ("offset_mismatch", lambda b, d, rng: (b, d - 30)),
    "noisier darks": ("offset_mismatch", lambda b, d, rng: (b, record(0, rng, noise=8))),
    "scene in the darks": ("dark_not_dark", lambda b, d, rng: (b, record(20 * RAMP, rng))),
    "room light in the darks": ("dark_not_dark", lambda b, d, rng: (b, record(40, rng))),
    "clipped darks": ("clipped_low", lambda b, d, rng: [np.maximum(s - OFFSET, 0) for s in (b, d)]),
}


@pytest.mark.parametrize("fault", FAULTS | HARMLESS_TO_GAIN)
def test_a_failed_assumption_is_named(bright, dark, rng, fault):
    code, spoil = (FAULTS | HARMLESS_TO_GAIN)[fault]
    result = doubted(*spoil(bright, dark, rng))
    assert code in codes(result, serious=True)
    if fault in HARMLESS_TO_GAIN:
        assert result.gain == pytest.approx(GAIN, rel=0.015)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda b, d: (d, b), "bright frames first"),
        (lambda b, d: (b, b), "no brighter"),
        (lambda b, d: (d[:10], d[10:]), "no brighter"),
        (lambda b, d: (b[:1], d), "at least 2 bright frames"),
        (lambda b, d: ([b[0], (b[1] + d[0]) / 2], d), "no two bright frames are equally bright"),
        (lambda b, d: (np.minimum(d[::-1] * 9, 950), d), "saturated or clipped almost everywhere"),
        (lambda b, d: (b, d[0]), "at least 2 dark frames"),
        (lambda b, d: ([b[0]] * 20, d), "19 exact copies"),
        (lambda b, d: (b, []), "no dark frames"),
        (lambda b, d: (b, None), "dark must be"),
        (lambda b, d: (b, d[:, ::2, ::2]), r"\(128, 128\).*\(64, 64\)"),
        (lambda b, d: ([*b, b[0, 1:]], d), "bright frame 20"),
        (lambda b, d: (np.stack([b, b]), d), r"\(T, Y, X\)"),
        (lambda b, d: (b[:, :9, :9], d[:, :9, :9]), "only 49 pixels"),
        (lambda b, d: (b[:, :3], d[:, :3]), "too small"),
        (lambda b, d: (0 * b + 4095, d), "no noise"),
        (lambda b, d: (b * np.nan, d), "finite"),
        (lambda b, d: (b * 1j, d), "complex"),
        (lambda b, d: (b * 1e30, d * 1e30), "out of range"),
    ],
)
def test_input_without_an_answer_is_refused(bright, dark, spoil, cause):
    with pytest.raises(CalibrationError, match=cause):
        calibrate_classical(*spoil(bright, dark))


def test_arbitrary_stacks_give_a_finite_result_or_a_refusal(rng):
    def stack():
        shape = (rng.integers(3, 6), 18, 20)
        level = rng.choice([0, 0.01, 3, 1000]) * rng.random(shape[rng.integers(4) :])
        values = rng.poisson(level, shape) + rng.choice([0, 1]) * rng.standard_cauchy(shape)
        return np.where(rng.random(shape) < rng.choice([0, 0, 0.3]), rng.choice([0, np.nan, np.inf]), values)

    results = []
    for _ in range(400):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CalibrationWarning)
            try:
                results.append(calibrate_classical(stack(), stack()).to_dict())
            except CalibrationError:
                continue
    assert len(results) > 40
    json.dumps(results, allow_nan=False)


def test_saving_and_loading(bright, dark, tmp_path):
    result = calibrate_classical(np.minimum(bright, 3000), dark)
    result.save(tmp_path / "camera.json")
    loaded = Calibration.load(tmp_path / "camera.json")
    assert isinstance(loaded, ClassicalCalibration)
    assert loaded == result == pickle.loads(pickle.dumps(result))

    result.save_maps(tmp_path / "maps.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "maps.tif"), [result.offset_map, result.variance_map])
    with pytest.raises(CalibrationError, match="no maps"):
        loaded.save_maps(tmp_path / "maps.tif")


def test_version_1_files_still_load():
    loaded = Calibration.load(SAMPLES / "classical-v1.json")
    assert (loaded.gain, loaded.saturation, loaded.dark_frames) == pytest.approx((2, 2900, 20), rel=0.03)
