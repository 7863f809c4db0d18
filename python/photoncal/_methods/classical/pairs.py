"""Photon transfer between frames: one point for each pair of equally bright ones, as in EMVA 1288."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, Floats
from photoncal._core import LineSums
from photoncal._methods.classical.bins import Bins
from photoncal._methods.classical.probe import UNKNOWN, Uncertain, dark_products
from photoncal._methods.classical.stack import StackMoments

# Two frames are a pair if their signals differ by less than this share, plus the read noise.
MAX_MISMATCH = 0.1


class Pairs(NamedTuple):
    """From dark to bright, in ADU, over the probe's pixels."""

    signal: Floats
    mismatch: Floats  # the difference between the two frames' signals
    excess: Floats  # variance above the darks'
    shared: Floats  # (2, pairs): covariance with the next pixel along x and y, above the darks'
    dark_variance: float
    pixels: int

    @property
    def flicker(self) -> float:
        return math.sqrt(self.mismatch @ self.mismatch / 2 / (self.signal @ self.signal))

    def as_bins(self, bins: Bins) -> Bins:
        """One bin for each pair, with one degree of freedom."""
        return replace(
            bins,
            label=np.arange(len(self.signal)),
            count=np.full(len(self.signal), float(self.pixels)),
            signal=self.signal,
            excess=self.excess,
            dark_level=0 * self.signal,
        )

    def correlations(self, influence: Floats) -> list[Uncertain]:
        """Along x and y, as relative errors of the gain. A pair shows nothing of correlation in time."""
        if (gain := float(influence @ self.excess)) <= 0:
            return [UNKNOWN] * 3
        error = float(np.linalg.norm(influence * (self.excess + self.dark_variance))) / gain
        spatial = [
            Uncertain(value / gain, error * math.sqrt(3 / self.pixels)) for value in self.shared @ influence
        ]
        return [*spatial, UNKNOWN]

    def gain_share(self) -> Uncertain:
        """How much of the change in level is gain: 0 if the variance follows it, and 1 if its square."""
        lit = (self.signal > 0) & (self.excess > 0)
        if lit.sum() < 2:
            return UNKNOWN
        level, gain = np.log(self.signal[lit]), np.log(self.excess[lit] / self.signal[lit])
        weight = self.pixels / 2 / (1 + self.dark_variance / self.excess[lit]) ** 2
        line = LineSums.of(level, gain, weight)
        return Uncertain(line.slope, (line.xx + 1e-30) ** -0.5)


def pair_up(bright: StackMoments, dark: StackMoments, bins: Bins, usable: Bools) -> Pairs | None:
    """Over the pixels whose label is `usable`. None if no two frames are alike."""
    sound = usable.take(bins.labels.take(bright.places)).all(axis=0)
    places = bright.places[:, sound]
    if not sound.any():
        return None
    signal = bright.probe.compress(sound, axis=2) - dark.at(places)[0]
    levels = signal.mean(axis=(1, 2))
    if not (chosen := _alike(levels, math.sqrt(bins.dark_variance))):
        return None
    first, second = np.array(chosen).T
    noise = (signal[second] - signal[first]).reshape(len(chosen), -1) / math.sqrt(2)
    # Offset drift and flicker are what the difference has in common with a constant and with the scene.
    scene = signal.mean(axis=0).ravel()
    for shape in (np.ones(len(scene)), scene - scene.mean()):
        noise -= np.outer(noise @ shape / (shape @ shape or 1), shape)
    noise = noise.reshape(len(chosen), *places.shape)
    shared = (noise[:, 1:] * noise[:, :1]).mean(axis=2) - dark_products(dark, bins)[:2].mean(axis=1)
    return Pairs(
        signal=(levels[first] + levels[second]) / 2,
        mismatch=levels[second] - levels[first],
        excess=(noise**2).mean(axis=(1, 2)) - bins.dark_variance,
        shared=shared.T,
        dark_variance=bins.dark_variance,
        # In a small frame, a pixel may also be another's neighbour, and then counts twice.
        pixels=round(places.size**2 / (np.unique(places, return_counts=True)[1] ** 2).sum()),
    )


def _alike(levels: Floats, read_noise: float) -> list[tuple[int, int]]:
    waiting, pairs = levels.argsort().tolist(), []
    while len(waiting) > 1:
        dimmer = waiting.pop(0)
        if levels[waiting[0]] - levels[dimmer] <= MAX_MISMATCH * abs(levels[dimmer]) + read_noise:
            pairs.append((dimmer, waiting.pop(0)))
    return pairs
