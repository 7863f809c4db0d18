"""The live path over a long run: the time of `update`, memory, and the rate that a Monitor sustains.

python benchmarks/live.py [--frames 10000] [--size 2048] [--threads 2]
"""

import argparse
import itertools
import time

import numpy as np
import psutil

from photoncal import Calibrator
from photoncal.live import Monitor
from timing import camera_frames, in_turn, machine, print_table, ratio, side_by_side

# Plans, buffers and the steps under review are all in place after this many frames.
WARM_UP = 100
# The search for the highest rate starts at that of `update` alone, and falls by this factor each time.
SLOWER = 0.9
SEARCH_FRAMES = 500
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


def acquire(frames, count, threads, rate):
    """Submits frames on a camera's clock. Gives None at the first skip, or the rate reached and the times."""
    with Monitor(threads=threads) as monitor:
        for frame in frames:
            monitor.submit(frame)
        monitor.wait()
        spare, submits, copies = frames[0].copy(), [], []
        start = time.perf_counter()
        for index, frame in zip(range(count), itertools.cycle(frames)):
            time.sleep(max(start + index / rate - time.perf_counter(), 0))
            if index % 20 == 0:  # seldom enough not to load the machine
                before = time.perf_counter()
                np.copyto(spare, frames[(index + len(frames) // 2) % len(frames)])
                copies.append(time.perf_counter() - before)
            before = time.perf_counter()
            if not monitor.submit(frame):
                return None
            submits.append(time.perf_counter() - before)
    reached = count / (time.perf_counter() - start)
    assert monitor.skipped == 0
    assert abs(monitor.result().gain - 2) < 0.04
    return reached, np.array(submits), np.array(copies)


def sustained(frames, count, threads, rate):
    while not (
        acquire(frames, min(count, SEARCH_FRAMES), threads, rate)
        and (run := acquire(frames, count, threads, rate))
    ):
        rate *= SLOWER
    reached, submits, copies = run
    submit, copy = np.median(submits), np.median(copies)
    return [reached, 1e3 * submit, 1e3 * np.percentile(submits, 99), 1e3 * copy, submit / copy]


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
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--threads", type=int, default=2)
    given = parser.parse_args()
    frames, count, threads = camera_frames(given.size, 8), given.frames, given.threads
    print(f"{machine()}\n{count:,} uint16 frames of {given.size} × {given.size}, {threads} threads")

    rows = [steadiness(frames, count, threads, window) for window in (None, 100)]
    header = ["Window", "Median (ms)", "99th percentile (ms)", "Ratio", "Range of resident memory (MB)"]
    print_table("Calibrator.update; the aims are a ratio under 2.5 and a range under 5 MB", header, rows)

    header = ["Frames a second", "submit (ms)", "Its 99th percentile (ms)", "One copy (ms)", "submit / copy"]
    row = sustained(frames, count, threads, rate=1e3 / rows[0][1])
    print_table("A Monitor with no frame skipped; the aim is 100 a second at 2048 × 2048", header, [row])

    header = ["to_photons (ms)", "NumPy's cast to float32 (ms)", "Ratio"]
    print_table("Conversion into a given array", header, [conversion(frames, threads)])


if __name__ == "__main__":
    main()
