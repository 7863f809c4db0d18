import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile

from photoncal import CalibrationError
from photoncal._io import planes, sample
from photoncal._io.readers import raw
from photoncal._io.selection import Selection
from photoncal._io.source import open_source
from support.io import assert_reads, assert_refused, codes, cut, pixels, read

STACK = pixels(12, 33, 35)
EVERYTHING = pixels(4, 2, 3, 2, 33, 35)  # TPZCYX


def write_frames(folder, pattern, frames):
    paths = [folder / pattern.format(n) for n in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        tifffile.imwrite(path, frame, photometric="minisblack")
    return paths


class Chunked:
    """An array that notes what is asked of it."""

    def __init__(self, data, chunks):
        self.data, self.shape, self.dtype, self.chunks = data, data.shape, data.dtype, chunks
        self.reads = []

    def __getitem__(self, box):
        self.reads.append((box[0].start, box[0].stop))
        return self.data[box]


def test_time_varies_fastest_then_z_then_position():
    ordered = EVERYTHING.transpose(3, 1, 2, 0, 4, 5)
    assert_reads(EVERYTHING, *ordered, axes="TPZCYX")
    assert_reads(
        EVERYTHING, ordered[1, 1, 2, 1:3], axes="TPZCYX", channel=1, position=1, z=2, frames=slice(1, 3)
    )
    with open_source(EVERYTHING, Selection(axes="TPZCYX", z=1, frames=slice(1, None, 2))) as source:
        channel = source.channels[0]
        assert list(channel.run_starts) == [0, 2]
        np.testing.assert_array_equal(channel.cut(EVERYTHING), list(channel))
        assert [channel.number(index) for index in range(4)] == [5, 7, 17, 19]


@pytest.mark.parametrize(
    ("selection", "cause"),
    [
        ({"channel": 2}, "no channel 2: it has channels 0 to 1"),
        ({"channel": "GFP"}, "no channel 'GFP'"),
        ({"position": 2}, "no position 2"),
        ({"z": 3}, "no plane 3"),
        ({"frames": slice(4, 9)}, "none of the 4 frames"),
        ({"region": np.s_[40:50, :]}, "33 rows"),
        ({"axes": "TYX"}, "3 letters"),
    ],
)
def test_a_selection_outside_the_data_is_refused(selection, cause):
    with pytest.raises(CalibrationError, match=cause):
        read(EVERYTHING, **{"axes": "TPZCYX", **selection})


@pytest.mark.parametrize(
    "selection",
    [
        {"z": -1},
        {"channel": 1.5},
        {"frames": slice(5, 0, -1)},
        {"frames": 3},
        {"region": np.s_[::2, :]},
        {"axes": "TTYX"},
    ],
)
def test_an_impossible_selection_is_refused(selection):
    with pytest.raises(ValueError, match=next(iter(selection))):
        Selection(**selection)


def test_a_frame_range_with_one_time_point_leaves_planes_alone():
    assert_reads(EVERYTHING[:1, 0, :, 0], EVERYTHING[0, 0, 1:, 0], axes="TZYX", frames=slice(1, None))


@pytest.mark.parametrize("shape", [(128, 256, 20), (64, 64, 500), (64, 64, 40), (32, 64, 300)])
def test_time_may_come_last_in_a_file_but_not_in_an_array(tmp_path, shape):
    data = pixels(*shape, dtype="u1")
    np.save(tmp_path / "a.npy", data)
    assert_refused(tmp_path / "a.npy", "--axes")
    assert_reads(tmp_path / "a.npy", np.moveaxis(data, 2, 0), axes="YXT")
    assert_reads(tmp_path / "a.npy", data.T, axes="XYT")
    assert_reads(data, data)


@pytest.mark.parametrize("shape", [(64, 64, 64), (500, 48, 64), (40, 64, 128), (5, 32, 512), (500, 64, 48)])
def test_ordinary_stacks_need_no_axes(tmp_path, shape):
    np.save(tmp_path / "a.npy", pixels(*shape, dtype="u1"))
    assert read(tmp_path / "a.npy")["0"].shape == shape


def test_interleaved_frames_are_read_in_bounded_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(raw, "MAX_SPAN_BYTES", 500)
    monkeypatch.setattr(planes, "MAX_BLOCK_BYTES", 5 * STACK[0].nbytes)
    np.save(tmp_path / "a.npy", np.moveaxis(STACK, 0, 2).copy())
    assert_reads(tmp_path / "a.npy", STACK[:, 2:, :9], axes="YXT", region=np.s_[2:, :9])


def test_each_chunk_is_decoded_once():
    array = Chunked(STACK, (5, 16, 16))
    assert_reads(array, STACK)
    assert array.reads == [(0, 5), (5, 10), (10, 12)]


def test_memory_does_not_grow_with_the_frames_read(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((60, 256, 256), "u2"), compression="zlib")
    with open_source(tmp_path / "a.tif") as source:
        source.channels[0].read(0)
        tracemalloc.start()
        assert sum(1 for _ in source.channels[0]) == 60
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 10 * 256 * 256 * 2


def test_threads_may_read_at_once(tmp_path):
    write_frames(tmp_path, "f{}.tif", STACK)
    with open_source(tmp_path) as source, ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(source.channels[0].read, list(range(12)) * 5))
    np.testing.assert_array_equal(frames, np.tile(STACK, (5, 1, 1)))


