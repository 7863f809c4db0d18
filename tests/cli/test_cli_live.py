"""`photoncal live`, as a process at the end of a pipe."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from subprocess import PIPE

import numpy as np
import pytest

import photoncal
from support import ROOT
from support.cli import run
from support.series import sample, shoot, stack, step
from support.system import not_on_windows, press_ctrl_c, start_interruptible

LIVE = [sys.executable, "-m", "photoncal", "live"]
LAYOUT = ["--shape", "128,128", "--dtype", "uint16"]
# The estimate begins only once the input has ended, so that the buffer overflows on a machine of any speed.
LATE = """
import time
from photoncal._cli import inlet, main
take = inlet.Inlet.take
def late(self, *arguments):
    while not self._ended:
        time.sleep(0.01)
    return take(self, *arguments)
inlet.Inlet.take = late
main()
"""


def parsed(out):
    return [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]


def live(data, *options, command=LIVE):
    done = subprocess.run([*command, *LAYOUT, *options], input=data, capture_output=True, timeout=120)
    assert b"Traceback" not in done.stderr
    return done.returncode, parsed(done.stdout), done.stderr.decode()


def codes(line):
    return [finding["code"] for finding in line["findings"]]


@contextmanager
def started(*options, **streams):
    streams = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE} | streams
    with start_interruptible([*LIVE, *LAYOUT, *options], **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def send(process, frames):
    process.stdin.write(frames.tobytes())
    process.stdin.flush()


@pytest.mark.parametrize("dtype", ["<u2", ">u2", "<f4", "<i8"])
def test_the_last_line_is_that_of_calibrate(tmp_path, dtype):
    np.save(tmp_path / "movie.npy", frames := stack(150).astype(dtype))
    status, lines, err = live(frames.tobytes(), "--dtype", dtype, "--offset", "100")
    (expected,) = run("calibrate", tmp_path / "movie.npy", "--json", "--offset", "100").json
    assert (status, err) == (0, "")
    assert lines[-1] == expected | {"file": "-", "last_frame": 149, "skipped": 0}
    assert lines[-1]["gain"] == pytest.approx(2, rel=0.02)


def test_each_line_comes_at_once_and_a_change_once():
    frames, lines = stack(40, gain=step(40, 20, 2, 3)), []
    with started("--window", "16") as process:
        for frame in frames:
            send(process, frame)
            lines += parsed(process.stdout.readline())
        assert process.communicate() == (b"", b"")
    assert [line["last_frame"] for line in lines] == list(range(40))
    (change,) = (line["change"] for line in lines if "change" in line)
    gains = {"gain_before": pytest.approx(2, rel=0.03), "gain_after": pytest.approx(3, rel=0.08)}
    assert change == {"frame": 20, "kind": "gain", **gains}
    assert (lines[-1]["gain"], lines[-1]["frames"]) == (pytest.approx(3, rel=0.03), 16)


def test_a_full_buffer_loses_its_oldest_frames():
    frames = stack(100, gain=step(100, 85, 2, 3))
    status, lines, err = live(frames.tobytes(), "--buffer", "1", command=[sys.executable, "-c", LATE, "live"])
    assert (status, lines[-1]["last_frame"], lines[-1]["skipped"]) == (0, 99, 70)
    assert [line["change"]["frame"] for line in lines if "change" in line] == [85]
    assert lines[-1]["gain"] == pytest.approx(photoncal.calibrate(frames[85:]).gain, rel=0.005)
    assert "Skipped 70 of 100 frames" in err


@pytest.mark.parametrize("source", ["file", "pipe"])
def test_a_producer_that_can_wait_loses_nothing(tmp_path, source):
    (tmp_path / "raw").write_bytes(data := stack(400).tobytes())
    with (tmp_path / "raw").open("rb") as file:
        options, given = ([], {"stdin": file}) if source == "file" else (["--no-skip"], {"input": data})
        done = subprocess.run([*LIVE, *LAYOUT, "--buffer", "1", *options], capture_output=True, **given)
    last = parsed(done.stdout)[-1]
    assert (last["frames"], last["skipped"], done.stderr) == (400, 0, b"")


@pytest.mark.parametrize("event", ["drift", "bleaching", "another field", "lamps in turn"])
def test_gaps_make_no_change_and_no_bias(rng, event):
    """The estimate treats a gap as any two neighbours, so these are the runs that a full buffer leaves."""
    image = 800 * sample(size=256)
    light = {
        "drift": lambda n: np.roll(image, n // 4, 1),
        "bleaching": lambda n: 2 * image * 0.993**n,
        "another field": lambda n: np.roll(image, n // 41 * 77, 0),
        "lamps in turn": lambda n: image if n % 2 else 0.4 * image.T,
    }[event]
    calibrator = photoncal.Calibrator((256, 256), "uint16")
    assert calibrator.extend([shoot(light(n), rng) for n in range(250) if n % 41 < 16]) == []
    assert calibrator.result().reliable
    assert calibrator.result().gain == pytest.approx(2, rel=0.02)


def test_a_last_frame_that_is_cut_short():
    status, lines, err = live(stack(11).tobytes()[:-768])
    assert (status, lines[-1]["frames"], codes(lines[-1])) == (0, 10, ["cut_short"])
    assert "32,000 of the 32,768 bytes" in err


def test_blank_frames_at_the_start():
    status, lines, _ = live(bytes(300 * 128 * 128 * 2) + stack(20).tobytes())
    assert (status, lines[-1]["last_frame"], lines[-1]["gain"]) == (0, 319, pytest.approx(2, rel=0.03))
    assert not any("change" in line for line in lines)


def test_the_wrong_byte_order_is_suspected():
    status, lines, _ = live(stack(10).tobytes(), "--dtype", ">u2")
    assert (status, lines[-1]["reliable"], codes(lines[-1])[0]) == (3, False, "check_layout")


@pytest.mark.parametrize(
    ("size", "options", "status", "words"),
    [
        (0, [], 1, "standard input is empty"),
        (100, [], 1, "ended after 100 of the 32,768 bytes"),
        (2**16, [], 1, "First check --dtype and --shape"),
        (0, ["--shape", "5,128,128"], 2, "one frame"),
        (0, ["--dtype", "short int"], 2, "such as uint16"),
        (0, ["--window", "0"], 2, "--window"),
    ],
)
def test_refusals(size, options, status, words):
    found, lines, err = live(bytes(size), *options)
    assert (found, lines) == (status, [])
    assert words in err


@not_on_windows("pseudo-terminals")
def test_a_terminal_gets_advice():
    ends = os.openpty()
    done = subprocess.run([*LIVE, *LAYOUT], stdin=ends[1], capture_output=True, timeout=60)
    for end in ends:
        os.close(end)
    assert done.returncode == 2
    assert b"camera | photoncal live" in done.stderr


def test_a_closed_output_ends_it_while_the_input_is_idle():
    with started() as process:
        process.stdout.close()
        send(process, stack(1))
        assert (process.wait(60), process.stderr.read()) == (1, b"")


@contextmanager
def full_pipe():
    """Its two ends. No line fits in before some of the spaces are read."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with os.fdopen(reading, "rb") as reader, os.fdopen(writing, "wb", buffering=0) as writer:
        while writer.write(b" " * 512):
            pass
        yield reader, writer


