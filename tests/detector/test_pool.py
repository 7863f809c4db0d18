"""One fit of many images."""

import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import photoncal
from photoncal import Calibration, CalibrationError, CalibrationWarning
from support.cli import run
from support.detector import cells, shot, write_micromanager
from support.series import sample


def pooled(images, **options):
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        return photoncal.calibrate_pooled(images, **options)


def said(result, code):
    return " ".join(finding.message for finding in result.findings if finding.code == code)


def snapshots(rng, count=40, frames=1, cutoff=0.6, **camera):
    for n in range(count):
        (height, width), (y, x) = rng.integers(90, 140, 2), rng.integers(0, 240, 2)
        light = sample("spots", 384, n % 3, cutoff)[y : y + height, x : x + width]
        yield shot(1500 * light + 20, rng, frames, **camera)


def assert_right(result, gain=2.0):
    assert result.reliable, result
    assert abs(result.gain - gain) < 3 * result.gain_error


def test_images_that_fail_alone_succeed_together(rng):
    images = list(snapshots(rng))
    assert sum(pooled([image]).reliable for image in images) < 6
    assert_right(result := pooled(iter(images)))
    assert (result.frames, "40 of 40 images" in said(result, "pooled")) == (40, True)


def test_one_image_gives_its_own_gain(rng):
    for frames in (1, 4):
        data = shot(cells(), rng, frames)
        assert pooled([data]).gain == pytest.approx(photoncal.calibrate(data).gain, rel=1e-6)


def test_images_stacks_and_strips_add_their_precision(rng):
    parts = [
        list(snapshots(rng, 30)),
        list(snapshots(rng, 15, 3)),
        [shot(cells(n)[100:124], rng) for n in (0, 1)],
    ]
    assert_right(result := pooled([image for part in parts for image in part]))
    assert result.gain_error < min(pooled(part).gain_error for part in parts)
    assert result.frames == 77


@pytest.mark.parametrize("frames", [(1, 1, 1, 1, 1), (3, 3, 3, 3, 3), (1, 3, 1, 3, 2)])
def test_flats_make_a_curve(rng, frames):
    flats = [shot(np.full((100 + n, 128), 50 * 2**n), rng, count) for n, count in enumerate(frames)]
    assert_right(pooled(flats))


@pytest.mark.parametrize("gains", [(2, 2.5), (1, 2, 3, 4)])
def test_flats_of_one_light_and_several_gains_are_no_curve(rng, gains):
    assert not pooled([shot(np.full((256, 256), 400), rng, gain=gain) for gain in gains]).reliable


def test_dark_frames_of_another_size_anchor_the_pool(rng):
    flats = [shot(np.full((90, 100 + n), 300), rng) for n in range(3)]
    assert_right(result := pooled(flats, dark=shot(np.zeros((64, 64)), rng, 4)))
    assert (result.offset, result.read_noise) == pytest.approx((100, 4), abs=0.15)


@pytest.mark.parametrize("odd", [{"gain": 2.5}, {"offset": 300}])
def test_an_image_that_disagrees_is_named_and_left_out(rng, odd):
    images = [shot(cells(n), rng, **(odd if n == 2 else {})) for n in range(5)]
    with pytest.warns(CalibrationWarning, match=r"images\[2\] has"):
        result = photoncal.calibrate_pooled(images)
    assert_right(result)
    assert result.gain == pooled(images[:2] + images[3:]).gain


def test_a_smoothed_image_does_not_spoil_the_rest(rng):
    images = [shot(cells(n), rng)[0] for n in range(4)]
    result = pooled([ndimage.gaussian_filter(images[0], 0.6, output=float), *images[1:]])
    assert_right(result)
    assert "images[0]" in said(result, "images_disagree") + said(result, "images_left_out")


def test_undersampled_images_do_not_spoil_the_rest(rng):
    sharp = [shot(20_000 * sample("filaments", 256, n, 2.0), rng) for n in range(2)]
    assert_right(pooled([*sharp, *(shot(cells(n), rng) for n in range(3))]))


