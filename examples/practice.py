"""Writes the simulated files that the manual's tutorials use.

python examples/practice.py FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np
import tifffile

from photoncal.simulate import expose, scene

rng = np.random.default_rng(0)


def write(path: Path, frames: np.ndarray) -> None:
    tifffile.imwrite(path, np.rint(frames).astype("uint16"), imagej=True, metadata={"axes": "TYX"})


def round_cells(side: int, cells: list[tuple[int, int, int]]) -> tuple[np.ndarray, np.ndarray]:
    """From (y, x, radius): an image of each that sums to one, and labels that enclose them."""
    y, x = np.mgrid[:side, :side]
    distances = np.array([np.hypot(y - a, x - b) / radius for a, b, radius in cells])
    images = np.exp(-(distances**4)) * (1 + scene("cells", side, cutoff=0.4))
    labels = np.where(distances.min(axis=0) < 1.6, distances.argmin(axis=0) + 1, 0)
    return images / images.sum(axis=(1, 2), keepdims=True), labels.astype("uint8")


def cells(folder: Path) -> None:
    """Three cells of 0.2, 1 and 3 million photons, on a camera with a gain of 2 and an offset of 100."""
    images, labels = round_cells(256, [(60, 70, 22), (120, 185, 28), (190, 80, 26)])
    light = 20 + np.tensordot([2e5, 1e6, 3e6], images, 1)
    write(folder / "cells.tif", expose(np.stack(10 * [light]), rng))
    tifffile.imwrite(folder / "labels.tif", labels)


def localisation(folder: Path) -> None:
    """An sCMOS camera with a mean gain of 2, whose pixels differ."""
    shape, axis = (96, 96), np.arange(96)
    offset = rng.normal(100, 1.5, shape) + rng.normal(0, 1, 96)
    noise = 1.2 * rng.lognormal(0, 0.2, shape) * np.where(rng.random(shape) < 0.02, 4, 1)
    gain = rng.normal(2, 0.06, shape)
    blinks = []
    for _ in range(500):
        y, x = np.exp(-((axis - rng.uniform(0, 96, (2, 8, 1))) ** 2) / 3.4)
        blinks.append(10 + axis / 2 + (y.T * rng.exponential(200, 8)) @ x)
    lights = {"blinking": blinks, "dark": np.zeros((1000, *shape)), "flat": np.full((200, *shape), 1000)}
    for name, light in lights.items():
        write(folder / f"{name}.tif", gain * expose(light, rng, gain=1, offset=0, read_noise=noise) + offset)


def two_photon(folder: Path) -> None:
    """Three neurons that fire. The photomultiplier has F² = 1.25, and is turned up at frame 120."""
    images, labels = round_cells(128, [(35, 40, 11), (50, 95, 13), (95, 55, 12)])
    spikes = rng.random((3, 200)) < 0.03
    calcium = np.array([np.convolve(each, np.exp(-np.arange(40) / 8))[:200] for each in spikes])
    photons = rng.poisson(2 + np.tensordot(10_000 * (1 + calcium.T), images, 1))
    pulses = rng.gamma(4 * photons, np.where(np.arange(200) < 120, 10, 15)[:, None, None])
    write(folder / "neurons.tif", pulses + rng.normal(200, 8, pulses.shape))
    tifffile.imwrite(folder / "neuron_labels.tif", labels)


def facility(folder: Path) -> None:
    """Half a year of Micro-Manager's files from two cameras. The first loses gain, and gets noisier."""
    samples = [1000 * scene("cells", 256, seed=seed) for seed in range(4)]
    for month, camera, field in np.ndindex(6, 2, 2):
        gain, noise = [(2 - 0.032 * month, 2 + 0.4 * month), (4.0, 1.5)][camera]
        name = ["Left", "Right"][camera]
        tags = {"Camera": name, "BitDepth": 16, f"{name}-Gain": "High"}
        tags["ReceivedTime"] = f"2026-{month + 1:02}-{10 + field} 09:30:00"
        path = folder / "facility" / f"2026-{month + 1:02}" / f"{name.lower()}{field}.tif"
        path.parent.mkdir(parents=True, exist_ok=True)
        light = np.stack(4 * [samples[(month + field) % 4]])
        with tifffile.TiffWriter(path) as file:
            for frame in np.rint(expose(light, rng, gain=gain, read_noise=noise)).astype("uint16"):
                file.write(frame, metadata=None, extratags=[(51123, "s", 0, json.dumps(tags), False)])


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Give the name of a new folder: python examples/practice.py practice")
    Path(sys.argv[1]).mkdir(parents=True)
    for make in (cells, localisation, two_photon, facility):
        make(Path(sys.argv[1]))
