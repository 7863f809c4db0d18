"""Series on Dask arrays, and on a real cluster of separate processes on loopback."""

import os
import pickle
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
import tifffile

from photoncal import CalibrationError, calibrate_series
from photoncal._series import follower
from photoncal._series.resume import journal
from support.cli import run
from support.series import assert_same, stack
from support.system import WINE, not_on_windows

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore::photoncal.CalibrationWarning")
COUNT = 650  # five blocks and a part, each with a check for averaged frames that looks two frames back


@pytest.fixture(scope="module")
def frames():
    # The second change is too near the end of its block to be seen there, so single steps are fetched for it.
    frames = stack(COUNT, gain=np.repeat([2.0, 2.6, 2.35], [70, 312, COUNT - 382]))
    frames[34] = 4095
    return frames


@pytest.fixture(scope="module")
def file(frames, tmp_path_factory):
    tifffile.imwrite(path := tmp_path_factory.mktemp("dask") / "movie.tif", frames)
    return path


@pytest.fixture(scope="module")
def expected(frames):
    series = calibrate_series(frames)
    assert [change.frame for change in series.changes] == pytest.approx([70, 382], abs=1)
    return series


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_lamps_in_turn_on_a_small_region_give_the_same_in_every_block():
    """These need the fine patches, and frames from further back than the one before."""
    lamps = [stack(100, size=24, light=light, seed=light) for light in (800, 2400, 200)]
    frames = np.stack(lamps, 1).reshape(-1, 24, 24)
    alone = calibrate_series(frames)
    assert (alone.changes, alone.stretches[0].calibration.gain) == ((), pytest.approx(2, rel=0.03))
    assert_same(calibrate_series(da.from_array(frames, chunks=(3, 24, 24))), alone)


def after_frame(monkeypatch, number, action):
    """Do something once, in mid-run."""
    add, pending = follower.Follower.add, [action]

    def adding(self, block, recall):
        if number in block.frames["number"] and pending:
            pending.pop()()
        return add(self, block, recall)

    monkeypatch.setattr(follower.Follower, "add", adding)


def read_by_workers(file):
    here = os.getpid()

    def load(start):
        assert os.getpid() != here
        return tifffile.imread(file, key=range(start, start + 50))

    parts = [da.from_delayed(dask.delayed(load)(n), (50, 128, 128), "u2") for n in range(0, COUNT, 50)]
    return da.concatenate(parts)


def plugins(client):
    names = client.run(lambda dask_worker: list(dask_worker.plugins))
    return [name for each in names.values() for name in each if name.startswith("photoncal")]


@pytest.mark.parametrize("chunks", [(1, -1, -1), (13, 50, 70), (129, -1, -1), ((3, 1, 100, 546), -1, -1), -1])
def test_chunks_change_nothing(frames, expected, chunks):
    assert_same(calibrate_series(da.from_array(frames, chunks)), expected)


@pytest.mark.parametrize("length", [2, 51])
def test_pieces_shorter_than_a_block_change_nothing(frames, expected, length, monkeypatch):
    monkeypatch.setattr("photoncal._series.cluster.PIECE_BYTES", length * frames[0].nbytes)
    assert_same(calibrate_series(da.from_array(frames, (17, -1, -1))), expected)


def test_single_steps_are_sent_only_around_a_change(file, expected, client, monkeypatch):
    from photoncal._series import cluster

    recalled, sizes = [], []
    recall, add = cluster.DaskRunner.recall, follower.Follower.add
    monkeypatch.setattr(cluster.DaskRunner, "recall", lambda *call: recalled.append(call[1]) or recall(*call))
    monkeypatch.setattr(
        follower.Follower, "add", lambda *call: sizes.append(len(pickle.dumps(call[1]))) or add(*call)
    )
    assert_same(calibrate_series(file, scheduler=client), expected)
    assert recalled
    assert all(abs(orders.start - 382) < 128 for orders in recalled)
    assert max(sizes[1], sizes[4]) < 128 * 1000


