"""What each tuned constant of the default method does: it is halved and nearly doubled, and all else is kept.

python benchmarks/priors.py [NAME ...]

For a table, the probabilities of its causes are scaled. Real detectors are included if corpus.py finds them.
"""

import importlib
import itertools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

import corpus
import photoncal
from photoncal._base.options import check_options
from photoncal._methods import factory
from photoncal._methods.auto import cells, priors, shapes, spectrum
from photoncal.simulate import expose, scene
from timing import print_table

GAIN = 2.0
REPEATS = 8
RNG = np.random.default_rng(0)


def amplified(photons: np.ndarray, leak: float) -> np.ndarray:
    kernel = np.array([leak, 1, 0]) / np.hypot(1, leak)
    return GAIN * (photons + ndimage.correlate1d(RNG.poisson(photons) - photons, kernel))


def jittered(photons: np.ndarray) -> np.ndarray:
    return np.maximum(photons + RNG.normal(0, 0.3, (len(photons), 1)) * np.gradient(photons, axis=1), 0)


def patterned(photons: np.ndarray, size: float) -> np.ndarray:
    return expose(photons * RNG.normal(1, size, photons.shape), RNG)


# Each takes a scene whose brightest pixel is one, and has a gain of `GAIN` or is not raw.
SOUND = [lambda s, peak=peak: expose(peak * s, RNG) for peak in (100, 1000, 10_000)]
FAULTY = [
    lambda s: amplified(60 * s + 0.3, 0.06),
    lambda s: amplified(jittered(60 * s + 0.3), 0.06),
    lambda s: amplified(100 * s + 2, -0.15),
    lambda s: ndimage.gaussian_filter(expose(1000 * s, RNG), 0.36),
    lambda s: patterned(25 * s + 5, 0.05),
    lambda s: patterned(20_000 * s, 0.007),
    lambda s: patterned(3000 * s + 5600, 0.004),
    lambda s: np.maximum(expose(20 * s, RNG, offset=1, read_noise=0.5), 0),
    lambda s: amplified(1000 * s, 0.5),
    lambda s: expose(1000 * s, RNG) ** 1.5,
    lambda s: expose(60 * s, RNG) + RNG.normal(0, 6, len(s)),
    lambda s: np.maximum(expose(20 * s, RNG, offset=0), 0),
    lambda s: expose(2000 * s + 20_000, RNG),
    lambda s: RNG.gamma(3 * RNG.poisson(0.5 * s) + 1e-9, GAIN / 4),
    lambda s: (lambda n: GAIN * n / (1 + n / 2500))(RNG.poisson(500 * s)),
]


def new_method() -> Any:
    return factory.make_method((512, 512), check_options())


def summaries(recordings: list[Callable[[np.ndarray], np.ndarray]], method: Any) -> list[Any]:
    samples = itertools.product(("star", "portrait", "filaments", "cells"), (2 / 3, 1.0))
    scenes = [scene(name, cutoff=cutoff, seed=1) for name, cutoff in samples]
    return [method.summarise(record(s)) for s in scenes for record in recordings for _ in range(REPEATS)]


def outcomes(each: list[Any]) -> tuple[np.ndarray, ...]:
    """Relative errors, stated relative errors and verdicts."""
    results = map(new_method().fit, each)
    return tuple(np.array([(r.gain / GAIN - 1, r.gain_error / GAIN, r.reliable) for r in results]).T)


def scaled(value: Any, factor: float) -> Any:
    if not isinstance(value, tuple):
        return value * factor
    if not isinstance(value[0], tuple):
        return (value[0] * factor, *value[1:])
    return tuple((row[0] * (factor if any(row[1:]) else 1), *row[1:]) for row in value)


def set_prior(name: str, value: Any) -> None:
    setattr(priors, name, value)
    for module in (shapes, spectrum):  # these build tables from the priors
        importlib.reload(module)
    cells.geometry.cache_clear()
    factory._cached.cache_clear()


def main(names: list[str]) -> None:
    method = new_method()
    sound, faulty = summaries(SOUND, method), summaries(FAULTY, method)
    trials = list(corpus.read_trials()) if (corpus.DATA / "corpus").is_dir() else []

    flats = expose(np.full((2, 256, 256), 1e4), RNG)
    one_dark = expose(np.zeros((256, 256)), RNG)

    def figures() -> list[str]:
        miss, stated, reliable = outcomes(sound)
        row = [
            f"{np.median(abs(miss)):.2%}",
            f"{np.mean(abs(miss) < 2 * stated):.1%}",
            f"{1 - reliable.mean():.1%}",
        ]
        miss, stated, reliable = outcomes(faulty)
        wrong = np.mean(reliable * (abs(miss) > np.maximum(0.05, 3 * stated)))
        row += [f"{wrong:.1%}", f"{1 - reliable.mean():.1%}", f"{np.exp(np.log(stated).mean()):.3%}"]
        row.append(f"{photoncal.calibrate(flats, dark=one_dark).gain_error / GAIN:.2%}")
        real = corpus.tally(trials) if trials else None
        return [
            *row,
            f"{real.wrong + real.processed - real.processed_refused}, {real.usable}" if real else "",
        ]

    rows = [["as they are", *figures()]]
    for name in names:
        value = getattr(priors, name)
        # A probability of a half cannot be doubled.
        for factor in (0.5, 1.9):
            set_prior(name, scaled(value, factor))
            rows.append([f"{name} × {factor}", *figures()])
        set_prior(name, value)
    header = [
        "Sound: median miss",
        "Within 2 errors",
        "Refused",
        "Faulty: wrong",
        "Refused",
        "Typical error",
        "Flats and one dark: error",
        "Real: wrong, usable",
    ]
    print_table("Priors", ["Constant", *header], rows)


if __name__ == "__main__":
    known = [name for name in vars(priors) if name.isupper()]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no such constant: {', '.join(unknown)}")
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    main(sys.argv[1:] or known)
