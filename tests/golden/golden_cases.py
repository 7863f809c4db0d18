"""Seeded recordings whose results are pinned in results.json.

After a change that is meant to move results, renew them with `python tests/golden/golden_cases.py`, and
read the difference before committing it.
"""

import functools
import json
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

import photoncal
from photoncal.simulate import expose, scene

RESULTS = Path(__file__).with_name("results.json")
SIDE = 384
# The last three are the parts of a series, which have verdicts of their own.
KEPT_IF_REFUSED = ("reliable", "findings", "changes", "stretches", "rows")


@functools.cache
def light(name="cells", cutoff=2 / 3):
    return scene(name, SIDE, cutoff=cutoff, seed=5)


def cells(rng):
    return expose(1000 * light(), rng)


def hot_pixels(rng):
    image = cells(rng)
    image.flat[rng.choice(image.size, 120)] += 4000
    return image


def padded(rng):
    image = cells(rng)
    image[:24] = image[:, -24:] = 0
    return image


def full_well(rng):
    signal = cells(rng) - 100
    return 100 + signal / (1 + (signal / 700) ** 12) ** (1 / 12)


def displaced_lines(rng):
    expected = 1000 * light()
    expected[1::2] = ndimage.shift(expected[1::2], (0, 1.5), order=1, mode="mirror")
    return expose(expected, rng)


def movie(rng, gains, expected=None):
    expected = 800 * light() if expected is None else expected
    return np.array([np.rint(expose(expected, rng, gain=gain)) for gain in gains], "u2")


def with_blank_and_repeat(rng):
    frames = movie(rng, [2] * 12)
    frames[4], frames[8] = np.rint(expose(0 * light(), rng)), frames[7]
    return frames


def running_average(rng):
    frames = movie(rng, [2] * 8).astype("f4")
    return (frames[1:] + frames[:-1]) / 2


# Each is calibrated by both methods.
RECORDINGS = {
    "cells": cells,
    "dim star": lambda rng: expose(20 * light("star"), rng),
    "bright portrait": lambda rng: expose(1e5 * light("portrait"), rng),
    "spots": lambda rng: expose(1000 * light("spots"), rng),
    "oblong uint16": lambda rng: np.rint(expose(300 * light("filaments"), rng))[:201].astype("u2"),
    "photon counts": lambda rng: rng.poisson(3 * light()).astype("u1"),
    "even light": lambda rng: expose(np.full((SIDE, SIDE), 50.0), rng),
    "undersampled": lambda rng: expose(1e4 * light("filaments", 1.6), rng),
    "saturated": lambda rng: np.minimum(cells(rng), 1100),
    "full well": full_well,
    "clipped at zero": lambda rng: np.maximum(expose(20 * light(), rng, offset=0), 0),
    "hot pixels": hot_pixels,
    "padded": padded,
    "few grey levels": lambda rng: np.rint(cells(rng) / 20).astype("u1"),
    "column offsets": lambda rng: cells(rng) + rng.normal(0, 6, SIDE),
    "pickup": lambda rng: cells(rng) + 8 * np.sin(2.2 * np.arange(SIDE) + 1.9 * np.arange(SIDE)[:, None]),
    "response pattern": lambda rng: expose(2e4 * light() * rng.normal(1, 0.01, (SIDE, SIDE)), rng),
    "displaced lines": displaced_lines,
    "slow amplifier": lambda rng: ndimage.correlate1d(cells(rng), [0.25, 0.75, 0]),
    "blurred": lambda rng: ndimage.gaussian_filter(cells(rng), 0.7),
    "gamma": lambda rng: 255 * (cells(rng) / 2400) ** 0.45,
    "stack": lambda rng: movie(rng, [2] * 6),
    "undersampled stack": lambda rng: movie(rng, [2] * 4, 1000 * light("filaments", 1.6)),
    "change of gain": lambda rng: movie(rng, [2] * 10 + [2.6] * 10),
    "blank and repeated frames": with_blank_and_repeat,
    "running average": running_average,
}

OPTIONS = {
    "offset": lambda rng: {"offset": 100},
    "offset and read noise": lambda rng: {"offset": 100, "read_noise": 4},
    "wrong offset": lambda rng: {"offset": 1.5, "read_noise": 4},
    "cutoff": lambda rng: {"cutoff": (0.9, 1.0)},
    "paper, offset and read noise": lambda rng: {"method": "paper", "offset": 100, "read_noise": 4},
    "paper, tiles": lambda rng: {"method": "paper", "tiles": (4, 5), "cross": False},
    "saturation": lambda rng: {"saturation": 1200},
    "mask": lambda rng: {"mask": np.tri(SIDE, dtype=bool)},
    "dark frames": lambda rng: {"dark": movie(rng, [2] * 3, 0 * light())},
}


def calibrated(make, method):
    return lambda rng: photoncal.calibrate(make(rng), method=method).to_dict()


def with_options(make):
    return lambda rng: photoncal.calibrate(cells(rng), **make(rng)).to_dict()


def classical(rng):
    ramp = np.tile(np.linspace(0, 2000, 128), (128, 1)) * rng.normal(1, 0.01, (128, 128))
    bright = np.minimum(expose(ramp * rng.normal(1, 0.02, (20, 1, 1)), rng), 3600)
    return photoncal.calibrate_classical(bright, expose(np.zeros((20, 128, 128)), rng)).to_dict()


def series(rng):
    frames = movie(rng, [2] * 20 + [2.5] * 20) + np.arange(40, dtype="u2")[:, None, None] // 16
    result = photoncal.calibrate_series(frames, frames=slice(2, None))
    return result.to_dict() | {"rows": result.rows["gain"][::5].tolist()}


def windowed(rng):
    calibrator = photoncal.Calibrator((SIDE, SIDE), "u2", window=8)
    changes = filter(None, map(calibrator.update, movie(rng, [2] * 12 + [3] * 12)))
    return {"changes": [[change.frame, change.kind] for change in changes]} | calibrator.result().to_dict()


CASES = {
    **{f"{m}: {name}": calibrated(make, m) for m in ("auto", "paper") for name, make in RECORDINGS.items()},
    **{f"given: {name}": with_options(make) for name, make in OPTIONS.items()},
    "classical": classical,
    "series": series,
    "windowed": windowed,
}


def flattened(value, name=""):
    """One level of names, with findings as their codes. A serious one ends in an exclamation mark."""
    if name.endswith("findings"):
        return {name: " ".join(each["code"] + "!" * each["serious"] for each in value)}
    if not isinstance(value, dict | list):
        return {name: float(f"{value:.8g}") if isinstance(value, float) else value}
    if isinstance(value, dict) and value.get("reliable") is False:  # its numbers mean nothing
        value = {key: part for key, part in value.items() if key in KEPT_IF_REFUSED}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, part in parts for k, v in flattened(part, f"{name}.{key}".lstrip(".")).items()}


def result_of(case):
    # The legacy generator's numbers never change.
    with warnings.catch_warnings(action="ignore", category=photoncal.CalibrationWarning):
        return flattened(CASES[case](np.random.RandomState(7)))


if __name__ == "__main__":
    lines = [f"{json.dumps(case)}: {json.dumps(result_of(case))}" for case in CASES]
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
