"""Rows, sources and results of `calibrate_series`."""

import gc
import pickle
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import photoncal
from photoncal import CalibrationError, CalibrationWarning, _core, calibrate_series
from photoncal._result.rows import ROWS, Overview
from photoncal._running import batches
from photoncal._running.pool import BLOCK_FRAMES
from photoncal._series import analyser
from support.series import assert_same, movie, sample, stack, step

may_be_unreliable = pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")


@pytest.fixture(scope="module")
def frames():
    return stack(40, size=256)


@pytest.fixture(scope="module")
def series(frames):
    return calibrate_series(frames)


def test_each_frame_has_a_row(frames, series):
    rows = series.rows
    assert (
        " ".join(rows.dtype.names)
        == "file channel frame mean gain gain_error zero_noise_offset reliable findings"
    )
    assert rows["frame"].tolist() == list(range(40))
    np.testing.assert_allclose(rows["mean"], frames.mean((1, 2)), rtol=1e-7)
    assert rows["reliable"].all()
    assert np.abs((rows["gain"] - 2) / rows["gain_error"]).max() < 4
    assert rows["zero_noise_offset"].mean() == pytest.approx(92, abs=0.5)
    alone = [photoncal.calibrate(frames[n - 1 : n + 1]) for n in range(1, 12)]
    np.testing.assert_allclose(
        rows["gain"][1:12], [each.gain for each in alone], atol=rows["gain_error"][1] / 2
    )
    np.testing.assert_allclose(
        rows["gain_error"][1:12], np.median([each.gain_error for each in alone]), rtol=0.2
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "paper", "tiles": 4}, {"cutoff": 0.9, "offset": 100, "saturation": 1500}]
)
def test_the_pooled_calibration_is_that_of_the_stack(frames, options):
    series = calibrate_series(frames, **options)
    assert series.calibration == photoncal.calibrate(frames, **options)
    assert series.changes == ()
    assert [(s.first, s.last, s.calibration) for s in series.stretches] == [(0, 39, series.calibration)]


def test_one_frame_is_a_series(frames):
    series = calibrate_series(frames[0])
    assert series.calibration == photoncal.calibrate(frames[0])
    assert len(series.rows) == 1
    assert series.offset_drift is None


def test_every_kind_of_source_gives_the_same(frames, series, tmp_path):
    def reusing():
        buffer = np.empty_like(frames[0])
        for buffer[...] in frames:
            yield buffer

    tifffile.imwrite(tmp_path / "movie.tiff", frames, compression="zlib")
    (tmp_path / "folder").mkdir()
    files = [tmp_path / "folder" / f"t{n}.tif" for n in range(len(frames))]
    for file, frame in zip(files, frames, strict=True):
        tifffile.imwrite(file, frame)
    for source in [tmp_path / "movie.tiff", list(frames), reusing(), frames.astype(">u2")]:
        assert_same(calibrate_series(source), series)
    for source in [tmp_path / "folder", f"{tmp_path}/folder/*.tif", files]:
        found = calibrate_series(source)
        *others, pooled = found.calibration.findings
        assert f"t0.tif to t{len(frames) - 1}.tif" in pooled.message
        (result,) = found._results
        found._results = (replace(result, calibration=replace(result.calibration, findings=tuple(others))),)
        assert_same(found, series)


@may_be_unreliable
@pytest.mark.parametrize(("threads", "length"), [(3, 128), (1, 1), (2, 7)])
def test_threads_and_batches_change_nothing(threads, length, monkeypatch):
    frames = stack(300, gain=step(300, 150, 2.0, 2.6))
    frames[70] = 4095
    expected = calibrate_series(frames, threads=1)
    monkeypatch.setattr(batches, "BATCH_BYTES", length * frames[0].nbytes)
    assert_same(calibrate_series(frames, threads=threads), expected)


@pytest.mark.parametrize("kind", [np.asarray, iter])
def test_a_part_keeps_its_frame_numbers_and_crops_mask_and_dark(frames, kind):
    mask = np.ones((256, 256), bool)
    mask[:90] = False
    dark = stack(4, size=256, light=0, seed=9)
    part = {"frames": slice(5, 30, 3), "region": np.s_[20:, :200]}
    series = calibrate_series(kind(frames), mask=mask, dark=dark, **part)
    assert series.rows["frame"].tolist() == list(range(5, 30, 3))
    expected = photoncal.calibrate(frames[5:30:3, 20:, :200], mask=mask[20:, :200], dark=dark[:, 20:, :200])
    assert series.calibration == expected
    assert series.offset_drift is None


