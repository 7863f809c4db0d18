"""Stacks and the running estimate."""

import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import tifffile

import photoncal
from photoncal.simulate import expose
from support.auto import assert_refused, assert_right, calibrate, codes, sample
from support.series import movie, shoot, stack, step

SHAPE = (256, 256)


def frames(count, **options):
    return stack(count, image=sample(size=256), **options)


def fed(data, **options):
    calibrator = photoncal.Calibrator(data[0].shape, data[0].dtype, **options)
    changes = [change for frame in data if (change := calibrator.update(frame))]
    return calibrator, changes


def test_a_sample_that_moves_and_bleaches_on_a_patterned_sensor(rng):
    field, response = 2000 * sample(size=300), rng.normal(1, 0.02, SHAPE)
    data = [expose(field[t : t + 256, 2 * t : 2 * t + 256] * 0.97**t * response, rng) for t in range(12)]
    result = calibrate(np.array(data))
    assert_right(result, within=0.025)
    assert result.frames == 12


def test_blinking_spots(rng):
    spots = sample("spots")
    places = rng.integers(0, 512, (16, 10, 2))
    stacks = ([expose(10 + 2000 * np.roll(spots, by, (0, 1)), rng) for by in each] for each in places)
    results = [calibrate(np.array(data)) for data in stacks]
    assert sum(result.reliable for result in results) >= 13
    assert np.mean([result.gain for result in results]) == pytest.approx(2, rel=0.025)
    assert all(abs(result.gain - 2) < 3 * result.gain_error for result in results)


def test_hot_pixels_that_flicker(rng):
    data = np.array([expose(1000 * sample("filaments"), rng) for _ in range(4)])
    data.flat[rng.choice(data.size, 600)] += rng.exponential(600, 600)
    assert_right(calibrate(data), code="outliers")


def test_more_frames_are_more_precise():
    data = frames(17)
    assert calibrate(data).gain_error < 0.5 * calibrate(data[:2]).gain_error


def test_duplicated_frames():
    result = calibrate(np.repeat(frames(4), 2, axis=0))
    assert_right(result, code="repeated_frames")


@pytest.mark.parametrize("count", [2, 10])
def test_a_running_average(count):
    raw = frames(count + 2).astype(float)
    assert_refused(calibrate((raw[:-2] + raw[1:-1] + raw[2:]) / 3), "correlated_frames")


def test_a_slight_lag():
    raw = stack(9, image=sample()).astype(float)
    assert_refused(calibrate(0.92 * raw[1:] + 0.08 * raw[:-1]), "correlated_frames")


def test_interleaved_detectors():
    assert_refused(calibrate(frames(12, gain=np.tile([2, 3], 6))), "correlated_frames")


@pytest.mark.parametrize("noisy", [False, True])
def test_a_window_waits_for_a_closed_shutter(noisy):
    blank = frames(30, light=0) * noisy
    calibrator, changes = fed([*frames(10), *blank], window=10)
    assert_right(calibrator.result(), within=0.025, code="frames_left_out")
    later = frames(12, seed=1)
    assert changes + [change for frame in later if (change := calibrator.update(frame))] == []
    assert calibrator.result().gain == pytest.approx(calibrate(later[-10:]).gain, rel=1e-9)


def test_the_command_counts_frames_as_the_file_does(tmp_path):
    tifffile.imwrite(tmp_path / "step.tif", frames(40, gain=step(40, 25, 2, 3)), metadata={"axes": "TYX"})
    command = [sys.executable, "-m", "photoncal", "calibrate", "step.tif", "--frames", "10:40", "--json"]
    assert "at frame 25" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout


def test_a_stack_with_two_gains_is_not_reliable():
    assert_refused(calibrate(frames(20, gain=step(20, 10, 2, 3))), "gain_changed")


def test_the_buffer_may_be_reused():
    data = frames(6)
    calibrator = photoncal.Calibrator(SHAPE, "uint16")
    buffer = np.empty((256, 512), "u2")[:, ::2]
    for frame in data:
        buffer[:] = frame
        calibrator.update(buffer)
        buffer[:] = 0
    assert calibrator.result() == calibrate(data)


def test_a_window_holds_the_latest_frames():
    data = frames(40)
    result = fed(data, window=8)[0].result()
    assert result.frames == 8
    assert result.gain == pytest.approx(calibrate(data[-8:]).gain, rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"window": 1}, {"window": 2}, {"window": 40}, {"method": "paper"}])
