"""The default method on thousands of random recordings from faultless detectors.

python benchmarks/sweep.py [SEED [RUNS]]

Chosen cases miss the corners between them, so every setting here is drawn at random. Run it with a new seed
after any change to the estimator. It lists each result that is reliable, yet wrong.
"""

import functools
import math
import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

import photoncal
from photoncal.simulate import scene
from timing import print_table

SCENES = ("star", "portrait", "spots", "filaments", "cells")
CUTOFFS = (0.4, 0.6, 0.9, 1.3)
DETECTORS = ("camera", "camera", "camera", "EMCCD", "photomultiplier", "counter")
SIDE = 384


class Recording(NamedTuple):
    frames: np.ndarray
    gain: float
    detector: str


class Score(NamedTuple):
    """Shares are of the reliable results, apart from the first."""

    reliable: float
    covered: float  # within two standard errors
    wrong: int  # off by over 5% and three standard errors
    gross: int  # by over 5% and six
    rms: float


@functools.cache
def sample(name: str, cutoff: float) -> np.ndarray:
    return scene(name, SIDE, cutoff=cutoff, seed=2)


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def record(rng: np.random.Generator) -> Recording:
    detector = str(rng.choice(DETECTORS))
    side, count = rng.choice([128, 256, SIDE]), rng.choice([1, 1, 2, 5])
    light = sample(rng.choice(SCENES), rng.choice(CUTOFFS))[-side:, -side:] + spread(rng, 0.002, 0.5)
    return detect(rng.poisson(light * brightness(detector, rng), (count, side, side)), detector, rng)


def brightness(detector: str, rng: np.random.Generator) -> float:
    return spread(rng, *((30, 20_000) if detector == "camera" else (5, 500)))


def detect(photons: np.ndarray, detector: str, rng: np.random.Generator) -> Recording:
    """With a random detector of this kind."""
    if detector == "counter":
        step = int(rng.choice([1, 1, 3, 64]))
        return Recording(step * photons.astype("u4"), step, detector)
    if detector == "camera":
        # Half lie near one ADU per photon, where a camera is most like a counter.
        gain, pulses = spread(rng, *rng.choice([(0.8, 1.6), (0.2, 10)])), photons
        read_noise = max(spread(rng, 1, 10), 0.8 / gain)
    else:
        excess = 2 if detector == "EMCCD" else rng.uniform(1.1, 1.5)
        gain, read_noise = spread(rng, 5, 300), 0.2
        pulses = rng.gamma(photons / (excess - 1), (excess - 1) / excess)
    frames = gain * rng.normal(pulses + 7 * read_noise, read_noise) + spread(rng, 10, 1000)
    return Recording(np.rint(frames).astype("u4"), gain, detector)


def calibrate(frames: np.ndarray) -> photoncal.Calibration | None:
    with warnings.catch_warnings(action="ignore", category=photoncal.CalibrationWarning):
        try:
            return photoncal.calibrate(frames)
        except photoncal.CalibrationError:
            return None


def score(results: Iterable[tuple[photoncal.Calibration | None, float]]) -> Score:
    """Of results with their true gains."""
    results = list(results)
    found = [(r.gain / gain - 1, r.gain_error / gain) for r, gain in results if r is not None and r.reliable]
    miss, error = np.abs(np.reshape(found, (-1, 2))).T
    count = max(len(found), 1)
    wrong, gross = (int(np.sum(miss > np.maximum(0.05, sigmas * error))) for sigmas in (3, 6))
    rms = math.sqrt(miss @ miss / count)
    return Score(len(found) / max(len(results), 1), np.sum(miss <= 2 * error) / count, wrong, gross, rms)


def main(seed: int = 0, runs: int = 5000) -> None:
    results: dict[str, list[tuple[photoncal.Calibration | None, float]]] = {}
    for run in range(runs):
        frames, gain, detector = record(np.random.default_rng([seed, run]))
        result = calibrate(frames)
        for kind in ("All", "One frame" if len(frames) == 1 else "Stacks", detector):
            results.setdefault(kind, []).append((result, gain))
        if result is not None and score([(result, gain)]).wrong:
            found = f"{result.gain:.4g} ± {result.gain_error:.2g}"
            print(f"Run {run}, {detector} {frames.shape}: {found} for {gain:.4g}")
    rows = []
    for kind, own in sorted(results.items()):
        s = score(own)
        rows.append(
            [kind, len(own), f"{s.reliable:.1%}", f"{s.covered:.1%}", s.wrong, s.gross, f"{s.rms:.1%}"]
        )
    header = ["Recordings", "Runs", "Reliable", "Within 2 errors", "Wrong", "By 6 errors", "RMS error"]
    print_table(f"Seed {seed}", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]))
