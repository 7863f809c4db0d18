"""What photoncal is timed against: three ways to run the published method without it, and two floors.

Each factory prepares masks and plans once and returns ``run(frame)``. The baselines stop at the mean and the
out-of-band variance of the nine tiles and the whole frame. Leaving out the fit favours them.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise, product

import numpy as np
import pyfftw
import scipy.fft

from photoncal import _core

Run = Callable[[np.ndarray], object]

CUTOFF = 0.8
PATCH = 32
# A floor transforms this many complex numbers at a time, so that they never leave the cache.
BATCH = 2**15


def literal_numpy(size: int) -> Run:
    """As the paper words it: the full float64 transform of the mirrored image."""

    def measure(tile: np.ndarray, band: np.ndarray) -> tuple[float, float]:
        mirrored = np.pad(tile.astype(float), [(0, side) for side in tile.shape], mode="symmetric")
        power = np.abs(np.fft.fft2(mirrored)) ** 2 / mirrored.size
        return tile.mean(), power[: tile.shape[0], : tile.shape[1]].ravel() @ band

    return _over_regions(size, measure)


def planned_pyfftw(size: int, threads: int) -> Run:
    """Float32 real transforms of the mirrored image, planned with the effort in PYFFTW_PLANNER_EFFORT."""
    plans = {
        (h, w): pyfftw.builders.rfft2(pyfftw.empty_aligned((2 * h, 2 * w), "f4"), threads=threads)
        for h, w in set(map(_shape, _regions(size)))
    }

    def measure(tile: np.ndarray, band: np.ndarray) -> tuple[float, float]:
        h, w = tile.shape
        plan = plans[h, w]
        mirrored = plan.input_array
        mirrored[:h, :w] = tile
        mirrored[:h, w:] = mirrored[:h, w - 1 :: -1]
        mirrored[h:] = mirrored[h - 1 :: -1]
        plan.execute()
        z = plan.output_array[:h, :w]
        return tile.mean(), np.einsum("i,i", (z.real**2 + z.imag**2).ravel(), band) / mirrored.size

    return _over_regions(size, measure)


def scipy_dct(size: int, threads: int) -> Run:
    """The float32 DCT-II, which equals the transform of the mirrored image."""

    def measure(tile: np.ndarray, band: np.ndarray) -> tuple[float, float]:
        spectrum = scipy.fft.dctn(tile, norm="ortho", workers=threads).ravel()
        spectrum *= spectrum
        return tile.mean(), np.einsum("i,i", spectrum, band)

    run = _over_regions(size, measure)
    return lambda frame: run(frame.astype(np.float32))


def read_once(frame: np.ndarray) -> object:
    """The least that any method must do."""
    return frame.max()


def paper_transforms(size: int) -> Run:
    """FFTW alone, on one thread: every row and column of the tiles and the frame, two to a transform."""
    counts: dict[tuple[int, ...], float] = {}
    for h, w in map(_shape, _regions(size)):
        counts[(w,)] = counts.get((w,), 0) + h / 2
        counts[(h,)] = counts.get((h,), 0) + w / 2
    return _transforms(counts)


def auto_transforms(size: int) -> Run:
    """FFTW alone, on one thread: every patch of the default method, two to a transform."""
    summary = _core.PatchKernel(size, size, None, np.nan, 1, False).summarise(
        np.zeros((size, size), "u2"), None
    )
    return _transforms({(PATCH, PATCH): summary.statuses.size / 2})


def _transforms(counts: dict[tuple[int, ...], float]) -> Run:
    calls = []
    for shape, count in counts.items():
        batches = max(round(count * np.prod(shape) / BATCH), 1)
        arrays = [pyfftw.zeros_aligned((round(count / batches), *shape), "c8") for _ in range(2)]
        calls += [pyfftw.FFTW(*arrays, axes=range(1, len(shape) + 1)).execute] * batches
        arrays[0][:] = 1  # planning overwrote it
    return lambda frame: [call() for call in calls]


def _over_regions(size: int, measure: Callable[[np.ndarray, np.ndarray], tuple[float, float]]) -> Run:
    regions = list(_regions(size))
    bands = {shape: _band(*shape) for shape in set(map(_shape, regions))}
    return lambda frame: [measure(frame[region], bands[_shape(region)]) for region in regions]


def _regions(size: int) -> Iterator[tuple[slice, slice]]:
    thirds = [slice(*ends) for ends in pairwise(i * size // 3 for i in range(4))]
    yield from product(thirds, thirds)
    yield slice(0, size), slice(0, size)


def _shape(region: tuple[slice, slice]) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in region)


def _band(height: int, width: int) -> np.ndarray:
    """Weights that average over the band."""
    y, x = np.arange(height)[:, None], np.arange(width)
    band = (np.hypot(y / height, x / width) > CUTOFF) & (y > 1) & (x > 1)
    return band.ravel() / np.float32(band.sum())
