"""`convert` writes no wrong photons. `tests/io/test_convert.py` has the formats that it writes."""

import collections
import json
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from photoncal import Calibration, CalibrationError, calibrate, simulate
from photoncal._io import sample
from photoncal._io.planes import Planes
from photoncal._io.writers.convert import Conversion
from support import ROOT
from support.cli import run
from support.io import read
from support.series import sample as light
from support.series import stack, step

pytestmark = pytest.mark.usefixtures("folder")
PHOTONS = 800 * light(size=192).mean() + 4
GFP, DAPI = stack(4, size=192), stack(4, size=192, gain=5, seed=1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("two.ome.tif", [GFP, DAPI], axes="CTYX", Channel={"Name": ["GFP", "DAPI"]})
    assert run("calibrate", "two.ome.tif", "--save", "cal.json").status == 0
    return tmp_path


def write(name, pixels, **metadata):
    tifffile.imwrite(name, np.array(pixels), photometric="minisblack", metadata=metadata)


def convert(source, *saved, options=()):
    """The run with its lines joined, and the pixels if any were written."""
    Path("out.ome.tif").unlink(missing_ok=True)
    done = run("convert", source, "out.ome.tif", *(f"--calibration={name}" for name in saved), *options)
    written = tifffile.imread("out.ome.tif") if Path("out.ome.tif").exists() else None
    return done._replace(out=" ".join(done.out.split())), written


def test_a_saved_calibration_names_its_file_and_channel():
    calibrate("two.ome.tif", channel=1).save("python.json")
    run("series", "two.ome.tif", "--channel", "DAPI", "--save", "series.json")
    Calibration.load("cal-two-DAPI.json").save("again.json")
    for name in ("cal-two-DAPI", "python", "series", "again"):
        saved = json.loads(Path(f"{name}.json").read_text())
        assert (saved["file"], saved["channel"]) == ("two.ome.tif", "DAPI")


def test_a_saved_sample_keeps_its_names():
    saved = Calibration.load(ROOT / "tests/samples/calibration-v1-named.json")
    assert (saved._origin, saved.gain) == (("two.ome.tif", "GFP", ""), pytest.approx(2, rel=0.03))


@pytest.mark.parametrize("order", [1, -1])
def test_calibrations_are_matched_by_name(order):
    done, photons = convert("two.ome.tif", *["cal-two-DAPI.json", "cal-two-GFP.json"][::order])
    assert done.status == 0
    assert photons.mean(axis=(1, 2, 3)) == pytest.approx([PHOTONS] * 2, rel=0.03)
    assert (
        "loaded from cal-two-GFP.json, and measured on two.ome.tif, channel GFP. These pixels agree"
        in done.out
    )


def test_one_channel_takes_its_own_among_several():
    _, photons = convert(
        "two.ome.tif", "cal-two-GFP.json", "cal-two-DAPI.json", options=["--channel", "DAPI"]
    )
    assert photons.mean() == pytest.approx(PHOTONS, rel=0.03)


def test_a_calibration_of_another_channel_must_be_confirmed_or_plainly_shared():
    small = ["--region", ":7,:7"]
    done, photons = convert("two.ome.tif", "cal-two-DAPI.json", options=[*small, "--channel", "GFP"])
    assert (done.status, photons, "of channel DAPI, not GFP" in done.out) == (3, None, True)
    assert convert("two.ome.tif", "cal-two-GFP.json", "cal-two-GFP.json", options=small)[0].status == 0


def test_one_calibration_serves_every_scene():
    write("lone.tif", GFP)
    calibrate("lone.tif").save("lone.json")
    with tifffile.TiffWriter("scenes.ome.tif") as file:
        for frames in (GFP[:2], GFP[2:]):
            file.write(frames, metadata={"axes": "TYX"})
    assert convert("scenes.ome.tif", "lone.json")[0].status == 0


def test_calibrations_without_names_go_by_order_and_are_checked():
    write("numbered.tif", [GFP, DAPI], axes="CTYX")
    write("lone.tif", DAPI)
    calibrate(GFP).save("old.json")
    calibrate("lone.tif").save("lone.json")  # whose channel is called 0
    _, photons = convert("numbered.tif", "old.json", "lone.json")
    assert photons.mean(axis=(1, 2, 3)) == pytest.approx([PHOTONS] * 2, rel=0.03)
    done, photons = convert("numbered.tif", "lone.json", "old.json")
    assert (done.status, photons) == (3, None)


def flat(count, level=300, gain=2):
    return stack(count, gain=gain, light=level, image=np.ones((192, 192), "f4"))


def undersampled(gain=2):
    return stack(1, gain=gain, light=20000, image=light("spots", 192, cutoff=3))


@pytest.mark.parametrize(
    ("pixels", "words"),
    [
        (DAPI, "their own gain is"),
        (stack(4, size=192, gain=2.3), "their own gain is"),
        (stack(4, size=192, offset=400), "the offset differs"),
        (stack(4, size=192, offset=20), "would be -"),
        (flat(1, gain=5), "their noise at"),
        (flat(3, gain=1), "their noise at"),
        (undersampled(gain=1), "their noise at"),
        (((GFP - 92.0) / 2).astype("f4"), "in photons already"),
    ],
)
def test_a_calibration_that_the_pixels_contradict_needs_force(pixels, words):
    write("other.tif", pixels)
    done, photons = convert("other.tif", "cal-two-GFP.json")
    assert (done.status, photons, "--force" in done.err) == (3, None, True)
    assert ("NOT RELIABLE" in done.out, "contradicted" in done.out, words in done.out) == (True,) * 3
    done, photons = convert("other.tif", "cal-two-GFP.json", options=["--force"])
    assert done.status == 3
    np.testing.assert_array_equal(photons, Calibration.load("cal-two-GFP.json").to_photons(pixels).squeeze())


@pytest.mark.parametrize("pixels", [flat(1), flat(3), flat(3, level=0), undersampled(), np.ones((64, 64))])
def test_pixels_that_cannot_be_calibrated_take_the_right_calibration_and_say_that_it_is_unconfirmed(pixels):
    write("other.tif", pixels)
    assert convert("other.tif")[1] is None
    done, photons = convert("other.tif", "cal-two-GFP.json")
    assert (done.status, photons.size, "cannot confirm it" in done.out) == (0, pixels.size, True)


@pytest.mark.parametrize("absurd", [{"gain": 1e200, "offset": 0}, {"gain": 2, "offset": -1e300}])
def test_absurd_numbers_are_refused(absurd):
    replace(Calibration.from_values(**absurd), gain_error=0.01).save("absurd.json")
    write("even.tif", flat(2))
    assert convert("even.tif", "absurd.json")[0].status == 3


def test_a_real_camera_refuses_the_calibration_of_another(data_folder):
    run("calibrate", data_folder / "scmos_bright.tif", "--save", "scmos.json")
    assert convert(data_folder / "emccd.tif", "scmos.json")[0].status == 3
    assert convert(data_folder / "scmos_dim.tif", "scmos.json")[0].status == 0


def test_a_real_frame_whose_texture_hides_its_noise_takes_the_calibration_of_its_stack(data_folder):
    assert convert(data_folder / "emccd.tif", options=["--save", "emccd.json"])[0].status == 0
    assert convert(data_folder / "emccd.tif", "emccd.json", options=["--frames", 1])[0].status == 0


def test_detail_that_mimics_changes_does_not_refuse_a_saved_calibration(data_folder):
    Calibration.from_values(gain=0.7, offset=500).save("sheet.json")
    done, _ = convert(data_folder / "corpus/axiocam_dna.tif", "sheet.json")
    assert (done.status, "cannot confirm it" in done.out) == (0, True)


@pytest.mark.parametrize("out", ["once.ome.tif", "once.ome.zarr"])
@pytest.mark.parametrize("saved", [(), ("cal-two-GFP.json", "cal-two-DAPI.json")])
def test_a_converted_file_is_not_converted_again(out, saved):
    if out.endswith(".zarr"):
        pytest.importorskip("zarr")
    run("convert", "two.ome.tif", out)
    done, photons = convert(out, *saved)
    assert (done.status, photons, "already in effective photons" in done.err) == (1, None, True)
    assert "already in effective photons" in run("calibrate", out).out
    assert convert(out, options=["--force"])[1].mean() == pytest.approx(PHOTONS, rel=0.03)


def test_photons_from_another_program_are_noticed_but_counts_are_not():
    write("photons.tif", ((GFP - 92.0) / 2).astype("f4"))
    write(
        "counts.tif",
        np.random.default_rng(0).poisson(800 * light(size=192).clip(0), (4, 192, 192)).astype("u2"),
    )
    assert "in photons already" in convert("photons.tif")[0].out
    assert "already" not in convert("counts.tif")[0].out


@pytest.fixture
def changing(folder, monkeypatch):
    """The gain is 4 from frame 30 to 69, which lies between the runs of the sample."""
    monkeypatch.setattr(sample, "SAMPLE_FRAMES", 16)
    write("long.tif", stack(100, size=192, gain=step(100, 30, 2, step(100, 70, 4, 2))))
    assert calibrate("long.tif").reliable


@pytest.mark.usefixtures("changing")
@pytest.mark.parametrize("part", [[], ["--frames", "11::3"]])
def test_each_stretch_is_converted_by_its_own_calibration(part):
    done, photons = convert("long.tif", options=part)
    assert (done.status, "each stretch by its own" in done.err, "NOT RELIABLE" in done.out) == (
        0,
        True,
        False,
    )
    assert photons.mean(axis=(1, 2)) == pytest.approx(PHOTONS, rel=0.03)


@pytest.mark.usefixtures("changing")
def test_the_record_holds_the_stretches():
    zarr = pytest.importorskip("zarr")
    assert run("convert", "long.tif", "out.ome.zarr").status == 0
    (record,) = zarr.open_group("out.ome.zarr", mode="r").attrs["photoncal"]["calibrations"]
    found = [
        (each["first"], each["last"], round(each["calibration"]["gain"])) for each in record["stretches"]
    ]
    assert (found, record["reliable"]) == ([(0, 29, 2), (30, 69, 4), (70, 99, 2)], False)


@pytest.mark.usefixtures("changing")
def test_a_saved_calibration_must_hold_for_every_stretch():
    done, photons = convert("long.tif", "cal-two-GFP.json")
    assert (done.status, photons, "frames 30-69 contradict it" in done.out) == (3, None, True)
    assert convert("long.tif", "cal-two-GFP.json", options=["--frames", ":30"])[0].status == 0


@pytest.mark.parametrize("saved", [(), ("cal-two-GFP.json",)])
@pytest.mark.parametrize(("first", "count"), [(0, 1), (130, 1), (102, 2), (30, 3), (148, 2)])
def test_a_change_too_brief_for_a_stretch_is_refused(first, count, saved):
    write("brief.tif", stack(150, gain=step(150, first, 2, step(150, first + count, 4, 2))))
    done, photons = convert("brief.tif", *saved)
    assert (done.status, photons) == (3, None)
    assert re.search(rf"Frames? {first}\b[\d, ]* shows? another response", done.out)


@pytest.mark.parametrize(
    "brief", [{"offset": 400}, {"gain": 4, "light": 100, "image": np.ones((128, 128), "f4")}]
)
@pytest.mark.parametrize("first", [9, 18])
def test_a_brief_change_of_offset_or_in_even_frames_is_refused(brief, first):
    frames = stack(20)
    frames[first : first + 2] = stack(2, seed=1, **brief)
    write("brief.tif", frames)
    for saved in ((), ("cal-two-GFP.json",)):
        done, photons = convert("brief.tif", *saved)
        assert (done.status, photons) == (3, None)


@pytest.mark.parametrize("seed", range(4))
def test_a_change_in_a_recording_of_several_planes(seed):
    gains = step(16, 8, 2, 3)
    planes = [
        stack(16, gain=gains, image=image, seed=seed + 9 * z)
        for z, image in enumerate([light(size=192), light(size=192)[::-1]])
    ]
    write("planes.tif", np.stack(planes, 1), axes="TZYX")
    done, photons = convert("planes.tif")
    assert done.status == 0
    assert photons.mean(axis=(2, 3)) == pytest.approx(PHOTONS, rel=0.06)


def test_a_pattern_in_the_pixels_is_no_brief_change(rng):
    levels = np.full(30, 800)
    levels[11] = 1200
    write("pattern.tif", (stack(30, light=levels) + rng.normal(0, 12, (128, 128))).astype("f4"))
    assert convert("pattern.tif")[0].status == 0


def test_a_flash_and_a_closed_shutter_are_converted():
    levels = np.full(60, 800)
    levels[[9, 30, 31, 32]] = 8000, 0, 0, 0
    write("events.tif", stack(60, light=levels))
    done, photons = convert("events.tif")
    assert done.status == 0
    assert photons.mean(axis=(1, 2)) == pytest.approx(levels * light().mean() + 4, rel=0.04, abs=0.5)


def test_a_saved_calibration_tells_a_change_of_gain_from_one_of_light_in_even_frames():
    write("gain.tif", flat(20, gain=step(20, 10, 2, 4)))
    write("light.tif", flat(20, level=step(20, 10, 300, 600)))
    assert [convert(f"{name}.tif", "cal-two-GFP.json")[0].status for name in ("gain", "light")] == [3, 0]


def test_a_change_in_one_channel_of_a_short_file():
    write(
        "short.tif",
        np.stack([stack(12, size=192), stack(12, size=192, gain=step(12, 5, 5, 3))], 1),
        axes="TCYX",
    )
    done, photons = convert("short.tif")
    assert done.status == 0
    assert photons.mean(axis=(2, 3)) == pytest.approx(PHOTONS, rel=0.03)


def test_a_stretch_that_is_not_reliable_is_refused(rng):
    smooth = simulate.expose(np.broadcast_to(800 * light(size=192).clip(0), (8, 192, 192)), rng, gain=8)
    smooth = sum(np.roll(smooth, (y, x), (1, 2)) for y in (0, 1) for x in (0, 1)) / 4
    write("mixed.tif", np.concatenate([stack(8, size=192, offset=500), smooth]).astype("u2"))
    done, photons = convert("mixed.tif")
    assert (done.status, photons) == (3, None)


@pytest.mark.parametrize(("how", "status"), [("edited", 1), ("recorded anew", 1), ("grown", 0)])
def test_an_input_that_changes_meanwhile_is_noticed(monkeypatch, how, status):
    def meddle(*arguments, **options):
        with Path("a.raw").open("ab" if how == "grown" else "r+b") as file:
            file.seek(GFP[0].nbytes * (how == "edited"))
            file.write((np.tile(DAPI, (2, 1, 1)) if how == "recorded anew" else DAPI[0]).tobytes())
        os.utime("a.raw", (1, 1))
        return finish(*arguments, **options)

    finish = Conversion.finish
    GFP.tofile("a.raw")
    monkeypatch.setattr(Conversion, "finish", meddle)
    done, photons = convert("a.raw", options=["--shape", "192,192", "--dtype", "uint16"])
    assert (done.status, "changed while" in done.err, photons is None) == (status, bool(status), bool(status))


def write_fields(gains):
    Path("fields").mkdir()
    for n, gain in enumerate(gains):
        write(f"fields/cell{n}.tif", stack(1, gain=gain, seed=n, image=light(size=256, seed=n))[0])
    Calibration.from_values(gain=2, offset=100, read_noise=4).save("known.json")


@pytest.mark.parametrize("command", [["calibrate"], ["series"], ["convert", "photons.ome.tif"]])
def test_fields_of_one_gain_have_a_calibration_together_and_one_each(command):
    write_fields([2] * 4)
    done = run(command[0], "fields", *command[1:], "--save", "f.json", "--json")
    assert (done.status, len(done.json), len(list(Path().glob("f-*.json")))) == (0, 4, 4)
    assert Calibration.load("f.json") == calibrate("fields")
    assert (calibrate("fields").gain, calibrate("fields").frames) == (pytest.approx(2, rel=0.03), 4)
    assert calibrate("fields", frames=slice(2, 4)).frames == 2


def test_fields_are_converted_by_one_calibration_that_fits_them():
    write_fields([2] * 4)
    done, photons = convert("fields", "known.json")
    assert done.status == 0
    np.testing.assert_allclose(photons, (tifffile.imread("fields/cell*.tif") - 92.0) / 2)


def test_fields_of_several_gains_stay_apart():
    write_fields([2, 2, 3, 2])
    done = run("calibrate", "fields", "--save", "f.json")
    assert ("f.json is not written" in done.err, Path("f.json").exists()) == (True, False)
    assert convert("fields", "known.json")[0].status == 3
    with pytest.raises(CalibrationError, match="each with its own gain"):
        calibrate("fields")


@pytest.fixture
def reads(monkeypatch):
    """How often each frame is read, of a file that is too long to be sampled whole."""
    counts, read = collections.Counter(), Planes.read

    def counted(planes, place, *more):
        frames = read(planes, place, *more)
        counts.update(range(place[0], place[0] + len(frames)))
        return frames

    monkeypatch.setattr(Planes, "read", counted)
    monkeypatch.setattr("photoncal._io.sample.SAMPLE_FRAMES", 144)
    return counts


@pytest.mark.parametrize("length", [30, 160])
@pytest.mark.parametrize("options", [[], ["--calibration", "known.json"]])
@pytest.mark.parametrize("threads", [1, 3])
def test_each_frame_is_decoded_once(reads, length, options, threads):
    frames = stack(length, size=192)
    tifffile.imwrite("a.tif", frames, compression="zlib", metadata={"axes": "TYX"})
    Calibration.from_values(gain=2, offset=100, read_noise=4).save("known.json")
    done, photons = convert("a.tif", options=[*options, "--threads", threads, "--save", "used.json"])
    np.testing.assert_array_equal(photons, Calibration.load("used.json").to_photons(frames))
    # The first, the middle and the last are also probed, for their type and for changes of the file.
    assert (done.status, {reads[n] for n in range(1, length - 1) if n != length // 2}) == (0, {1})


@pytest.mark.parametrize("out", ["out.ome.tif", "out.ome.zarr"])
def test_what_was_written_ahead_is_replaced_if_the_sample_missed_a_change(monkeypatch, out):
    monkeypatch.setattr("photoncal._io.sample.SAMPLE_FRAMES", 16)
    gains = np.where((np.arange(120) >= 40) & (np.arange(120) < 80), 3, 2)
    np.save("a.npy", frames := stack(120, size=192, gain=gains))
    assert calibrate("a.npy").reliable
    assert run("convert", "a.npy", out).status == 0
    means = read(out)["0"].mean(axis=(1, 2))
    assert frames[60].mean() > 1.2 * frames[0].mean()
    np.testing.assert_allclose(means, means[0], rtol=0.02)
