"""A short run of benchmarks/sweep.py: random recordings from faultless detectors."""

import importlib
from pathlib import Path

import numpy as np


def test_random_faultless_recordings(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    sweep = importlib.import_module("sweep")
    recordings = (sweep.record(np.random.default_rng([0, run])) for run in range(600))
    score = sweep.score((sweep.calibrate(each.frames), each.gain) for each in recordings)
    assert score.wrong <= 1
    assert score.gross == 0
    assert 0.92 <= score.covered < 0.995
    assert score.reliable >= 0.65