@pytest.mark.parametrize("count", [2, 8])
def test_two_settings_have_no_majority(rng, count):
    result = pooled([shot(cells(n), rng, gain=2 + 0.5 * (n % 2)) for n in range(count)])
    assert (result.reliable, "disagree" in said(result, "detectors_differ")) == (False, True)


def test_an_error_that_all_share_does_not_average_out(rng):
    """Aliased detail raises every image's gain alike."""
    result = pooled(shot(3000 * sample("filaments", 128, n % 5, 1.7), rng) for n in range(200))
    assert abs(result.gain - 2) < 3 * result.gain_error
    assert result.gain_error > 3 * result.error_budget["statistics"]


def test_a_copy_adds_no_precision(rng):
    image = shot(cells(), rng)
    result = pooled([image, image.copy(), image])
    assert result.gain_error == pooled([image]).gain_error
    assert "images[1], images[2]: it is a copy of images[0]" in said(result, "images_left_out")


def test_memory_does_not_follow_the_summaries(rng):
    def peak(count):
        tracemalloc.start()
        pooled(shot(cells(n, 128), rng) for n in range(count))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(3)
    assert peak(600) - peak(200) < 400 * 2000  # a summary has about 30 kB


@pytest.mark.parametrize(
    ("images", "cause"),
    [
        ([], "no images"),
        (np.ones((64, 64)), "use calibrate"),
        (7, "a list of images"),
        ([np.ones((64, 64))], r"images\[0\]: the image is constant"),
        ([np.ones(64)], r"images\[0\]: expected an image"),
    ],
)
def test_what_cannot_be_pooled(images, cause):
    with pytest.raises(CalibrationError, match=cause):
        photoncal.calibrate_pooled(images)


@pytest.fixture
def _two_modes(rng):
    Path("all/more").mkdir(parents=True)
    for n in range(3):
        write_micromanager(f"all/a{n}.tif", shot(cells(n), rng, gain=0.5), "1-Full well", Channel=f"dye {n}")
        write_micromanager(f"all/more/b{n}.tif", shot(cells(n), rng, gain=4), "3-Sensitivity")


@pytest.mark.usefixtures("_two_modes")
def test_the_command_sorts_files_by_their_mode():
    done = run("calibrate", "all", "--pool", "--json", "--save", "c.json")
    assert [row["gain"] for row in done.json] == pytest.approx([0.5, 4], rel=0.03)
    assert [[image["pooled"] for image in row["images"]] for row in done.json] == [[True] * 3] * 2
    assert Calibration.load("c-Cam_Gain_3-Sensitivity.json").gain == done.json[1]["gain"]
    assert "Pool of 3 images (Cam, Gain 1-Full well)" in run("calibrate", "all", "--pool").out


@pytest.mark.usefixtures("_two_modes")
def test_python_refuses_files_of_two_modes():
    assert_right(photoncal.calibrate_pooled("all/more"), 4)
    with pytest.raises(CalibrationError, match=r"b0\.tif has Gain 3-Sensitivity, not 1-Full well as in"):
        photoncal.calibrate_pooled("all")


def test_channels_without_a_camera_stay_apart(rng):
    for n in range(2):
        tifffile.imwrite(f"{n}.ome.tif", shot(cells(n), rng, 2), metadata={"axes": "CYX"})
        for channel in (1, 2):
            tifffile.imwrite(f"field{n}_ch{channel}.tif", shot(cells(n), rng)[0])
    rows = run("calibrate", ".", "--pool", "--json").json
    assert [[(image["file"], image["channel"]) for image in row["images"]] for row in rows] == [
        *([(f"{n}.ome.tif", channel) for n in (0, 1)] for channel in "01"),
        *([(f"field{n}_ch{channel}.tif", "0") for n in (0, 1)] for channel in "12"),
    ]
    with pytest.raises(CalibrationError, match="choose one with channel="):
        photoncal.calibrate_pooled(["0.ome.tif"])


