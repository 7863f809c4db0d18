"""Stacks, series, conversions and running estimates judge time alike."""

import numpy as np
import pytest
import tifffile

import photoncal
from photoncal import Calibration, Calibrator, calibrate_series
from support.auto import assert_refused, assert_right, calibrate, codes
from support.cli import run
from support.series import sample, stack

pytestmark = pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def movie(gains, **options):
    return stack(len(gains), size=256, gain=np.array(gains, float), **options)


def statuses(frames, *options):
    tifffile.imwrite("in.tif", frames, photometric="minisblack")
    commands = (["calibrate"], ["series"], ["convert", "out.ome.tif", "--overwrite", *options])
    return [run(name, "in.tif", *rest).status for name, *rest in commands]


def live(frames, **options):
    calibrator = Calibrator(frames.shape[1:], frames.dtype, **options)
    for frame in frames:
        calibrator.update(frame)
    return calibrator.result()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_brief_change_is_found_everywhere(count):
    gains = [2] * 20 + [2.6] * count + [2] * 15
    frames = movie(gains)
    assert statuses(frames) == [3, 3, 3]
    assert not live(frames).reliable
    rows = calibrate_series(iter(frames)).rows
    assert rows["reliable"].all()
    assert rows["gain"] == pytest.approx(gains, rel=0.06)


def test_the_odd_frames_are_named_by_their_numbers():
    gains = np.full(60, 2.0)
    gains[[10, 12, 40, 58]] = 3
    (finding,) = (each for each in calibrate(movie(gains), frames=slice(6, None, 2)).findings if each.serious)
    assert finding.message.startswith("Frames 10, 40, 58 show another response")


def test_a_window_forgets_a_brief_change():
    frames = movie([2] * 10 + [3] + [2] * 14)
    assert_refused(live(frames[:16], window=10), "frames_disagree")
    assert_right(live(frames, window=10))


def test_the_published_method_finds_it_too():
    frames = movie([2] * 10 + [3] + [2] * 10)
    assert_refused(calibrate(frames, method="paper"), "frames_disagree")
    assert_refused(live(frames, method="paper"), "frames_disagree")


def test_two_frames_of_two_gains():
    assert_refused(calibrate(movie([2, 3])), "frames_disagree")


@pytest.mark.parametrize(("count", "last"), [(4, 2.7), (8, 2.7), (8, 1.5)])
def test_a_ramp_in_a_short_stack(count, last):
    for seed in range(3):
        assert statuses(movie(np.linspace(2, last, count), seed=seed)) == [3, 3, 3]


def test_a_slow_ramp_is_converted_in_steps():
    frames = movie(np.linspace(2, 2.6, 100))
    assert statuses(frames) == [3, 3, 0]
    assert tifffile.imread("out.ome.tif").mean((1, 2)) == pytest.approx(
        800 * sample(size=256).mean() + 4, rel=0.06
    )


def test_a_gain_that_doubles_with_a_new_field_of_low_contrast():
    frames = np.concatenate([movie([2] * 20), movie([4] * 20, image=0.4 + 0.06 * sample(size=256))])
    assert calibrate_series(frames).changes == (photoncal.Change(20, "gain"),)
    assert "gain_changed" in codes(live(frames))


@pytest.mark.parametrize("gains", [[4, 6] * 15, [2, 3] * 15, np.linspace(1.8, 2.3, 6)])
def test_a_saved_calibration_must_hold_for_every_group_of_frames(gains):
    Calibration.from_values(gain=2, offset=100, read_noise=4).save("saved.json")
    assert statuses(movie(gains), "--calibration", "saved.json")[-1] == 3


def test_a_saved_calibration_must_hold_for_every_place():
    Calibration.from_values(gain=2.2, offset=100, read_noise=4).save("saved.json")
    frames = (stack(6, size=512) - 100.0) * np.where(np.arange(512) < 256, 1, 1.2) + 100
    assert statuses(frames.astype("f4"), "--calibration", "saved.json")[-1] == 3


@pytest.mark.parametrize("kind", ["flicker", "bleaching", "flash", "fields"])
def test_changing_light_is_one_gain(kind, rng):
    light = {
        "flicker": 800 * rng.normal(1, 0.15, 30),
        "bleaching": 3000 * np.exp(-np.arange(30) / 6),
        "flash": np.where(np.arange(30) % 14 == 0, 4000, 800),
        "fields": np.repeat(rng.uniform(200, 3000, 10), 3),
    }[kind]
    frames = movie([2] * 30, light=light)
    if kind == "fields":
        frames = np.array([np.roll(frame, 40 * (index // 3), 0) for index, frame in enumerate(frames)])
    assert statuses(frames) == [0, 0, 0]
    assert_right(live(frames))


def test_frames_that_were_left_out_are_not_called_harmless():
    frames = movie([2] * 20)
    frames[8:11] = 4095
    (finding,) = (each for each in calibrate(frames).findings if each.code == "frames_left_out")
    assert "may not hold for them" in finding.message


@pytest.mark.parametrize("gains", [[2] * 10 + [3, 4] + [2] * 10, [2, 2, 3] * 8, [2, 3, 2]])
def test_jumps_that_follow_each_other(gains):
    rows = calibrate_series(movie(gains)).rows
    assert rows["gain"] == pytest.approx(gains, rel=0.06)


def test_a_brief_change_within_the_tolerance():
    frames = movie([2] * 10 + [2.3] + [2] * 10)
    assert [calibrate(frames, tolerance=share).reliable for share in (0.05, 0.3)] == [False, True]


def test_odd_frames_of_several_planes_say_how_they_are_counted():
    frames = np.stack([movie([2] * 8), movie([2, 2, 2, 3, 2, 2, 2, 2], seed=1)], 1)
    tifffile.imwrite("in.ome.tif", frames, metadata={"axes": "TZYX"})
    for words in (["calibrate"], ["convert", "out.ome.tif"]):
        said = " ".join(run(words[0], "in.ome.tif", *words[1:]).out.split())
        assert "Frame 11 shows" in said
        assert "counted through one plane" in said


def test_a_dip_in_a_real_dim_scan_is_no_jump(data_folder):
    pytest.importorskip("liffile")
    result = calibrate(data_folder / "formats/leica_xz.lif", position="xzt", channel=0)
    assert "frames_disagree" not in codes(result)
