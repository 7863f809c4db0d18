"""Band-limited scenes and a detector with a known answer.

>>> import numpy as np
>>> from photoncal.simulate import expose, scene
>>> frame = expose(1000 * scene("cells", 256), np.random.default_rng(0), gain=2.0)
>>> frame.shape
(256, 256)
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photoncal._base.options import check_count

__all__ = ["expose", "scene"]

_Image = NDArray[np.float64]
_Shape = tuple[int, int]

# Drawn beyond every edge and cropped after blurring, so that a scene, like a real image, is not periodic.
_MARGIN = 64


def scene(name: str, size: int | tuple[int, int] = 512, *, cutoff: float = 2 / 3, seed: int = 0) -> _Image:
    """A sample as an ideal microscope images it, without noise.

    Parameters
    ----------
    name : str
        ``"star"`` (a resolution target), ``"portrait"``, ``"spots"``, ``"filaments"`` or ``"cells"``.
    size : int or (int, int)
        The side, or (height, width), in pixels.
    cutoff : float
        The optical cut-off as a fraction of Nyquist. Above 1 the scene is undersampled and aliases.
    seed : int
        Selects one of many scenes of this kind. The star is always the same.

    Returns
    -------
    ndarray
        Intensities from 0 to a maximum of 1.
    """
    if name not in _SAMPLES:
        raise ValueError(f"name must be one of {', '.join(_SAMPLES)}, not {name!r}")
    sides = size if isinstance(size, tuple | list) else (size, size)
    if len(sides) != 2:
        raise ValueError(f"size must be a whole number or (height, width), not {size!r}")
    if not 0 < cutoff < math.inf:
        raise ValueError(f"cutoff is a fraction of Nyquist above 0, not {cutoff!r}")
    height, width = (check_count("size", side) + 2 * _MARGIN for side in sides)
    fine = 1 if cutoff <= 1 else 2
    sample = _SAMPLES[name]((height * fine, width * fine), np.random.default_rng(seed), fine)
    s = np.minimum(2 * _frequencies(sample.shape) * fine / cutoff, 1)
    image = _filtered(sample, np.arccos(s) - s * np.sqrt(1 - s * s))
    image = image.reshape(height, fine, width, fine).mean((1, 3))[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    return np.asarray(np.maximum(image / image.max(), 0))


def expose(
    expected: ArrayLike,
    rng: np.random.Generator,
    *,
    gain: float = 2.0,
    offset: float = 100.0,
    read_noise: ArrayLike = 2.0,
) -> _Image:
    """One noisy frame in ADU, neither rounded nor clipped.

    Parameters
    ----------
    expected : array_like
        The mean photon count of each pixel.
    rng : numpy.random.Generator
        The source of the noise.
    gain : float
        ADU per photon.
    offset : float
        In ADU.
    read_noise : float or array_like
        A standard deviation in photons. A `Calibration` gives it in ADU, as ``gain * read_noise``.
    """
    photons = np.asarray(expected, float)
    noise = rng.poisson(photons) + rng.normal(0, np.asarray(read_noise, float), photons.shape)
    return np.asarray(gain * noise + offset)


def _frequencies(shape: tuple[int, ...]) -> _Image:
    return np.asarray(np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])))


def _filtered(image: _Image, transfer: _Image) -> _Image:
    return np.fft.irfft2(np.fft.rfft2(image) * transfer, image.shape)


def _texture(shape: _Shape, rng: np.random.Generator, grain: float) -> _Image:
    """White noise under a Gaussian blur of `grain` pixels, with unit variance."""
    field = _filtered(rng.normal(size=shape), np.exp(-2 * (np.pi * grain * _frequencies(shape)) ** 2))
    return np.asarray(field / field.std())


def _centred(shape: _Shape) -> tuple[_Image, _Image]:
    """Coordinates in units of the shorter side."""
    y, x = ((np.arange(n) - n / 2) / min(shape) for n in shape)
    return y[:, None], x


def _star(shape: _Shape, rng: np.random.Generator, fine: int) -> _Image:
    y, x = _centred(shape)
    return np.asarray((np.sin(36 * np.arctan2(y, x)) > 0) & (np.hypot(x, y) < 0.36), float)


def _portrait(shape: _Shape, rng: np.random.Generator, fine: int) -> _Image:
    """A shaded head and dark shoulders against a bright wall: smooth greys and a few sharp edges."""
    y, x = _centred(shape)

    def oval(top: float, left: float, height: float, width: float) -> NDArray[np.bool_]:
        return np.asarray(np.hypot((y - top) / height, (x - left) / width) < 1)

    sample = np.broadcast_to(0.75 - 0.3 * np.tanh(y + 0.6 * x), shape)
    parts: list[tuple[NDArray[np.bool_], float | _Image]] = [
        (oval(0.42, 0, 0.27, 0.36), 0.12),
        (oval(-0.1, 0, 0.21, 0.18), 0.06),
        (oval(0.13, 0, 0.08, 0.06), 0.35),
        (oval(-0.04, 0, 0.17, 0.125), 0.55 - 1.5 * np.clip(x, -0.2, 0.2)),
        (oval(-0.07, -0.05, 0.012, 0.025) | oval(-0.07, 0.05, 0.012, 0.025), 0.08),
        (oval(0.055, 0, 0.01, 0.045), 0.2),
    ]
    for region, shade in parts:
        sample = np.where(region, shade, sample)
    return sample * np.exp(0.08 * _texture(shape, rng, 15 * fine) + 0.04 * _texture(shape, rng, fine))


def _spots(shape: _Shape, rng: np.random.Generator, fine: int) -> _Image:
    sample = np.full(shape, 0.002 / fine**2)
    count = sample.size // fine**2 // 1000
    np.add.at(sample, tuple(rng.integers(0, n, count) for n in shape), rng.uniform(0.3, 1, count))
    return sample


def _filaments(shape: _Shape, rng: np.random.Generator, fine: int) -> _Image:
    sample = np.full(shape, 0.02 / fine)
    side = math.isqrt(sample.size)
    sides = np.array(shape)[:, None]
    for _ in range(side // fine // 8):
        angle = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.02, 2 * side))
        path = rng.uniform(0, sides) + 0.5 * np.cumsum([np.sin(angle), np.cos(angle)], axis=1)
        np.add.at(sample, tuple(path.astype(int) % sides), 0.5 * rng.uniform(0.3, 1))
    return sample


def _cells(shape: _Shape, rng: np.random.Generator, fine: int) -> _Image:
    outline, organelles, grain = (_texture(shape, rng, scale * fine) for scale in (30, 12, 1.5))
    return np.asarray(0.02 + (outline > 0.2) * np.exp(0.4 * organelles + 0.3 * grain))


_SAMPLES = {"star": _star, "portrait": _portrait, "spots": _spots, "filaments": _filaments, "cells": _cells}
