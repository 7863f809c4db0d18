"""Rows that are fitted many at a time are as right, and as honest, as those fitted one by one."""

import numpy as np
import pytest
from scipy import ndimage

import photoncal
from photoncal import calibrate_series
from photoncal._methods.auto.method import AutoMethod
from support.series import sample, stack

pytestmark = pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")
COUNT, SIZE = 256, 192


@pytest.fixture
def own_fits(monkeypatch):
    """Grows by one for each full analysis of a single frame or difference."""
    calls, fit = [], AutoMethod.fit

    def counted(self, summary, *arguments):
        calls.extend([1] * (summary.differences <= 1))
        return fit(self, summary, *arguments)

    monkeypatch.setattr(AutoMethod, "fit", counted)
    return calls


def recording(kind, rng):
    light = {"dim stripes": 40, "clipped": 400, "full well": 3000}.get(kind, 800)
    frames = stack(COUNT, size=SIZE, light=light * np.linspace(1, 0.7, COUNT)).astype("f4")
    if kind == "dim stripes":
        frames += rng.normal(0, 4, SIZE)
    elif kind == "clipped":
        frames = np.maximum(frames - 94, 0)
    elif kind == "saturated":
        frames = np.minimum(frames, 1000)
    elif kind == "full well":
        frames = np.minimum(frames, 3500 + 0.1 * (frames - 3500))
    elif kind == "amplifier":
        frames = ndimage.convolve1d(frames, [0.8, 0.2], axis=2)
    return frames


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("sound", "dim stripes", "clipped", "saturated", "full well", "amplifier")),
        ("sound", {"offset": 100, "read_noise": 4}),
        ("sound", {"cutoff": 0.9}),
    ],
)
def test_errors_cover_and_few_frames_need_a_fit_of_their_own(kind, options, rng, own_fits):
    rows = calibrate_series(recording(kind, rng), **options).rows
    off = (rows["gain"] - (2 * 0.68 if kind == "amplifier" else 2)) / rows["gain_error"]
    assert np.mean(abs(off) < 2) > 0.9
    assert off.std() > 0.4
    assert len(own_fits) < 0.05 * COUNT


def test_offsets_scatter_as_their_errors_say_and_follow_a_jitter(rng):
    offset = 100 + rng.choice([-1.0, 1.0], COUNT)
    rows = calibrate_series(stack(COUNT, size=SIZE, offset=offset)).rows
    of_pairs = (offset[1:] + offset[:-1]) / 2 - 8
    assert np.polyfit(of_pairs, rows["zero_noise_offset"][1:], 1)[0] == pytest.approx(1, abs=0.15)
    assert np.mean(rows["zero_noise_offset"][1:] - of_pairs) == pytest.approx(0, abs=0.3)


def test_a_frame_that_is_a_little_off_gets_its_own_fit():
    """Too little to be left out of the sum, and yet beyond its own error. Less light keeps its level."""
    gain = np.full(12, 2.0)
    gain[6] = 2.15
    frames = stack(12, size=512, gain=gain, light=1600 / gain)
    rows = calibrate_series(frames).rows
    assert rows["gain"][6] == pytest.approx(photoncal.calibrate(frames[5:7]).gain, rel=1e-7)
    assert rows["gain"][3] != pytest.approx(photoncal.calibrate(frames[2:4]).gain, rel=1e-7)


def test_a_row_has_its_own_frames_findings():
    frames = stack(30, size=256)
    frames[20, 100:110, 100:110] = 4095
    rows = calibrate_series(frames, saturation=4095).rows
    assert np.flatnonzero(["saturated" in codes for codes in rows["findings"]]).tolist() == [20, 21]


def test_rows_share_what_spoils_all_frames(own_fits):
    rows = calibrate_series(ndimage.gaussian_filter(stack(40, size=256).astype("f4"), (0, 0.7, 0.7))).rows
    assert not rows["reliable"].any()
    assert all("correlated_noise" in codes for codes in rows["findings"])
    rows = calibrate_series(stack(40, size=256), offset=20, read_noise=4).rows
    assert not rows["reliable"].any()
    assert all("offset_mismatch" in codes for codes in rows["findings"])
    assert len(own_fits) < 10


def test_rows_stay_reliable_where_only_the_sum_of_many_frames_is_in_doubt(data_folder):
    rows = calibrate_series(data_folder / "scmos_dim.tif").rows
    assert rows["reliable"].mean() > 0.9
    assert np.median(rows["gain"]) == pytest.approx(2.39, rel=0.05)


def test_even_frames_give_a_gain_together_and_none_by_themselves():
    series = calibrate_series(stack(60, image=np.ones((128, 128), "f4"), light=np.linspace(100, 2000, 60)))
    assert series.calibration.reliable
    assert not series.rows["reliable"].any()


def test_a_counters_rows_have_its_grey_step(rng):
    rows = calibrate_series(rng.poisson(5 * sample(size=128) + 0.3, (40, 128, 128)).astype("u1")).rows
    assert rows["reliable"].all()
    assert np.mean(rows["gain"] == 1) > 0.9
