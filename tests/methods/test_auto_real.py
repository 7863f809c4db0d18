"""The default method on real detectors. docs/method.md says where the reference gains come from."""

import pytest
import tifffile

from support.auto import assert_refused, assert_right, calibrate, codes


@pytest.fixture
def frames(data_folder):
    def read(name):
        data = tifffile.imread(data_folder / f"{name}.tif")
        return data.reshape(-1, *data.shape[-2:])

    return read


def typical(frames):
    results = sorted(map(calibrate, frames), key=lambda result: result.gain)
    return results[len(results) // 2]


@pytest.mark.parametrize(
    ("name", "gain", "within", "code"),
    [
        ("photon_counting", 1.0, 0.03, None),
        ("scmos_dim", 2.39, 0.08, None),
        ("scmos_bright", 2.3, 0.08, None),
        ("confocal_gaasp_1", 2.64, 0.05, "scan_jitter"),
        ("confocal_gaasp_2", 2.64, 0.05, "scan_jitter"),
    ],
)
def test_single_frames(frames, name, gain, within, code):
    assert_right(typical(frames(name)), gain, within, code)


def test_single_frames_of_a_half_saturated_flat(frames):
    """One frame cannot rule out a response pattern to better than about 5%."""
    for result in map(calibrate, frames("saturated_flat")):
        assert "saturated" in codes(result)
        assert abs(result.gain - 10.66) < 2 * result.gain_error < 2


def test_a_smeared_and_clipped_scan(frames):
    result = typical(frames("two_photon"))
    assert result.gain == pytest.approx(664, rel=0.08)
    assert {"correlated_noise", "clipped_low"} <= set(codes(result))
    # In differences of frames and lines, pixels 1, 2 and 3 apart correlate by 0.40, 0.09 and 0.01.
    assert result.summed_gain == pytest.approx(664 * (1 + 2 * 0.5), abs=2 * result.summed_gain_error)
    assert result.summed_gain_error < 0.1 * result.summed_gain


def test_a_counter_has_no_excess_noise(frames):
    assert calibrate(frames("photon_counting")).excess_noise == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("name", "code"), [("deconvolved", "correlated_noise"), ("undersampled", "undersampled")]
)
def test_images_without_an_answer(frames, name, code):
    assert_refused(typical(frames(name)), code)


def test_a_hybrid_detector_that_integrates_is_no_counter(data_folder):
    liffile = pytest.importorskip("liffile")
    path = data_folder / "formats/leica_xz.lif"
    # The file's scene xzt, at the same setting, gives 0.66 ± 0.04.
    for result in (
        calibrate(path, position="xzy", channel=0),
        calibrate(liffile.imread(path, image=1)[:, 0]),
    ):
        assert "photon_counter" not in codes(result)
        assert not result.reliable or result.gain < 0.85


def test_one_frame_cannot_tell_a_pattern_from_gain(frames):
    assert not any(calibrate(frame).reliable for frame in frames("emccd"))


@pytest.mark.parametrize(
    ("name", "gain", "within"),
    [
        ("emccd", 13.7, 0.08),
        ("scmos_dim", 2.39, 0.06),
        ("photon_counting", 1.0, 0.03),
        ("confocal_gaasp_1", 2.64, 0.05),
        ("saturated_flat", 10.66, 0.06),
    ],
)
def test_stacks(frames, name, gain, within):
    assert_right(calibrate(frames(name)), gain, within)