def test_a_file_that_fails_stops_no_pool(rng):
    tifffile.imwrite("good.tif", shot(cells(), rng)[0])
    Path("empty.tif").touch()
    done = run("calibrate", ".", "--pool", "--save", "one.json")
    assert (done.status, "empty.tif: the file is empty" in done.err) == (1, True)
    assert_right(Calibration.load("one.json"))


def test_convert_and_measure_pool_the_channels_of_a_camera(rng):
    lights = {"DAPI": np.full((256, 256), 200.0), "GFP": cells()}
    with tifffile.TiffWriter("two.tif") as file:
        for name, light in lights.items():
            tags = f'{{"Camera": "Cam", "Channel": "{name}"}}'
            file.write(shot(light, rng)[0], metadata=None, extratags=[(51123, "s", 0, tags, False)])
    refused = run("convert", "two.tif", "out.ome.tif")
    assert (refused.status, "--pool fits them together" in refused.err) == (3, True)
    assert run("convert", "two.tif", "out.ome.tif", "--pool").status == 0
    assert tifffile.imread("out.ome.tif")[0].mean() == pytest.approx(204, rel=0.04)
    rows = run("measure", "two.tif", "--pool", "--offset", 100, "--json").json
    expected = [light.sum() for light in lights.values()]
    assert [each["rows"][0]["photons"] for each in rows] == pytest.approx(expected, rel=0.03)


def test_three_channels_of_a_real_camera(data_folder):
    alone, together = run(
        "calibrate", data_folder / "more_formats/nikon_multichannel.nd2", "--pool", "--json"
    ).json
    assert (alone["channel"], together["channel"]) == ("Mono", "DAPI + FITC BP + TRITC BP")
    assert (together["reliable"], together["gain"]) == (True, pytest.approx(4.5, abs=0.15))


@pytest.mark.parametrize("extra", ["--each", "--method paper"])
def test_what_does_not_go_with_pool(extra):
    assert "--pool" in run("calibrate", "x.tif", "--pool", *extra.split()).usage_error


@pytest.mark.parametrize("pattern", [0, 0.03])
def test_a_fixed_pattern_that_the_curve_hides_is_in_the_error(rng, pattern):
    """All cells are about as bright, so the pattern's variance rises with the mean as shot noise does."""
    response = rng.normal(1, pattern, (128, 128))
    lights = (np.roll(100 * sample("cells", 128, n % 3), 11 * n, 1) + 10 for n in range(20))
    result = pooled(shot(light * response, rng) for light in lights)
    assert abs(result.gain - 2) < 2.5 * result.gain_error
    assert (result.gain_error < 0.04) == (pattern == 0)


@pytest.mark.parametrize(
    ("levels", "gains"), [((50, 800), (2, 3)), ((50, 100, 200, 400, 800), (2, 2, 2, 2, 2.5))]
)
def test_flats_that_cannot_prove_one_gain(rng, levels, gains):
    for _ in range(5):
        result = pooled(shot(np.full((128, 128), n), rng, gain=g) for n, g in zip(levels, gains, strict=True))
        assert not result.reliable or abs(result.gain - 2) < 0.1


def test_real_frames_that_are_each_too_sharp_stay_refused(data_folder):
    assert not pooled(list(tifffile.imread(data_folder / "corpus/thor_galvo_a.tif"))).reliable


def test_fields_that_disagree_convert_by_their_own_gains(rng):
    Path("fields").mkdir()
    for name, gain in {"a": 2, "b": 3}.items():
        tifffile.imwrite(f"fields/{name}.tif", shot(cells(gain), rng, gain=gain)[0])
    rows = run("convert", "fields", "out.ome.tif", "--pool", "--json").json
    assert [row["gain"] for row in rows] == pytest.approx([2, 3], rel=0.05)
