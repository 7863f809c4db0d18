"""Both methods on recordings of real detectors whose gains are known.

python benchmarks/corpus.py

It reads the folder `corpus` in PHOTONCAL_TEST_DATA. Its manifest.json lists each TIFF's `name`, `gain` and
`error` (null for a processed image), and perhaps the name of its `dark` frames.
"""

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


def read_trials() -> Iterator[Trial]:
    folder = DATA / "corpus"
    for entry in json.loads((folder / "manifest.json").read_text()):
        frames = tifffile.imread(folder / f"{entry['name']}.tif")
        frames = frames.reshape(-1, *frames.shape[-2:])
        singles = sorted({round(i * (len(frames) - 1) / (FRAMES_TRIED - 1)) for i in range(FRAMES_TRIED)})
        darks = [tifffile.imread(folder / f"{entry['dark']}.tif")] if "dark" in entry else []
        for dark in [None, *darks]:
            yield Trial(list(frames[singles]), dark, entry["gain"], entry["error"])
            if len(frames) > 1:
                yield Trial([frames], dark, entry["gain"], entry["error"])


def reliable_results(trial: Trial, method: str) -> Iterator[photoncal.Calibration]:
    for data in trial.inputs:
        try:
            result = photoncal.calibrate(data, method=method, dark=trial.dark)
        except (photoncal.CalibrationError, ValueError):  # the published method takes no dark frames
            continue
        if result.reliable:
            yield result


def tally(trials: Iterable[Trial], method: str = "auto") -> Tally:
    processed, wrong, usable, deviations = [], [], [], []
    for trial in trials:
        results = list(reliable_results(trial, method))
        if trial.gain is None:
            processed.append(not results)
            continue
        misses = [abs(result.gain - trial.gain) for result in results]
        sigmas = [
            miss / math.hypot(r.gain_error, trial.error) for miss, r in zip(misses, results, strict=True)
        ]
        wrong.append(any(s > 3 and miss > 0.05 * trial.gain for s, miss in zip(sigmas, misses, strict=True)))
        usable.append(not wrong[-1] and len(results) >= len(trial.inputs) / 2)
        if results:
            deviations.append(statistics.median(sigmas))
    covered = statistics.fmean(deviation <= 2 for deviation in deviations)
    return Tally(sum(wrong), sum(usable), len(usable), covered, sum(processed), len(processed))


if __name__ == "__main__":
    if not (DATA / "corpus").is_dir():
        sys.exit(f"No corpus in {DATA}; set PHOTONCAL_TEST_DATA.")
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    rows = []
    for method in ("auto", "paper"):
        t = tally(read_trials(), method)
        rows.append(
            (
                method,
                str(t.wrong),
                f"{t.usable} of {t.raw}",
                f"{t.covered:.0%}",
                f"{t.processed_refused} of {t.processed}",
            )
        )
    print_table(
        "Trials",
        [
            "Method",
            "Raw, wrong yet reliable",
            "Raw, usable",
            "Within two standard errors",
            "Processed, refused",
        ],
        rows,
    )
