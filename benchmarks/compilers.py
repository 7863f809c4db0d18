"""Builds the package with each compiler, and times the builds side by side on one thread.

python benchmarks/compilers.py [COMPILER or FOLDER ...]    # by default g++ and clang++

A folder holds a build that `pip install --target` made, of another commit for instance. PHOTONCAL_LOOPS
chooses the instruction set.
"""

import os
import subprocess
import sys
import sysconfig
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import photoncal
from photoncal import _core
from timing import camera_frames, figure, in_turn, machine, print_table, ratio, side_by_side

ROOT = Path(__file__).resolve().parents[1]
# Where its memory happens to lie can slow a process by a third for all its life, so each build gets several.
PROCESSES = 4
ROUNDS = 5


def cases():
    """Each build's process makes its own."""
    runs = {}
    for size in (512, 2048):
        frames = camera_frames(size)
        kernel = _core.PatchKernel(size, size, None, np.nan, 1, False)
        runs[f"Kernel, {size}²"] = in_turn(lambda frame, k=kernel: k.summarise(frame, None), frames)
        runs[f"Kernel on a pair, {size}²"] = in_turn(partial(_pair, kernel, frames[0] + 1), frames[1:])
        paper = photoncal.Calibrator((size, size), "u2", method="paper", threads=1)
        runs[f"Published method, {size}²"] = in_turn(paper.calibrate, frames)
    small = camera_frames(256)
    runs["Whole result, 256²"] = in_turn(photoncal.Calibrator((256, 256), "u2", threads=1).calibrate, small)
    stack = camera_frames(512, 20)
    dark = np.random.default_rng(0).normal(100, 4, stack.shape).round().astype("u2")
    runs["Classical, 512²"] = partial(photoncal.calibrate_classical, stack, dark, threads=1)
    return runs


def _pair(kernel, previous, frame):
    return kernel.summarise(frame, previous)


def serve():
    """Two builds cannot share a process, so each takes its turns at the caller's word."""
    runs = cases()
    print("\t".join(runs), flush=True)
    for line in sys.stdin:
        (times,) = side_by_side({"": runs[line.strip()]}, rounds=1, seconds=0.04).values()
        print(times[0], flush=True)


def built(name):
    if Path(name).is_dir():
        return Path(name).resolve()
    folder = ROOT / "build" / "compilers" / Path(name).name
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--upgrade"]
    where = ["--target", folder / "site", f"-Cbuild-dir={folder / 'objects'}"]
    subprocess.run([*pip, *where, ROOT], env=os.environ | {"CXX": name}, check=True)
    return folder / "site"


def start(folder):
    # Without -S, an editable install would take the folder's place.
    path = os.pathsep.join([str(folder), sysconfig.get_path("purelib")])
    return subprocess.Popen(
        [sys.executable, "-S", __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": path, "PYTHONUTF8": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )


def measure(folders):
    """For each case, the seconds that each build took in each round."""

    def turn(server, case):
        print(case, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    with ExitStack() as stack:
        servers = [stack.enter_context(start(folder)) for folder in folders]
        (titles,) = {server.stdout.readline() for server in servers}
        return {
            case: [[turn(server, case) for server in servers] for _ in range(ROUNDS)]
            for case in titles.strip().split("\t")
        }


def main(names):
    folders = [built(name) for name in names]
    print(f"{machine()}, {_core.LOOPS}")
    runs = [measure(folders) for _ in range(PROCESSES)]
    rows = []
    for case in runs[0]:
        first, *others = np.concatenate([run[case] for run in runs]).T
        rows.append([case, figure(1e3 * np.median(first)), *(ratio(times, first) for times in others)])
    print_table(
        "One thread", ["", f"{names[0]}, ms", *(f"{name}, times as long" for name in names[1:])], rows
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main(sys.argv[1:] or ["g++", "clang++"])
