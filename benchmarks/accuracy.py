"""Precision and honesty of both methods on simulated images, and their results on real ones.

python benchmarks/accuracy.py [precision] [honesty] [real] [--seed 0]
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

import photoncal
from corpus import DATA
from photoncal.simulate import expose, scene
from timing import print_table

GAIN = 2.0
READ_NOISE = 2.0  # photons
SCENES = ("star", "portrait", "spots", "filaments", "cells")
METHODS = ("auto", "paper")
REFERENCES = {
    "photon_counting": "1",
    "scmos_dim": "2.39 ± 0.15",
    "scmos_bright": "about 2.3",
    "confocal_gaasp_1": "2.64",
    "confocal_gaasp_2": "2.64",
    "emccd": "13.7 ± 0.8",
    "two_photon": "664 ± 40",
    "saturated_flat": "10.66 ± 0.6",
    "deconvolved": "none",
    "undersampled": "none",
}


def calibrate_each(photons: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Relative error, relative standard error and verdict, each as (method, image)."""
    images = (expose(photons, rng, gain=GAIN, read_noise=READ_NOISE) for _ in range(count))
    results = [[photoncal.calibrate(image, method=method) for method in METHODS] for image in images]
    return np.array(
        [[(r.gain / GAIN - 1, r.gain_error / GAIN, r.reliable) for r in pair] for pair in results]
    ).T


def bound(photons: np.ndarray) -> float:
    """The least relative error that is possible if the noise-free image is known and the offset is not."""
    design = np.c_[photons.ravel(), np.ones(photons.size)] / (photons.reshape(-1, 1) + READ_NOISE**2)
    return float(np.sqrt(2 * np.linalg.inv(design.T @ design)[0, 0]))


def precision(rng: np.random.Generator) -> None:
    peaks = (100, 1000, 100_000)
    rows, multiples = [], []
    for name in SCENES:
        sample, cells = scene(name, seed=rng.integers(99)), []
        for peak in peaks:
            errors = np.sqrt((calibrate_each(peak * sample, 40, rng)[0] ** 2).mean(1))
            multiples.append(errors / bound(peak * sample))
            cells.append("{:.1%} ({:.1%})".format(*errors))
        rows.append((name, *cells))
    print_table("RMS gain error: default (published)", ["Scene", *(f"{peak:,}" for peak in peaks)], rows)
    means, worst = np.exp(np.log(multiples).mean(0)), np.max(multiples, 0)
    print_table(
        "Multiples of the bound",
        ["Method", "Geometric mean", "Worst"],
        zip(METHODS, means, worst, strict=True),
    )


def honesty(rng: np.random.Generator) -> None:
    every, easy = [], []
    for cutoff, name in itertools.product((2 / 3, 1.0, 1.2, 1.6), SCENES):
        sample = scene(name, cutoff=cutoff, seed=rng.integers(99))
        for peak in (10, 100, 1e3, 1e4):
            every.append(calibrate_each(peak * sample, 10, rng))
            if cutoff <= 1 and name != "spots" and peak >= 100:
                easy.append(every[-1])
    error, stated, reliable = np.concatenate(every, axis=2)
    wrong = (reliable * (abs(error) > np.maximum(0.05, 3 * stated))).sum(1)
    error, stated, reliable = np.concatenate(easy, axis=2)
    columns = zip(METHODS, wrong, reliable.mean(1), (abs(error) <= 2 * stated).mean(1), strict=True)
    print_table(
        "Verdicts and standard errors",
        ["Method", "Wrong yet reliable", "Easy and reliable", "Easy and within two standard errors"],
        [(m, f"{w:.0f} of {10 * len(every)}", f"{r:.1%}", f"{c:.1%}") for m, w, r, c in columns],
    )


def real(rng: np.random.Generator) -> None:
    if not DATA.is_dir():
        print(f"\nNo real images in {DATA}; set PHOTONCAL_TEST_DATA.")
        return
    header = [
        "Images",
        "Reference",
        "Published, one frame",
        "Default, one frame",
        "Its findings",
        "Default, all frames",
    ]
    print_table("Real detectors", header, real_rows(DATA))


def real_rows(folder: Path) -> Iterator[list[str]]:
    def show(result: photoncal.Calibration) -> str:
        return f"{result.gain:.3g} ± {float(f'{result.gain_error:.2g}'):g}" + (
            "" if result.reliable else " ✗"
        )

    for name, reference in REFERENCES.items():
        data = tifffile.imread(folder / f"{name}.tif")
        frames = data.reshape(-1, *data.shape[-2:])
        auto, paper = (
            sorted((photoncal.calibrate(f, method=m) for f in frames), key=lambda r: r.gain)[len(frames) // 2]
            for m in METHODS
        )
        codes = ", ".join(f"`{code}`" for code in dict.fromkeys(finding.code for finding in auto.findings))
        pooled = show(photoncal.calibrate(frames)) if len(frames) > 1 else ""
        yield [f"`{name}`", reference, show(paper), show(auto), codes, pooled]


if __name__ == "__main__":
    sections = {section.__name__: section for section in (precision, honesty, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    warnings.simplefilter("ignore", photoncal.CalibrationWarning)
    for name in arguments.sections or sections:
        sections[name](np.random.default_rng(arguments.seed))
