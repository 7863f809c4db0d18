"""What each tuned constant of the default method's fit does: it is halved and nearly doubled, one at a time.

python benchmarks/constants.py [NAME ...]

A field of a record is named like SPECTRUM.cell_sd. For candidates, the probabilities of the causes are
scaled. Real detectors are included if corpus.py finds them.
"""

import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage, signal

import corpus
import photoncal
import sweep
from photoncal._base.options import check_options
from photoncal._core import Candidate
from photoncal._methods import factory
from photoncal._methods.auto import constants
from photoncal._methods.auto.geometry import fine_geometry, geometry_for
from photoncal.simulate import expose, scene
from timing import print_table

GAIN = 2.0
REPEATS = 8
SWEEP_RUNS = 1000
RNG = np.random.default_rng(0)


def amplified(photons: np.ndarray, leak: float) -> np.ndarray:
    kernel = np.array([leak, 1, 0]) / np.hypot(1, leak)
    return GAIN * (photons + ndimage.correlate1d(RNG.poisson(photons) - photons, kernel))


def jittered(photons: np.ndarray) -> np.ndarray:
    return np.maximum(photons + RNG.normal(0, 0.3, (len(photons), 1)) * np.gradient(photons, axis=1), 0)


def patterned(photons: np.ndarray, size: float) -> np.ndarray:
    return expose(photons * RNG.normal(1, size, photons.shape), RNG)


# Each takes a scene whose brightest pixel is one, and has a gain of `GAIN` or is not raw.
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
    lambda s: signal.lfilter([1.4], [1, -0.4], expose(100 * s, RNG)),
    lambda s: np.tanh((expose(1000 * s, RNG) / 1500).clip(0) ** 6) ** (1 / 6) * 1500,
    lambda s: np.rint(expose(1000 * s, RNG) / 40) * 40,
    lambda s: expose(1000 * s, RNG) ** 1.5,
    lambda s: expose(60 * s, RNG) + RNG.normal(0, 6, len(s)),
    lambda s: np.maximum(expose(20 * s, RNG, offset=0), 0),
    lambda s: expose(2000 * s + 20_000, RNG),
    lambda s: RNG.gamma(3 * RNG.poisson(0.5 * s) + 1e-9, GAIN / 4),
    lambda s: (lambda n: GAIN * n / (1 + n / 2500))(RNG.poisson(500 * s)),
]


def faulty_frames() -> Iterator[np.ndarray]:
    samples = itertools.product(("star", "portrait", "filaments", "cells"), (2 / 3, 1.0))
    for name, cutoff in samples:
        sample = scene(name, cutoff=cutoff, seed=1)
        yield from (record(sample) for record in FAULTY for _ in range(REPEATS))


def places() -> dict[str, tuple[Any, str]]:
    """Each constant's owner and its name there."""
    found = {}
    for name, value in vars(constants).items():
        if isinstance(value, tuple) and isinstance(value[0], str):  # names of the budget's parts
            continue
        if name.isupper() and isinstance(value, int | float | tuple):
            found[name] = constants, name
        elif name.isupper():
            found |= {f"{name}.{field}": (value, field) for field in dir(value) if field[0] != "_"}
    return found


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, Candidate):
        return Candidate(value.probability * (factor if value.sd else 1), value.mean, value.sd)
    if isinstance(value, tuple | list):
        return type(value)(scaled(each, factor) for each in value)
    return type(value)(value * factor)


def set_constant(place: tuple[Any, str], value: Any) -> None:
    setattr(*place, value)
    geometry_for.cache_clear()
    fine_geometry.cache_clear()
    factory._cached.cache_clear()


def main(chosen: dict[str, tuple[Any, str]]) -> None:
    def method() -> Any:
        return factory.cached_method((512, 512), check_options())

    sound = [sweep.record(np.random.default_rng([0, run])) for run in range(SWEEP_RUNS)]
    faulty = list(map(method().summarise, faulty_frames()))
    trials = [each for name in corpus.FOLDERS * corpus.is_at_hand() for each in corpus.read_trials(name)]

    def figures() -> list[str]:
        own = sweep.score((sweep.calibrate(each.frames), each.gain) for each in sound)
        other = sweep.score((result, GAIN) for result in map(method().fit, faulty))
        row = [f"{own.reliable:.1%}", f"{own.covered:.1%}", str(own.wrong), f"{own.rms:.2%}"]
        row += [f"{other.reliable:.1%}", str(other.wrong)]
        if not trials:
            return [*row, ""]
        real = corpus.tally(trials)
        return [*row, f"{real.usable}, {real.wrong + real.processed - real.processed_refused}"]

    def rows() -> Iterator[list[str]]:
        yield ["as they are", *figures()]
        for name, place in chosen.items():
            # A copy, since a record's field changes with the record.
            value = scaled(getattr(*place), 1)
            # A probability of a half cannot be doubled.
            for factor in (0.5, 1.9):
                set_constant(place, scaled(value, factor))
                yield [f"{name} × {factor}", *figures()]
            set_constant(place, value)

    header = [
        "Sweep: reliable",
        "Within 2 errors",
        "Wrong",
        "RMS",
        "Faulty: reliable",
        "Wrong",
        "Real: usable, wrong",
    ]
    print_table("Constants", ["Constant", *header], rows())


if __name__ == "__main__":
    known = places()
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no such constant: {', '.join(unknown)}")
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    main({name: known[name] for name in sys.argv[1:]} or known)
