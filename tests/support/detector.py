"""A camera whose pixels differ, and files whose headers name a detector."""

import json

import numpy as np
import tifffile

from support.series import sample


class Sensor:
    """Each pixel has its own offset, read noise and gain, and one in fifty is noisy."""

    def __init__(self, seed=0, shape=(48, 64), level=100):
        self.rng = rng = np.random.default_rng(seed)
        self.offset = level + rng.normal(0, 1.5, shape) + rng.normal(0, 1, shape[1])
        self.noisy = rng.random(shape) < 0.02
        self.noise = 2.4 * np.exp(rng.normal(0, 0.2, shape)) * np.where(self.noisy, 4, 1)
        self.gain = 2 * rng.normal(1, 0.03, shape)
        self.variance = self.noise**2 + 1 / 12

    def record(self, light, frames):
        shape = (frames, *self.gain.shape)
        values = (
            self.gain * self.rng.poisson(light, shape)
            + self.offset
            + self.noise * self.rng.normal(size=shape)
        )
        return np.rint(values).clip(0, 65535).astype("u2")

    def blinking(self, frames):
        """Molecules on a background that bleaches."""
        lights, (rows, columns) = [], map(np.arange, self.gain.shape)
        for t in range(frames):
            y, x = self.rng.uniform(0, self.gain.shape, (self.rng.poisson(3), 2)).T[..., None]
            spots = np.exp(-((rows - y) ** 2) / 2.9).T * self.rng.exponential(170, len(y))
            lights.append(15 * (0.5 + np.exp(-t / 500)) + spots @ np.exp(-((columns - x) ** 2) / 2.9))
        return self.record(np.array(lights), frames)


def shot(light, rng, frames=1, gain=2.0, offset=100, read_noise=2):
    shape = (frames, *np.shape(light))
    return np.rint(gain * rng.normal(rng.poisson(light, shape), read_noise) + offset).astype("u2")


def cells(seed=0, size=256, cutoff=0.6):
    return 1000 * sample("cells", size, seed % 3, cutoff)


def write_micromanager(path, frames, mode="1-Full well", *, camera="Cam", **more):
    tags = {"Camera": camera, "BitDepth": 16, "Binning": 1, f"{camera}-Gain": mode} | more
    with tifffile.TiffWriter(path) as file:
        for frame in frames:
            file.write(frame, metadata=None, extratags=[(51123, "s", 0, json.dumps(tags), False)])
