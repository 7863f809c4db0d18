"""Repeat the simulation study of arXiv:1611.05654 with ``method="paper"``, and draw its plots.

python benchmarks/paper_study.py --plots docs/images
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import photoncal
from photoncal.simulate import expose, scene
from timing import print_table

SIZE = 512
OFFSET = 100
SCENES = {"star": "Resolution target", "portrait": "Portrait"}
CUTOFFS = {2 / 3: "2/3", 0.5: "0.5", 0.2: "0.2"}  # the first is the optical one
READ_NOISES = (1, 2, 10)  # photons
PEAKS = (10, 100, 1000, 10_000, 100_000)
GAINS = (0.1, 1, 10)


class Outcome(NamedTuple):
    """Errors are relative. In a study, each is an array by scene, read noise, peak, run, gain and cut-off."""

    gain_error: np.ndarray
    stated_gain_error: np.ndarray
    count_error: np.ndarray  # of the brightest pixel's effective photons
    stated_count_error: np.ndarray
    reliable: np.ndarray


def study(runs: int, rng: np.random.Generator) -> Outcome:
    calibrators = [
        photoncal.Calibrator((SIZE, SIZE), float, method="paper", cutoff=cutoff) for cutoff in CUTOFFS
    ]
    samples = [scene(name, SIZE) for name in SCENES]
    rows = []
    for sample, read_noise, peak, _ in itertools.product(samples, READ_NOISES, PEAKS, range(runs)):
        # The gain only scales the data, so one draw of the noise serves for all three.
        photons = expose(peak * sample, rng, gain=1, offset=0, read_noise=read_noise)
        for gain in GAINS:
            image = gain * photons + OFFSET
            rows += [judge(c.calibrate(image), gain, read_noise, peak) for c in calibrators]
    shape = len(SCENES), len(READ_NOISES), len(PEAKS), runs, len(GAINS), len(CUTOFFS)
    return Outcome(*(column.reshape(shape) for column in np.transpose(rows)))


def judge(result: photoncal.Calibration, gain: float, read_noise: float, peak: float) -> tuple[float, ...]:
    brightest, truth = gain * peak + OFFSET, peak + read_noise**2
    count = (brightest - result.zero_noise_offset) / result.gain
    stated = result.photon_error(brightest) if result.gain > 0 else np.inf
    return (
        result.gain / gain - 1,
        result.gain_error / gain,
        count / truth - 1,
        stated / truth,
        result.reliable,
    )


def percent(share: float) -> str:
    return f"{100 * share:,.{1 if share < 0.1 else 0}f}%"


def error_rows(outcome: Outcome) -> Iterator[list[str]]:
    bias, spread = np.abs(outcome.gain_error.mean(3)), outcome.gain_error.std(3, ddof=1)
    for (k, cutoff), (s, name) in itertools.product(enumerate(CUTOFFS.values()), enumerate(SCENES.values())):
        worst = (map(percent, values[s, ..., k].max((0, 2))) for values in (bias, spread))
        yield [cutoff, name, *map("{} ± {}".format, *worst)]


def verdict_rows(outcome: Outcome) -> Iterator[list[str]]:
    error, reliable = np.abs(outcome.gain_error), outcome.reliable > 0
    wrong = error > np.maximum(0.05, 3 * outcome.stated_gain_error)
    shares = [error <= 2 * outcome.stated_gain_error, reliable, reliable & wrong]
    for k, cutoff in enumerate(CUTOFFS.values()):
        yield [cutoff, *(percent(share[..., k].mean()) for share in shares)]


def panels(y_label: str) -> tuple[Figure, np.ndarray]:
    figure = Figure((8.5, 3.6), layout="constrained")
    row = figure.subplots(1, len(SCENES), sharey=True)
    for axes, title in zip(row, SCENES.values(), strict=True):
        axes.set(title=title, xscale="log", xlabel="Photons in the brightest pixel")
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    row[0].set_ylabel(y_label)
    return figure, row


def draw_gain_error(outcome: Outcome) -> Figure:
    figure, row = panels("Gain error in %: mean and spread")
    for axes, errors in zip(row, 100 * outcome.gain_error[..., GAINS.index(1), 0], strict=True):
        for i, (read_noise, error) in enumerate(zip(READ_NOISES, errors, strict=True)):
            peaks, label = np.multiply(PEAKS, 1.18 ** (i - 1)), f"Read noise {read_noise}"
            axes.errorbar(peaks, error.mean(1), error.std(1, ddof=1), fmt="o", ms=4, capsize=3, label=label)
        axes.set_yscale("symlog", linthresh=2)
        axes.set_yticks([-100, -10, -2, -1, 0, 1, 2, 10, 100])
        axes.yaxis.set_major_formatter("{x:g}")
    row[0].legend(frameon=False)
    return figure


def draw_count_error(outcome: Outcome) -> Figure:
    figure, row = panels("Error of that pixel's count in %")
    found, stated = (100 * np.abs(values[..., GAINS.index(1), 0]) for values in outcome[2:4])
    for s, axes in enumerate(row):
        for i, read_noise in enumerate(READ_NOISES):
            # 68% of a normal distribution lies within one standard error; unlike an RMS, this has a limit.
            error = np.quantile(found[s, i], 0.683, axis=1)
            axes.loglog(PEAKS, error, f"C{i}o", ms=4, label=f"Read noise {read_noise}")
            axes.loglog(PEAKS, np.median(stated[s, i], axis=1), f"C{i}-", lw=1)
        axes.plot([], [], "k-", lw=1, label="Stated by photon_error")
        axes.yaxis.set_major_formatter("{x:g}")
    row[0].legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=100, help="images for each point of the grid")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plots", type=Path, default=Path("build"), help="folder for the two plots")
    arguments = parser.parse_args()
    outcome = study(arguments.runs, np.random.default_rng(arguments.seed))
    print_table(
        "Size of the mean gain error ± its spread, by peak count: the worst of all read noises and gains",
        ["`cutoff`", "Scene", *(f"{peak:,}" for peak in PEAKS)],
        error_rows(outcome),
    )
    print_table(
        "Share of all results",
        ["`cutoff`", "Within two standard errors", "`reliable`", "`reliable`, yet off by 5% and 3 errors"],
        verdict_rows(outcome),
    )
    arguments.plots.mkdir(parents=True, exist_ok=True)
    for name, draw in [("paper-gain-error", draw_gain_error), ("paper-count-error", draw_count_error)]:
        draw(outcome).savefig(arguments.plots / f"{name}.png", dpi=110)
    print(f"\nThe plots are in {arguments.plots}.")


if __name__ == "__main__":
    main()