@not_on_windows("non-blocking pipes")
@pytest.mark.parametrize("blocking", [True, False])
def test_a_stalled_reader_holds_up_nothing_and_misses_no_change(blocking):
    with full_pipe() as (reader, writer):
        os.set_blocking(writer.fileno(), blocking)
        with started("--no-skip", "--buffer", "1", stdout=writer) as process:
            writer.close()
            send(process, stack(400, gain=np.repeat([2, 3, 2, 3], 100)))
            process.stdin.close()
            lines = parsed(reader.read())
            assert process.wait() == 0
    assert [line["change"]["frame"] for line in lines if "change" in line] == [100, 200, 300]
    assert (lines[-1]["last_frame"], lines[-1]["gain"]) == (399, pytest.approx(3, rel=0.02))


def test_ctrl_c():
    with started() as process:
        send(process, stack(1))
        process.stdout.readline()
        press_ctrl_c(process)
        assert (process.wait(60), process.stderr.read()) == (130, b"")


@not_on_windows("such signals")
def test_kill_ends_it_while_the_reader_is_stalled():
    with full_pipe() as (_, writer):
        os.set_blocking(writer.fileno(), True)
        with started("--no-skip", "--buffer", "1", stdout=writer) as process:
            send(process, stack(200))
            process.send_signal(signal.SIGTERM)
            assert (process.wait(60), process.stderr.read()) == (143, b"")


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a compiler named c++")
def test_the_example_in_cpp(tmp_path):
    program, source = tmp_path / "live_pipe", ROOT / "examples" / "live_pipe.cpp"
    subprocess.run(["c++", "-std=c++17", "-Wall", "-Wextra", "-Werror", source, "-o", program], check=True)
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    done = subprocess.run([program], env=os.environ | {"PATH": path}, capture_output=True, check=True)
    lines = parsed(done.stdout)
    (change,) = (line["change"] for line in lines if "change" in line)
    assert (change["frame"], change["gain_before"]) == (20, pytest.approx(2, rel=0.02))
    assert (lines[-1]["last_frame"], lines[-1]["gain"]) == (39, pytest.approx(3, rel=0.02))
