"""Both methods on recordings of real detectors whose gains are known.

python benchmarks/corpus.py

It reads the folders `corpus` and `everyday` in PHOTONCAL_TEST_DATA. The manifest.json of each lists each
TIFF's `name`, `gain` and `error` (null for a processed image), and perhaps the name of its `dark` frames.
"""

import itertools
import json
import math
import os
import statistics
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

import photoncal
from timing import print_table

DATA = Path(os.environ.get("PHOTONCAL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
FOLDERS = ("corpus", "everyday")
FRAMES_TRIED = 5


class Trial(NamedTuple):
    """One recording, given in one way."""

    inputs: list[np.ndarray]
    dark: np.ndarray | None
    gain: float | None
    error: float | None


class Tally(NamedTuple):
    wrong: int
    usable: int
    raw: int
    covered: float
    processed_refused: int
    processed: int


def is_at_hand() -> bool:
    return all((DATA / name).is_dir() for name in FOLDERS)


def read_trials(name: str) -> Iterator[Trial]:
    folder = DATA / name
    for entry in json.loads((folder / "manifest.json").read_text()):
        frames = tifffile.imread(folder / f"{entry['name']}.tif")
        frames = frames.reshape(-1, *frames.shape[-2:])
        singles = sorted({round(i * (len(frames) - 1) / (FRAMES_TRIED - 1)) for i in range(FRAMES_TRIED)})
        darks = [tifffile.imread(folder / f"{entry['dark']}.tif")] if "dark" in entry else []
        for dark in [None, *darks]:
            yield Trial(list(frames[singles]), dark, entry["gain"], entry["error"])
            if len(frames) > 1:
                yield Trial([frames], dark, entry["gain"], entry["error"])


def reliable_results(trial: Trial, method: str, tolerance: float) -> Iterator[photoncal.Calibration]:
    for data in trial.inputs:
        try:
            result = photoncal.calibrate(data, method=method, dark=trial.dark, tolerance=tolerance)
        except (photoncal.CalibrationError, ValueError):  # the published method takes no dark frames
            continue
        if result.reliable:
            yield result


def tally(trials: Iterable[Trial], method: str = "auto", tolerance: float = 0.05) -> Tally:
    processed, wrong, usable, deviations = [], [], [], []
    for trial in trials:
        results = list(reliable_results(trial, method, tolerance))
        if trial.gain is None:
            processed.append(not results)
            continue
        misses = [abs(result.gain - trial.gain) for result in results]
        sigmas = [
            miss / math.hypot(r.gain_error, trial.error) for miss, r in zip(misses, results, strict=True)
        ]
        wrong.append(
            any(s > 3 and miss > tolerance * trial.gain for s, miss in zip(sigmas, misses, strict=True))
        )
        usable.append(not wrong[-1] and len(results) >= len(trial.inputs) / 2)
        if results:
            deviations.append(statistics.median(sigmas))
    covered = statistics.fmean(deviation <= 2 for deviation in deviations)
    return Tally(sum(wrong), sum(usable), len(usable), covered, sum(processed), len(processed))


if __name__ == "__main__":
    if not is_at_hand():
        sys.exit(f"No recordings in {DATA}; set PHOTONCAL_TEST_DATA.")
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    rows = []
    for name, (method, tolerance) in itertools.product(
        FOLDERS, [("auto", 0.05), ("auto", 0.1), ("paper", 0.05)]
    ):
        t = tally(read_trials(name), method, tolerance)
        rows.append(
            (
                name,
                f"{method}, {tolerance:.0%}",
                str(t.wrong),
                f"{t.usable} of {t.raw}",
                f"{t.covered:.0%}",
                f"{t.processed_refused} of {t.processed}",
            )
        )
    print_table(
        "Trials",
        [
            "Folder",
            "Method, tolerance",
            "Raw, wrong yet reliable",
            "Raw, usable",
            "Within two standard errors",
            "Processed, refused",
        ],
        rows,
    )
