"""Simulated time-lapses."""

import functools

import numpy as np

from photoncal.simulate import scene


@functools.cache
def sample(name="cells", size=128, seed=1, cutoff=2 / 3):
    return scene(name, size, seed=seed, cutoff=cutoff).astype("f4")


def shoot(photons, rng, gain=2.0, offset=100.0):
    """Normal noise with a Poisson count's variance and skew, which is drawn several times as fast."""
    z = rng.standard_normal(photons.shape, "f4")
    variance = photons + 4
    signal = photons + np.sqrt(variance) * z + photons / variance * (z * z - 1) / 6
    return np.rint(gain * signal + offset).astype("u2")


def movie(count, *, size=128, gain=2.0, offset=100.0, light=800.0, seed=0, image=None):
    """`gain`, `offset` and `light` are numbers, or have a value for each frame."""
    rng = np.random.default_rng(seed)
    image = sample(size=size) if image is None else image
    for g, o, level in zip(*(np.broadcast_to(x, count).tolist() for x in (gain, offset, light)), strict=True):
        yield shoot(level * image, rng, g, o)


def stack(count, **options):
    return np.stack(list(movie(count, **options)))


def step(count, at, before, after):
    return np.where(np.arange(count) < at, before, after)


def shorten_blocks(monkeypatch):
    """Blocks of 8 frames, read one at a time, so that a short movie has many. For this process only."""
    for module in ("_running.pool", "_running.tracker", "_series.analyser"):
        monkeypatch.setattr(f"photoncal.{module}.BLOCK_FRAMES", 8)
    monkeypatch.setattr("photoncal._running.batches.BATCH_BYTES", 1)


def assert_same(found, expected):
    """Two series agree exactly, whatever their source is called."""
    assert list(found.channels) == list(expected.channels)
    for one, other in zip(found.channels.values(), expected.channels.values(), strict=True):
        assert one.to_dict() | {"file": ""} == other.to_dict() | {"file": ""}
    for name in expected.rows.dtype.names[1:]:
        np.testing.assert_array_equal(found.rows[name], expected.rows[name], err_msg=name)
