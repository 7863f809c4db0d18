"""`calibrate_pooled` on random collections of small images: faultless ones, and ones with odd images.

python benchmarks/pooling.py [SEED [RUNS]]

Each collection has 3 to 40 crops of 64 to 160 pixels from one random detector, of different samples.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np

import photoncal
from sweep import CUTOFFS, DETECTORS, SCENES, SIDE, brightness, detect, sample, score, spread
from timing import print_table

KINDS = ("Images", "Images and stacks", "Flats", "One of another gain", "One smoothed", "Two settings")


def collection(kind: str, rng: np.random.Generator) -> tuple[list[np.ndarray], float]:
    """The images, of which the first is any odd one, and the gain of most."""
    detector, count = str(rng.choice(DETECTORS)), int(spread(rng, 3, 41))
    peak, cutoffs = brightness(detector, rng), rng.choice(CUTOFFS, 2)
    lights = []
    for _ in range(count):
        (height, width), (y, x) = rng.integers(64, 161, 2), rng.integers(0, SIDE - 160, 2)
        light = sample(rng.choice(SCENES), rng.choice(cutoffs))[y : y + height, x : x + width]
        light = (
            np.full_like(light, spread(rng, 0.01, 1)) if kind == "Flats" else light + spread(rng, 0.002, 0.5)
        )
        frames = rng.choice([1, 1, 2, 5]) if kind in ("Images and stacks", "Flats") else 1
        lights.append(rng.poisson(light * peak * rng.uniform(0.5, 1), (frames, height, width)))
    pixels, gain, _ = detect(np.concatenate([each.ravel() for each in lights]), detector, rng)
    parts = np.split(pixels, np.cumsum([each.size for each in lights])[:-1])
    images = [part.reshape(each.shape) for part, each in zip(parts, lights, strict=True)]
    odd = count // 2 if kind == "Two settings" else int(kind == "One of another gain")
    factor, floor = rng.choice([0.5, 0.75, 1.25, 2]), float(pixels.min())
    images[:odd] = [np.rint((each - floor) * factor + floor) for each in images[:odd]]
    if kind == "One smoothed":
        images[0] = (images[0][:, 1:, 1:] + images[0][:, :-1, 1:] + images[0][:, 1:, :-1]) / 3
    return images, gain


def main(seed: int = 0, runs: int = 500) -> None:
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    rows = []
    for number, kind in enumerate(KINDS):
        results, counts = [], defaultdict(int)
        for run in range(runs):
            images, gain = collection(kind, np.random.default_rng([seed, number, run]))
            result = photoncal.calibrate_pooled(images)
            results.append((result, gain))
            said = " ".join(
                f.message for f in result.findings if f.code.startswith(("images_", "detectors_"))
            )
            counts["any"] += bool(said)
            counts["first"] += "images[0]" in said
            if score(results[-1:]).wrong:
                print(f"{kind}, run {run}: {result.gain:.4g} ± {result.gain_error:.2g} for {gain:.4g}")
        s = score(results)
        shares = (s.reliable, s.covered, s.rms, counts["any"] / runs, counts["first"] / runs)
        rows.append([kind, *(f"{share:.1%}" for share in shares), s.wrong])
    header = ["Collection", "Reliable", "Within 2 errors", "RMS error", "Any named", "First named", "Wrong"]
    print_table(f"Seed {seed}, {runs} of each", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]))