def test_channels_positions_and_a_part_of_a_dask_array(frames, client):
    data = frames[:60].reshape(2, 3, 10, 128, 128).transpose(2, 0, 3, 1, 4)
    options = {"axes": "TCYPX", "frames": slice(1, None, 2), "region": np.s_[5:, :120]}
    found = calibrate_series(da.from_array(data, (3, 2, 100, 2, -1)), scheduler=client, **options)
    assert_same(found, calibrate_series(data, **options))


def test_workers_read_a_file_themselves(file, expected, client, monkeypatch):
    monkeypatch.setattr("photoncal._io.planes.Planes.read", lambda *_: pytest.fail("the client read a frame"))
    with distributed.get_task_stream(client) as stream:
        assert_same(calibrate_series(file, scheduler=client), expected)
    assert len({task["worker"] for task in stream.data}) == 2
    assert not plugins(client)


def test_a_dask_array_is_computed_on_the_current_client(file, expected, client):
    with distributed.Client(client.cluster):
        assert_same(calibrate_series(read_by_workers(file)), expected)


def test_the_command_takes_an_address_and_every_option(file, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("dark.npy", stack(5, light=0, seed=3))
    np.save("mask.npy", np.broadcast_to(np.arange(128) > 20, (128, 128)).astype("u1"))
    command = ["series", file, "--json", "--dark", "dark.npy", "--mask", "mask.npy", "--frames", "3:60"]
    remote = run(*command, "--csv", "remote.csv", "--scheduler", client.scheduler.address)
    assert remote.json == run(*command, "--csv", "local.csv").json
    assert Path("remote.csv").read_bytes() == Path("local.csv").read_bytes()


@pytest.mark.parametrize("lazy", [False, True])
def test_an_interrupted_job_is_resumed(file, expected, client, lazy, tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    source, rows = read_by_workers(file) if lazy else file, tmp_path / "rows.csv"
    after_frame(monkeypatch, 400, interrupt)
    with monkeypatch.context() as patch:
        patch.setattr(journal, "SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr(journal, "SHARE_FOR_CHECKPOINTS", 1e9)
        with pytest.raises(KeyboardInterrupt):
            calibrate_series(source, csv=rows, scheduler=client)
    assert not plugins(client)
    assert_same(calibrate_series(source, csv=rows, scheduler=client, resume=True), expected)


@pytest.mark.skipif(WINE, reason="Wine may keep a killed process's sockets open, so that Dask waits for ever")
def test_a_worker_is_killed_in_mid_run(file, expected, client, monkeypatch):
    victim = min(client.run(os.getpid).values())
    after_frame(monkeypatch, 3, lambda: os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM)))
    assert_same(calibrate_series(file, scheduler=client), expected)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


@not_on_windows("way to remove a file that is open")
def test_a_file_that_the_workers_cannot_see(frames, client, tmp_path, monkeypatch):
    from photoncal._series import cluster

    np.save(path := tmp_path / "local.npy", frames[:9])
    start = cluster.DaskRunner._start
    monkeypatch.setattr(
        cluster.DaskRunner, "_start", lambda *job: (path.unlink(missing_ok=True), start(*job))[1]
    )
    with pytest.raises(FileNotFoundError, match="on a Dask worker"):
        calibrate_series(path, scheduler=client)


def test_no_scheduler_at_the_address(file):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        result = run("series", file, "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert result.status == 1
    assert result.err.startswith("Error: no Dask scheduler answers at tcp://127.0.0.1")


def test_unknown_chunk_sizes(frames):
    array = da.from_array(frames)
    with pytest.raises(CalibrationError, match="compute_chunk_sizes"):
        calibrate_series(array[array[:, 0, 0] > 0])


def test_to_photons_stays_lazy(frames, expected, client):
    calibration = expected.stretches[0].calibration
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        photons = calibration.to_photons(da.from_array(frames[:8], (3, 64, -1)))
    assert isinstance(photons, da.Array)
    np.testing.assert_array_equal(
        client.compute(photons).result(), calibration.to_photons(frames[:8]), strict=True
    )