@pytest.mark.parametrize(("threads", "length"), [(1, 300), (2, 7), (3, 1), (3, 130)])
def test_extend_gives_what_update_does(options, threads, length):
    data = stack(300, gain=step(300, 100, 2, 3))
    data[[30, 200]] = 0
    expected, changes = fed(data, **options)
    calibrator, found = photoncal.Calibrator((128, 128), "u2", threads=threads, **options), []
    for start in range(0, len(data), length):
        block = data[start : start + length].copy()
        found += calibrator.extend(block)
        block[:] = 0
    assert found == changes
    assert calibrator.result() == expected.result()
    assert changes or options == {"window": 1}


def test_extend_takes_a_list_and_refuses_a_wrong_block_whole():
    data = frames(5)
    calibrator = photoncal.Calibrator(SHAPE, "uint16")
    assert calibrator.extend([]) == calibrator.extend(data[:0]) == calibrator.extend(list(data)) == []
    for wrong in (data[0], data[:, 1:], data.astype("f4"), [data[0], data[1, 1:]], 7):
        with pytest.raises(photoncal.CalibrationError, match="takes frames of shape"):
            calibrator.extend(wrong)
    assert calibrator.result() == calibrate(data)


def test_a_long_window_moves_on():
    data = stack(500, gain=np.linspace(2, 2.03, 500))
    result = fed(data, window=150)[0].result()
    assert result.frames == 150
    assert result.gain == pytest.approx(calibrate(data[-150:]).gain, rel=1e-3)


def test_reset_forgets():
    calibrator, _ = fed(frames(4, gain=5))
    calibrator.reset()
    with pytest.raises(photoncal.CalibrationError, match="no frames"):
        calibrator.result()
    data = frames(3)
    assert [calibrator.update(frame) for frame in data] == [None] * 3
    assert calibrator.result() == calibrate(data)


@pytest.mark.parametrize(
    "wrong", [np.zeros((256, 255), "u2"), np.zeros(SHAPE, "f4"), np.zeros((2, *SHAPE), "u2")]
)
def test_a_wrong_frame_leaves_the_estimate_intact(wrong):
    data = frames(5)
    calibrator, _ = fed(data[:3])
    with pytest.raises(photoncal.CalibrationError, match="takes frames of shape"):
        calibrator.update(wrong)
    for frame in data[3:]:
        calibrator.update(frame)
    assert calibrator.result() == calibrate(data)


@pytest.mark.parametrize("places", [[0], [7], [6, 7, 8, 9, 10], [19]])
@pytest.mark.parametrize("event", ["zeros", "shutter", "flash"])
def test_blank_and_saturated_frames_do_no_harm(rng, event, places):
    data = frames(20)
    for place in places:
        data[place] = {"zeros": 0, "shutter": shoot(np.zeros(SHAPE, "f4"), rng), "flash": 65535}[event]
    calibrator, changes = fed(data)
    assert changes == []
    assert_right(calibrator.result(), within=0.02)


@pytest.mark.parametrize(
    "light", [np.linspace(20, 2000, 12), np.repeat([1, 4, 10], 40), np.tile([2, 5, 30], 30)]
)
def test_a_sweep_of_even_frames(light):
    data = list(movie(len(light), image=np.ones(SHAPE, "f4"), light=light))
    calibrator, changes = fed(data)
    assert changes == []
    assert_right(calibrator.result(), within=0.02)


@pytest.mark.parametrize(("kind", "before", "after"), [("gain", 2, 2.3), ("offset", 100, 140)])
def test_a_change_is_reported_and_not_averaged_over(kind, before, after):
    calibrator, changes = fed(frames(40, **{kind: step(40, 20, before, after)}))
    assert changes == [photoncal.Change(20, kind)]
    result = calibrator.result()
    assert_right(result, after if kind == "gain" else 2, within=0.02, code=f"{kind}_changed")
    assert result.frames <= 20


def test_a_small_frame_with_few_dark_patches():
    result = calibrate(stack(30, gain=5, seed=1))
    assert_right(result, 5, within=3 * result.gain_error / 5)
    assert codes(result) == []


def test_result_from_another_thread():
    data = frames(60)
    calibrator, _ = fed(data[:3])
    feeder = threading.Thread(target=lambda: [calibrator.update(frame) for frame in data[3:]])
    feeder.start()
    seen = [calibrator.result()]
    while feeder.is_alive():
        seen.append(calibrator.result())
    feeder.join()
    assert all(result.gain == pytest.approx(2, rel=0.04) for result in seen)
    assert calibrator.result() == calibrate(data)


@pytest.mark.parametrize("window", [None, 10])
def test_the_steady_state_allocates_no_frame_and_does_not_grow(window):
    data = stack(8, image=np.kron(sample(size=256), np.ones((3, 3), "f4")))
    calibrator, _ = fed([*data] * 20, window=window)
    tracemalloc.start()
    try:
        for frame in [*data] * 16:
            calibrator.update(frame)
        settled, _ = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        for frame in [*data] * 32:
            calibrator.update(frame)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak - settled < data[0].nbytes / 2
