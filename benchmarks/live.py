"""The live path over a long run: the time of `update`, memory, and the rates of a Monitor and a pipe.

python benchmarks/live.py [--frames 10000] [--seconds 10] [--size 2048] [--threads 2] [--pipe-only]
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil

from photoncal import Calibrator
from photoncal.live import Monitor
from timing import camera_frames, in_turn, machine, print_table, ratio, side_by_side

# Plans, buffers and the steps under review are all in place after this many frames.
WARM_UP = 300
# The search for the highest rate starts at that of `extend`, and falls by this factor each time.
SLOWER = 0.9
REGIONS = ((2048, 2048), (128, 2048), (128, 128))
CAMERA_BYTES_A_SECOND = 840e6
BLOCK_BYTES = 2**23
MEGABYTE = 1e6


def steadiness(frames, count, threads, window):
    calibrator = Calibrator(frames.shape[1:], frames.dtype, threads=threads, window=window)
    update, process = in_turn(calibrator.update, frames), psutil.Process()
    times, memory = np.ones(count), np.ones(count)
    for _ in range(WARM_UP + (window or 0)):
        update()
    for index in range(count):
        start = time.perf_counter()
        update()
        times[index] = time.perf_counter() - start
        memory[index] = process.memory_info().rss
    assert abs(calibrator.result().gain - 2) < 0.04
    median, tail = np.percentile(times, [50, 99])
    return [window or "all", 1e3 * median, 1e3 * tail, tail / median, np.ptp(memory) / MEGABYTE]


def acquire(frames, count, rate, **options):
    """Submits frames on a camera's clock. Gives None at the first skip, or the rate reached and the times."""
    with Monitor(**options) as monitor:
        for frame in frames:
            monitor.submit(frame)
            monitor.wait()
        submits, start = [], time.perf_counter()
        for index, frame in zip(range(count), itertools.cycle(frames)):
            if (early := start + index / rate - time.perf_counter()) > 0:
                time.sleep(early)
            before = time.perf_counter()
            if not monitor.submit(frame):
                return None
            submits.append(time.perf_counter() - before)
    reached = count / (time.perf_counter() - start)
    assert monitor.skipped == 0
    assert abs(monitor.result().gain - 2) < 0.04
    return reached, np.median(submits)


def sustained(frames, rate, seconds, **options):
    """The highest rate that lasts so long with no frame skipped, and the time that `submit` takes."""
    while not (run := acquire(frames, round(rate * seconds), rate, **options)):
        rate *= SLOWER
    return run


def region(shape, seconds, threads):
    top = (max(shape) - shape[0]) // 2
    frames = camera_frames(max(shape), 8 if max(shape) > 512 else 128)[:, top : top + shape[0]].copy()
    block = np.concatenate([frames] * max(BLOCK_BYTES // frames.nbytes, 1))
    one, other = (Calibrator(shape, frames.dtype, threads=threads) for _ in range(2))
    runs = {"update": lambda: [one.update(frame) for frame in block], "extend": lambda: other.extend(block)}
    update, extend = (len(block) / np.median(times) for times in side_by_side(runs, seconds=0.3).values())
    highest, submit = sustained(frames, extend, seconds, threads=threads)
    camera = CAMERA_BYTES_A_SECOND / frames[0].nbytes
    return ["{} × {}".format(*shape), camera, update, extend, highest, 1e3 * submit]


def piped(frames, rate, seconds, threads, *options):
    """Writes to `photoncal live` on a camera's clock, or without a `rate` as fast as it reads."""
    command = [sys.executable, "-m", "photoncal", "live", "--shape", "{},{}".format(*frames.shape[1:])]
    command += ["--dtype", frames.dtype.name, "--threads", str(threads), *options]
    with tempfile.TemporaryFile() as out:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, stderr=subprocess.DEVNULL)
        child = psutil.Process(process.pid)

        def write(frame):
            before = time.perf_counter()
            process.stdin.write(frame.data)
            process.stdin.flush()
            return time.perf_counter() - before

        first = write(frames[-1])  # which waits for the command to start
        waits, start = [], time.perf_counter()
        for frame in itertools.cycle(frames):
            if (elapsed := time.perf_counter() - start) > seconds:
                break
            if rate and (early := len(waits) * frame.nbytes / rate - elapsed) > 0:
                time.sleep(early)
            waits.append(write(frame))
        memory = child.memory_info().rss
        process.communicate()
        out.seek(0)
        last = json.loads(out.readlines()[-1])
    assert last["last_frame"] == len(waits)
    assert abs(last["gain"] - 2) < 0.04
    reached = len(waits) * frames[0].nbytes / elapsed / MEGABYTE
    times = 1e3 * np.array([first, np.median(waits), max(waits)])
    return [reached, f"{last['skipped']} of {len(waits) + 1}", *times, memory / MEGABYTE]


def print_pipe(frames, seconds, threads):
    cases = {
        "At a camera's rate": (CAMERA_BYTES_A_SECOND,),
        "The same, --window 100": (CAMERA_BYTES_A_SECOND, "--window", "100"),
        "Flat out": (None,),
        "Flat out, --no-skip": (None, "--no-skip"),
    }
    rows = ([name, *piped(frames, rate, seconds, threads, *rest)] for name, (rate, *rest) in cases.items())
    header = ["Producer", "MB/s", "Skipped", "First write (ms)", "Median (ms)", "Longest (ms)", "Memory (MB)"]
    print_table(f"photoncal live for {seconds:g} s, and the time that writing a frame takes", header, rows)


def conversion(frames, threads):
    result = Calibrator(frames.shape[1:], frames.dtype, threads=threads).calibrate(frames[0])
    out = np.empty(frames.shape[1:], np.float32)
    times = side_by_side(
        {
            "to_photons": in_turn(lambda frame: result.to_photons(frame, out=out), frames),
            "cast": in_turn(lambda frame: np.copyto(out, frame), frames),
        }
    )
    return [*(1e3 * np.median(each) for each in times.values()), ratio(*times.values())]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--frames", type=int, default=10_000)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--pipe-only", action="store_true")
    given = parser.parse_args()
    frames, count, threads = camera_frames(given.size, 8), given.frames, given.threads
    print(f"{machine()}\n{count:,} uint16 frames of {given.size} × {given.size}, {threads} threads")

    print_pipe(frames, given.seconds, threads)
    if given.pipe_only:
        return

    rows = [steadiness(frames, count, threads, window) for window in (None, 100)]
    header = ["Window", "Median (ms)", "99th percentile (ms)", "Ratio", "Range of resident memory (MB)"]
    print_table("Calibrator.update; the aims are a ratio under 2.5 and a range under 5 MB", header, rows)

    header = [
        "Frame",
        "A camera",
        "update",
        "extend",
        "Monitor",
        "submit (ms)",
    ]
    rows = (region(shape, given.seconds, threads) for shape in REGIONS)
    print_table(f"Frames a second. A Monitor's last for {given.seconds:g} s with none skipped", header, rows)

    header = ["to_photons (ms)", "NumPy's cast to float32 (ms)", "Ratio"]
    print_table("Conversion into a given array", header, [conversion(frames, threads)])


if __name__ == "__main__":
    main()
