"""Changes are found and placed, and nothing else is taken for one."""

import numpy as np
import pytest

from photoncal import CalibrationWarning, Calibrator, Change, calibrate_series
from support.series import movie, sample, stack, step


def changed(source, **options):
    with pytest.warns(CalibrationWarning, match="changed at frame"):
        return calibrate_series(source, **options)


@pytest.mark.parametrize(
    ("name", "light", "after"), [("cells", 1000, 2.1), ("filaments", 200, 1.9), ("spots", 100, 2.1)]
)
def test_a_step_of_five_percent_is_placed_within_two_frames(name, light, after):
    fading = light * np.exp(-np.arange(50) / 500)
    series = changed(movie(50, image=sample(name, 512), light=fading, gain=step(50, 30, 2.0, after)))
    (change,) = series.changes
    assert change.kind == "gain"
    assert abs(change.frame - 30) <= 2
    assert [(s.first, s.last) for s in series.stretches] == [(0, change.frame - 1), (change.frame, 49)]
    for stretch, gain in zip(series.stretches, (2.0, after), strict=True):
        assert stretch.calibration.reliable
        assert stretch.calibration.gain == pytest.approx(gain, abs=4 * stretch.calibration.gain_error)
    assert [finding.code for finding in series.calibration.findings if finding.serious] == ["gain_changed"]


def test_a_thousand_bleaching_frames_raise_no_alarm():
    series = calibrate_series(movie(1000, size=256, light=1000 * np.exp(-np.arange(1000) / 400)))
    assert series.changes == ()
    assert series.calibration.gain == pytest.approx(2, rel=0.02)
    assert abs(series.offset_drift) < 3 * series.offset_drift_error


def test_a_creeping_offset_is_drift_and_no_change():
    series = calibrate_series(movie(150, size=256, offset=np.linspace(100, 103, 150)))
    assert series.changes == ()
    assert series.offset_drift == pytest.approx(3, abs=3 * series.offset_drift_error)
    assert series.offset_drift_error < 0.25


def test_a_drift_that_would_spoil_the_gain_is_cut_into_stretches():
    series = changed(movie(150, size=256, offset=np.linspace(100, 120, 150)))
    assert {change.kind for change in series.changes} == {"offset"}
    assert series.offset_drift == pytest.approx(20, abs=3 * series.offset_drift_error)
    np.testing.assert_allclose([s.calibration.gain for s in series.stretches], 2, rtol=0.02)


def test_a_jittering_offset_is_no_change_and_hides_none(rng):
    series = changed(movie(150, size=256, offset=rng.normal(100, 1, 150), gain=step(150, 120, 2.0, 2.2)))
    (change,) = series.changes
    assert change.kind == "gain"
    assert abs(change.frame - 120) <= 2


def test_a_step_of_the_offset_is_no_drift():
    series = changed(movie(60, size=256, offset=step(60, 30, 100, 112)))
    assert series.changes == (Change(30, "offset"),)
    assert abs(series.offset_drift) < 3 * series.offset_drift_error


@pytest.mark.parametrize(
    "light",
    [step(60, 30, 300, 900), step(60, 30, 800, 0), step(60, 30, 0, 800), np.tile([800, 80], 30)],
    ids=["brighter", "shutter closes", "shutter opens", "strobed"],
)
def test_a_change_of_light_is_no_change(light):
    series = calibrate_series(movie(60, size=256, light=light))
    assert series.changes == ()
    assert series.calibration.gain == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("at", [124, 126, 127, 128, 129, 131])
def test_a_change_at_the_edge_of_a_block_is_placed_as_in_a_stream(at, method):
    frames = stack(170, gain=step(170, at, 2.0, 3.0))
    series = changed(frames, method=method)
    stream = Calibrator((128, 128), "u2", method=method)
    assert series.changes == tuple(stream.extend(frames)) == (Change(at, "gain"),)
    assert series.stretches[1].calibration.frames == stream.result().frames == 170 - at
    assert series.stretches[0].calibration.frames == at
    if method == "auto":
        np.testing.assert_allclose(series.rows["gain"], step(170, at, 2.0, 3.0), rtol=0.2)


def test_a_shutter_that_stays_closed_for_whole_blocks():
    series = calibrate_series(movie(450, light=np.repeat([800, 0, 800], [100, 300, 50])))
    assert series.changes == ()
    assert series.calibration.gain == pytest.approx(2, rel=0.01)
    assert not series.rows["reliable"][100:400].any()


def test_changes_are_numbered_as_in_the_source():
    gain = np.repeat([2.0, 2.5, 2.0], [40, 20, 30])
    series = changed(movie(90, size=256, gain=gain), frames=slice(10, None, 2))
    assert series.changes == (Change(40, "gain"), Change(60, "gain"))
    assert [(s.first, s.last) for s in series.stretches] == [(10, 38), (40, 58), (60, 88)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [12, 127, 128])
def test_a_change_between_two_positions_is_placed_there(count, seed):
    positions = [stack(count, gain=gain, seed=seed + 9 * n) for n, gain in enumerate((2, 3, 2.4))]
    series = changed(np.array(positions), axes="PTYX")
    assert [change.frame for change in series.changes] == [count, 2 * count]
