"""The gains that a `Change` tells."""

import pickle
from dataclasses import astuple

import pytest

from photoncal import CalibrationWarning, Calibrator, Change, calibrate_series
from photoncal.live import Monitor
from support.series import movie, stack, step

FRAMES = stack(60, size=256, gain=step(60, 30, 2, 3))


def assert_from_2_to_3(change, frame=30):
    assert astuple(change) == (frame, "gain", pytest.approx(2, rel=0.02), pytest.approx(3, rel=0.04))


def test_they_take_no_part_in_comparing():
    assert {Change(3, "gain", 2.0, 3.0), Change(3, "gain")} == {Change(3, "gain", 1.0, None)}
    assert astuple(pickle.loads(pickle.dumps(Change(3, "gain", 2.0, 3.0)))) == (3, "gain", 2.0, 3.0)


@pytest.mark.parametrize("options", [{}, {"window": 2}, {"window": 20}, {"method": "paper"}])
def test_they_do_not_depend_on_how_frames_are_fed(options):
    one, other = (Calibrator((256, 256), "uint16", **options) for _ in range(2))
    changes = [*filter(None, map(one.update, FRAMES)), *other.extend(FRAMES)]
    with Monitor(on_change=lambda change, *_: changes.append(change), **options) as monitor:
        assert all(map(monitor.submit, FRAMES))
    assert_from_2_to_3(changes[0])
    assert list(map(astuple, changes)) == [astuple(changes[0])] * 3


@pytest.mark.parametrize("window", [None, 10])
def test_a_change_behind_a_closed_shutter(window):
    frames = [*FRAMES[:30], *movie(300, size=256, light=0), *FRAMES[30:]]
    (change,) = Calibrator((256, 256), "uint16", window=window).extend(frames)
    assert_from_2_to_3(change, 330)


def test_a_series_has_those_of_its_stretches():
    with pytest.warns(CalibrationWarning, match="gain changed"):
        series = calibrate_series(FRAMES)
    before, after = (stretch.calibration.gain for stretch in series.stretches)
    assert_from_2_to_3(*series.changes)
    expected = {"frame": 30, "kind": "gain", "gain_before": before, "gain_after": after}
    assert series.to_dict()["changes"] == [expected]