def test_an_address_reopens_the_channel_from_anywhere(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", EVERYTHING)
    monkeypatch.chdir(tmp_path)
    with open_source("a.npy", Selection(axes="TPZCYX", z=1, frames=slice(2, None))) as source:
        expected = list(source.channels[1])
        message = pickle.dumps(source.address(source.channels[1]))
    monkeypatch.chdir(tmp_path.parent)
    assert len(message) < 1000
    with pickle.loads(message).open() as channel:
        np.testing.assert_array_equal(list(channel), expected)


def test_a_file_that_shrinks_while_open_is_an_error(tmp_path):
    np.save(tmp_path / "a.npy", pixels(12, 256, 256))  # more than Python buffers with the header
    with open_source(tmp_path / "a.npy") as source:
        cut(tmp_path / "a.npy", 5000)
        with pytest.raises(CalibrationError, match=r"a\.npy: the file became shorter"):
            source.channels[0].read(11)


@pytest.mark.parametrize("pattern", ["{}.tif", "run 7 [b]_{}.TIF", "img_t{}_c1.tif", "12-30-{0}_{0}.tif"])
def test_folders_globs_and_lists_of_frames(tmp_path, pattern):
    paths = write_frames(tmp_path, pattern, STACK)
    (tmp_path / "notes.txt").write_text("not an image")
    (tmp_path / "._1.tif").write_text("not an image")
    assert_reads(tmp_path / "*", STACK)
    np.savez(tmp_path / "analysis.npz", mean=STACK.mean(0))
    assert_reads(tmp_path, STACK)
    assert_reads(paths[::-1], STACK[::-1])
    assert_reads(paths[3], STACK[3])


@pytest.mark.parametrize(
    "patterns",
    [
        ("img_channel000_time{:03}_z000.tif", "img_channel001_time{:03}_z000.tif"),
        ("img_{:09}_DAPI_000.tif", "img_{:09}_FITC_000.tif"),
        ("a_t{}_ch00.tif", "a_t{}_ch01.tif"),
        ("cell_488_{}.tif", "cell_561_{}.tif"),
        ("cell_{}_488.tif", "cell_{}_561.tif"),
    ],
)
@pytest.mark.parametrize("second", [12, 11])
def test_channels_in_file_names_are_never_pooled(tmp_path, patterns, second):
    write_frames(tmp_path, patterns[0], STACK)
    write_frames(tmp_path, patterns[1], STACK[:second] + 1)
    assert_reads(tmp_path, STACK, STACK[:second] + 1)
    assert_reads(tmp_path, STACK[:second] + 1, channel=1)


def test_a_clock_in_file_names_is_not_taken_for_channels(tmp_path):
    for n, frame in enumerate(STACK):
        tifffile.imwrite(tmp_path / f"img_{n // 6:02}-{n % 6 * 10:02}.tif", frame)
    assert_reads(tmp_path, STACK)


def test_planes_in_file_names_are_slower_than_time(tmp_path):
    for z in range(2):
        write_frames(tmp_path, f"t{{}}_z{z}.tif", STACK[6 * z : 6 * z + 6])
    assert_reads(tmp_path, STACK)


def test_a_recording_split_into_stacks(tmp_path):
    paths = write_frames(tmp_path, "part{}.tif", [STACK[:5], STACK[5:11], STACK[11]])
    assert_reads(tmp_path, STACK)
    paths[2].unlink()
    cut(paths[1], -3000)
    assert_reads(tmp_path, STACK[:10])
    assert codes(tmp_path) == ["cut_short"]


@pytest.mark.parametrize("size", [0, 500])
def test_a_last_file_that_is_still_being_written_is_left_out(tmp_path, size):
    cut(write_frames(tmp_path, "f{}.tif", STACK)[-1], size)
    assert_reads(tmp_path, STACK[:-1])
    assert codes(tmp_path) == ["cut_short"]


@pytest.mark.parametrize("index", [5, 11])
def test_a_file_that_does_not_belong_is_named(tmp_path, index):
    paths = write_frames(tmp_path, "f{}.tif", STACK)
    tifffile.imwrite(paths[index], STACK[0, :20])
    assert_refused(tmp_path, f"f{index}.tif .* does not match f0.tif")


def test_nothing_to_read(tmp_path):
    assert_refused(tmp_path, "no image files")
    for name in ("missing.tif", "*.tif"):
        with pytest.raises(FileNotFoundError, match=r"\.tif"):
            read(tmp_path / name)


@pytest.mark.parametrize("length", [33, 37, 64, 1000])
def test_a_long_recording_is_sampled_in_runs_within_one_field(monkeypatch, length):
    monkeypatch.setattr(sample, "SAMPLE_FRAMES", 64)
    numbers = np.arange(3 * length).reshape(3, length, 1, 1) * np.ones((2, 2), int)
    with open_source(numbers, Selection(axes="PTYX")) as source:
        stack, in_source, _, (finding,) = sample.read_sample(source.channels[0])
    assert in_source == stack[:, 0, 0].tolist()
    runs = stack[:, 0, 0].reshape(8, 8)
    assert (np.diff(runs) == 1).all()
    assert (np.diff(runs.ravel()) > 0).all()
    assert (runs[:, 0] // length == runs[:, -1] // length).all()
    assert (runs[0, 0], runs[-1, -1]) == (0, 3 * length - 1)
    assert f"64 of the {3 * length:,} frames" in finding.message


@pytest.mark.parametrize("frames", [None, slice(1, 6), slice(0, None, 2)])
@pytest.mark.parametrize("axes", ["TCPYX", "PCTXY", "YXTCP", "CYTPX"])
@pytest.mark.parametrize("kind", ["array", "npy", "fortran", "wide gaps"])
def test_a_run_holds_the_frames_that_are_read_one_by_one(kind, axes, frames, tmp_path, monkeypatch):
    shape = [{"T": 7, "C": 2, "P": 3, "Y": 9, "X": 11}[axis] for axis in axes]
    data = source = np.arange(np.prod(shape), dtype=">u2").reshape(shape)
    if kind != "array":
        np.save(source := tmp_path / "a.npy", np.asfortranarray(data) if kind == "fortran" else data)
    if kind == "wide gaps":
        monkeypatch.setattr(raw, "MAX_GAP_BYTES", 0)
    expected = data.transpose([axes.index(axis) for axis in "CPTYX"])[1, :, frames or slice(None), 2:]
    with open_source(source, Selection(axes=axes, channel=1, frames=frames, region=np.s_[2:, :])) as opened:
        (channel,) = opened.channels
        run = range(1, len(channel) - 1)
        np.testing.assert_array_equal(
            np.concatenate([*channel.read_run(run)]), expected.reshape(-1, 7, 11)[1:-1]
        )
        numbers = np.arange(21).reshape(3, 7)[:, frames or slice(None)]
        assert channel.numbers(run) == numbers.ravel()[1:-1].tolist()
