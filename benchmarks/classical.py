"""Photon transfer beside NumPy's mean and variance over time, and beside reading the frames once.

python benchmarks/classical.py [--sizes 512 2048] [--frames 20] [--threads 2]
"""

import argparse

import numpy as np

from photoncal import calibrate_classical
from photoncal.simulate import expose
from timing import added_memory, machine, new_process, print_table, ratio, side_by_side

MEGABYTE = 1e6


def stacks(size, frames):
    """uint16 frames of a gradient along x up to 2,000 photons, and dark ones: gain 2, read noise 4 ADU."""
    rng = np.random.default_rng(0)
    for peak in (2000, 0):
        expected = np.broadcast_to(np.linspace(0, peak, size), (size, size))
        rows = np.rint(expose(expected, rng)).astype(np.uint16)
        # Drawing each frame from one frame's rows saves minutes of simulation.
        yield rows[rng.integers(size, size=(frames, size))]


def numpy_moments(both):
    """Only the first step of photon transfer, at NumPy's fastest."""
    for stack in both:
        mean = stack.mean(axis=0, dtype=np.float32, keepdims=True)
        stack.var(axis=0, dtype=np.float32, mean=mean)


def peak_memory(size, frames, threads):
    both = list(stacks(size, frames))
    return added_memory(lambda: calibrate_classical(*both, threads=threads))


def row(size, frames, threads):
    both = list(stacks(size, frames))
    result = calibrate_classical(*both, threads=threads)
    assert result.reliable
    assert abs(result.gain - 2) < 0.02
    times = side_by_side(
        {
            "ours": lambda: calibrate_classical(*both, threads=threads),
            "numpy": lambda: numpy_moments(both),
            "read": lambda: [stack.max() for stack in both],
        }
    )
    with new_process() as process:
        memory = process.submit(peak_memory, size, frames, threads).result()
    ours = times["ours"]
    return [
        size,
        1e3 * np.median(ours),
        ratio(times["numpy"], ours),
        ratio(ours, times["read"]),
        memory / MEGABYTE,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[512, 1024, 2048])
    parser.add_argument("--frames", type=int, default=20)
    parser.add_argument("--threads", type=int, default=2)
    given = parser.parse_args()
    print(machine())
    print_table(
        f"calibrate_classical on two stacks of {given.frames} uint16 frames, {given.threads} threads",
        [
            "Side",
            "Whole result (ms)",
            "Times as fast as NumPy's moments",
            "Times one read",
            "Added memory (MB)",
        ],
        (row(size, given.frames, given.threads) for size in given.sizes),
    )


if __name__ == "__main__":
    main()