def test_channels_stay_apart_and_one_without_a_result_stops_no_other():
    data = np.stack([stack(30), np.full((30, 128, 128), 7, "u2"), stack(30, gain=5, seed=1)], axis=1)
    with pytest.warns(CalibrationWarning, match="Channel '1' has no result: .*constant"):
        series = calibrate_series(data, axes="TCYX")
    assert series.rows["channel"].tolist() == ["0"] * 30 + ["1"] * 30 + ["2"] * 30
    assert series.channels["2"].calibration == photoncal.calibrate(data[:, 2])
    assert set(series.channels["1"].rows["findings"]) == {"no_estimate"}
    assert "No result" in str(series)
    with pytest.raises(CalibrationError, match="constant"):
        _ = series.channels["1"].calibration
    with pytest.raises(ValueError, match=r"series.channels\['0'\]"):
        _ = series.calibration


def test_no_difference_spans_two_positions():
    fields = [sample("filaments", 256, seed, cutoff=1.5) for seed in range(3)]
    data = np.stack([stack(3, image=field, seed=seed) for seed, field in enumerate(fields)])
    series = calibrate_series(data, axes="PTYX")
    assert series.rows["reliable"].all()
    np.testing.assert_allclose(series.rows["gain"], 2, rtol=0.1)
    assert series.calibration.frames == 9


def test_a_blank_frame_has_no_gain_and_its_neighbours_keep_theirs():
    light = np.full(40, 800.0)
    light[[10, 20, 22]] = 0
    frames = stack(40, size=256, light=light)
    frames[30] = 4095
    series = calibrate_series(frames)
    assert np.flatnonzero(~series.rows["reliable"]).tolist() == [10, 20, 22, 30]
    assert series.rows["gain"][21] == pytest.approx(photoncal.calibrate(frames[21]).gain, rel=1e-7)
    assert np.isnan(series.rows["gain"][30])
    assert series.changes == ()
    assert series.calibration.gain == pytest.approx(2, rel=0.01)


@may_be_unreliable
def test_no_row_mixes_two_gains():
    gain = step(20, 10, 2.0, 2.6)
    rows = calibrate_series(movie(20, size=256, gain=gain)).rows
    np.testing.assert_allclose(rows["gain"], gain, rtol=0.05)
    assert ["gain_changed" in codes for codes in rows["findings"]] == [n == 10 for n in range(20)]


@may_be_unreliable
def test_averaged_and_repeated_frames_are_marked(frames):
    rows = calibrate_series((frames[:-1] + frames[1:]) / 2).rows
    assert not rows["reliable"].any()
    assert all("correlated_frames" in codes for codes in rows["findings"])
    rows = calibrate_series(frames[[0, 1, 1, 2, 3]]).rows
    assert ["repeated_frames" in codes for codes in rows["findings"]] == [False, False, True, False, False]


@may_be_unreliable
def test_what_spoils_the_file_spoils_each_row(frames, tmp_path):
    grey = (frames[:3] // 8).astype("u1")
    tifffile.imwrite(
        tmp_path / "a.tif", grey, photometric="minisblack", compression="jpeg", compressionargs={"level": 100}
    )
    series = calibrate_series(tmp_path / "a.tif")
    assert not series.rows["reliable"].any()
    assert all("lossy" in codes for codes in series.rows["findings"])
    assert series.calibration.findings[0].code == "lossy"


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (iter(()), {}, "no frames"),
        ([], {}, "no frames"),
        (np.zeros((3, 64, 64)), {}, "constant"),
        (np.zeros((3, 20, 7)), {}, "too small"),
        (np.zeros((3, 64, 64), complex), {}, "complex"),
        ([np.zeros((64, 64)), np.zeros((64, 65))], {}, r"frame 1 has shape \(64, 65\)"),
        (iter([np.zeros((2, 64, 64))]), {}, "two dimensions"),
        (iter(["a.tif"]), {}, "a glob or a list"),
        (iter([np.zeros((64, 64))]), {"channel": 1}, "only frames and region"),
        (iter([np.zeros((64, 64))]), {"frames": slice(-3, None)}, "from the back"),
        (np.zeros((3, 64, 64)), {"resume": True}, "only with csv"),
        (np.zeros((3, 64, 64)), {"scheduler": "tcp://127.0.0.1:1"}, "files or a Dask array"),
        (np.zeros((3, 64, 64)), {"mask": np.ones((5, 5))}, "the mask has shape"),
        (None, {}, "type object"),
    ],
)
def test_bad_input_names_its_cause(source, options, cause):
    with pytest.raises(ValueError, match=cause):
        calibrate_series(source, **options)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("photoncal_")]


