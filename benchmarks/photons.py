"""How well `summed_gain` and `excess_noise` are known, what the skew reveals, and the speed of `anscombe`.

python benchmarks/photons.py [coverage] [processing] [speed]
"""

import functools
import sys
import warnings

import numpy as np
from scipy import ndimage

import photoncal
from photoncal.simulate import expose, scene
from timing import print_table, ratio, side_by_side

SCENES = ("star", "portrait", "spots", "filaments", "cells")
RECORDINGS, RUNS = 1500, 20
sample = functools.cache(scene)


def random_recording(rng):
    """With its true summed gain and F²."""
    light = sample(rng.choice(SCENES), int(rng.choice([256, 512])), cutoff=rng.choice([0.4, 2 / 3, 0.9, 1.3]))
    flicker = 1 + rng.choice([0, 0.03]) * rng.normal(size=(rng.choice([1, 1, 2, 3, 9]), 1, 1))
    excess = rng.choice([1, 1, 4 / 3, 2])
    pulses = rng.poisson(light * flicker * 10 ** rng.uniform(0.3, 4)).astype(float)
    if excess > 1:
        pulses = rng.gamma(pulses / (excess - 1), excess - 1)
    lag = rng.uniform(-0.15, 0.3)
    kernel = [[1], [1], [1 - lag, lag], (1 - 1.3 * lag) * (1.3 * lag) ** np.arange(10)][rng.integers(4)]
    signal = ndimage.convolve1d(pulses, kernel, axis=rng.choice([1, 2]))
    return np.rint(200 + 10 * rng.normal(signal, rng.choice([0.1, 0.5, 2]))), 10 * excess, excess


def coverage(rng):
    misses, alarms = {"summed_gain": [], "excess_noise": []}, 0
    for _ in range(RECORDINGS):
        frames, summed, excess = random_recording(rng)
        result = photoncal.calibrate(frames)
        alarms += any(finding.code == "skewed_noise" for finding in result.findings)
        if result.reliable:
            misses["summed_gain"].append(abs(result.summed_gain - summed) / result.summed_gain_error)
        if result.excess_noise is not None:
            misses["excess_noise"].append(abs(result.excess_noise - excess) / result.excess_noise_error)
    print_table(
        f"{RECORDINGS} raw recordings, of which {alarms} were called skewed",
        ["", "Given", "Within two standard errors"],
        [(name, str(len(each)), f"{np.mean(np.less(each, 2)):.0%}") for name, each in misses.items()],
    )


def despeckled(image, sigmas):
    around = (9 * ndimage.uniform_filter(image, 3) - image) / 8
    return np.where(image - around > sigmas * np.sqrt(2 * np.maximum(around - 92, 2)), around, image)


def processing(rng):
    histories = {
        "Maximum of 10": lambda frames: frames.max(0),
        "Maximum of 3": lambda frames: frames[:3].max(0),
        "Maximum of 2": lambda frames: frames[:2].max(0),
        "Minimum of 5": lambda frames: frames[:5].min(0),
        "Median of 5": lambda frames: np.median(frames[:5], axis=0),
        "Despeckled at 2.5 sigma": lambda frames: despeckled(frames[0], 2.5),
        "Despeckled at 3 sigma": lambda frames: despeckled(frames[0], 3),
        "Sharpened, radius 3": lambda frames: 1.6 * frames[0] - 0.6 * ndimage.gaussian_filter(frames[0], 3),
        "Gamma 0.9": lambda frames: np.maximum(frames[0] - 80, 0) ** 0.9,
    }
    peaks = (20, 200, 2000)
    refused = np.zeros((len(histories), len(peaks)), int)
    for column, peak in enumerate(peaks):
        for _ in range(RUNS):
            frames = expose(np.array([peak * sample("cells")] * 10), rng)
            refused[:, column] += [
                not photoncal.calibrate(each(frames)).reliable for each in histories.values()
            ]
    rows = [(name, *map(str, counts)) for name, counts in zip(histories, refused, strict=True)]
    print_table(f"Refused, of {RUNS} single images, by photons at the peak", ["", *map(str, peaks)], rows)


def speed(rng):
    frame = np.rint(expose(1000 * sample("cells", 2048), rng)).astype("u2")
    result, out = photoncal.calibrate(frame, offset=100), np.empty(frame.shape, "f4")
    values, pairs = result.anscombe(frame), []
    for name, data in [("anscombe", frame), ("inverse_anscombe", values)]:
        runs = {
            each: functools.partial(getattr(result, each), data, out=out) for each in (name, "to_photons")
        }
        pairs.append((name, ratio(*side_by_side(runs, rounds=15).values())))
    print_table("At 2048²", ["", "Times as long as to_photons on the same pixels"], pairs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    sections = {section.__name__: section for section in (coverage, processing, speed)}
    for name in sys.argv[1:] or sections:
        sections[name](np.random.default_rng(0))