def test_reading_overlaps_computing(frames, monkeypatch):
    read_on = threading.Event()
    measure = analyser.Analyser.measure

    def waiting(self, batch):
        assert read_on.wait(20), "no more frames were read while the first were being measured"
        return measure(self, batch)

    def source():
        yield from frames[:9]
        read_on.set()

    monkeypatch.setattr(analyser.Analyser, "measure", waiting)
    monkeypatch.setattr(batches, "BATCH_BYTES", 8 * frames[0].nbytes)
    assert len(calibrate_series(source()).rows) == 9


@may_be_unreliable
def test_rows_are_let_go_when_there_is_a_csv(tmp_path, monkeypatch):
    monkeypatch.setattr("photoncal._result.rows.MAX_OVERVIEW_BINS", 16)
    # Then just two blocks are in hand at either moment, however fast the machine.
    monkeypatch.setattr("photoncal._series.local.WAITING_BATCHES", 0)
    held, early, late = {}, 3 * BLOCK_FRAMES, 6 * BLOCK_FRAMES

    def source():
        for number, frame in enumerate(movie(late + 1, size=64, image=sample()[32:96, 32:96])):
            if number in (early, late):
                gc.collect()  # which also empties the free lists
                ours = [tracemalloc.Filter(True, f"*/{layer}/*") for layer in ("_series", "_result")]
                rows = tracemalloc.take_snapshot().filter_traces(ours)
                held[number] = len(rows.traces)
            yield frame

    tracemalloc.start()
    try:
        calibrate_series(source(), csv=tmp_path / "rows.csv", method="paper", threads=1)
    finally:
        tracemalloc.stop()
    assert held[late] - held[early] < 200  # a kept row is five blocks


def test_the_overview_keeps_every_row_in_few_bins():
    kept = Overview()
    for n in np.array_split(np.arange(9000), 70):
        kept.extend(n % 3 > 0, n, *np.outer([1, 2, 3], np.ones(len(n))))
    assert kept.width == 8
    assert len(kept.reliable) == 1125
    assert kept.unreliable[:, ROWS].sum() == 3000
    assert kept.reliable[1].tolist() == [5, 8 + 10 + 11 + 13 + 14, 5, 10, 15]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"])
def test_the_mean_is_that_of_the_finite_pixels(dtype, rng):
    if dtype[0] == "f":
        pixels = rng.normal(5, 1, (3, 70001)).astype(dtype)
        pixels[1, 4:7] = np.nan, np.inf, -np.inf
        assert np.isnan(_core.frame_means([pixels[1:2, 4:7]])[0])
    else:
        pixels = (np.iinfo(dtype).max - rng.integers(0, 2, (3, 70001))).astype(dtype)
    for view in (pixels, pixels[::-1, ::2], pixels[:, :50].T):
        assert _core.frame_means([view])[0] == pytest.approx(
            view[np.isfinite(view)].mean(dtype=float), rel=1e-12
        )


def test_the_summary_counts_a_single_reliable_row(frames):
    assert "1, 1 with a reliable row" in str(calibrate_series(frames[:1]))


def test_a_series_can_be_pickled(series):
    assert_same(pickle.loads(pickle.dumps(series)), series)


@may_be_unreliable
def test_the_plot_marks_the_change_and_the_notebook_shows_the_stretches():
    pytest.importorskip("matplotlib")
    frames = stack(30, size=256, gain=step(30, 12, 2.0, 2.4))
    frames[25] = 4095
    series = calibrate_series(frames)
    figure = series.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    gain, offset, _ = figure.axes
    assert gain.get_position().height > 0.25
    for axes, field in [(gain, "gain"), (offset, "zero_noise_offset")]:
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), series.rows[field][series.rows["reliable"]])
        assert [line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == "--"] == [11.5]
    assert [text.get_text() for text in gain.texts] == ["gain, frame 12"]
    assert "Frames 12-29" in series._repr_html_()
    assert "Frames 0-11" in str(series)
