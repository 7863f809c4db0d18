"""One pass over a stack of frames, in constant memory."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photoncal._base import Bools, CalibrationError, Floats, Pixels
from photoncal._base.pixels import as_frame
from photoncal._core import add_frames, follow_probe, remove_level
from photoncal._methods.classical.ranks import median, quantiles

# The probe is a few pixels whose whole history is kept. This many give a frame's level to 1% of the noise.
PROBE_PIXELS = 8192
# A long stack keeps every frame of fewer pixels, which leaves the checks as precise.
PROBE_VALUES = 2**19
# A cosmic ray must not move a frame's level, so this share of the changes is clipped at either end.
LEVEL_CLIP = 0.002
# Longer batches save little more of the maps' memory traffic.
BATCH_FRAMES = 32
MOMENT_BATCH_BYTES = 2**27
# Rows and columns of the darks that are kept for their spectrum: averaging 512 leaves 4% of scatter.
LINES, LINE_LENGTH, LINE_FRAMES = 32, 1024, 16
# Fewer pixels cannot tell flicker from noise.
MIN_SIDE, MIN_PIXELS = 4, 256
# Noise never reaches so many standard deviations, and cosmic rays hit under the second share of the pixels.
SPIKE_SIGMAS, MAX_SPIKES, SPIKE_PRECISION = 8.0, 0.1, 1e-3
# The core squares float32 values.
MIN_MAGNITUDE, MAX_MAGNITUDE = 1e-12, 1e15


@dataclass(frozen=True, eq=False)
class StackMoments:
    """What is kept of the frames. Pixel values are in ADU above `pedestal`."""

    moments: NDArray[np.float32]  # each pixel's mean and variance, corrected for the level
    pedestal: float
    levels: Floats  # of each frame, relative to the first
    basis: Floats  # (frames, 1 or 2), orthonormal: what was taken out of each pixel's history
    places: NDArray[np.intp]  # flat indices of the probe, of its right neighbours and of its lower ones
    all_places: NDArray[np.intp]  # before a long stack thinned them
    probe: NDArray[np.float32]  # (frames, *places.shape)
    rows: list[Pixels]
    columns: list[Pixels]
    sampled: int  # pixels that each level comes from
    repeats: int  # frames left out as copies of earlier ones
    _gathered: dict[int, Floats] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.moments.shape[1:]

    @property
    def frames(self) -> int:
        return len(self.levels)

    @property
    def freedom(self) -> int:
        """Degrees of freedom of each pixel's variance."""
        return self.frames - len(self.basis.T)

    @functools.cached_property
    def digit_step(self) -> float:
        """The smallest difference between pixel values: 1 ADU for raw data, next to nothing for floats."""
        values = np.unique(self.probe[:2, 0])
        return float(np.diff(values[np.isfinite(values)]).min(initial=math.inf))

    def of_probe(self, places: NDArray[np.intp]) -> Floats:
        """As `at`, for a probe's own pixels. They lie scattered in memory, so they are gathered only once."""
        if len(places) not in self._gathered:
            self._gathered[len(places)] = np.array(self.at(places))
        return self._gathered[len(places)]

    def at(self, places: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """Mean and variance at flat indices."""
        mean, variance = (plane.take(places).astype(np.float64) for plane in self.moments[:2])
        return mean, variance


def frames_in_batch(frame_bytes: int) -> int:
    return min(BATCH_FRAMES, max(MOMENT_BATCH_BYTES // frame_bytes, 1))


def read_stack(
    frames: Iterable[ArrayLike],
    *,
    dark: StackMoments | None,
    mask: Bools | None,
    threads: int,
    spikes: bool = False,
) -> StackMoments:
    """Read the dark frames or, given those, the bright ones. Frames must stay intact once yielded.

    A dark frame's level is offset drift, and is subtracted. A bright frame's level is lamp flicker, and each
    pixel is regressed on it, which holds for saturated and unlit pixels as well. With `spikes`, a dark
    pixel loses its highest value if that is a lone one, as from a cosmic ray.
    """
    kind = "bright" if dark else "dark"
    pixels: Iterator[Pixels] = map(as_frame, frames)
    if (first := next(pixels, None)) is None:
        raise CalibrationError(f"there are no {kind} frames")
    _check_first(first, dark, mask)
    chosen = dark.all_places if dark else _choose_places(first.shape, mask)
    probe = _Probe(first, chosen, dark.pedestal if dark else None)
    moments = np.empty((3 if dark or spikes else 2, *first.shape), np.float32)
    batch_size = frames_in_batch(first.nbytes)
    rows: list[Pixels] = []
    columns: list[Pixels] = []
    seen, seen_level = 0, 0.0
    pixels = itertools.chain([first], pixels)
    while new := probe.next_batch(pixels, batch_size, kind, threads):
        for frame, _ in () if dark else new[: LINE_FRAMES - len(rows)]:
            rows.append(_lines(frame))
            columns.append(_lines(frame.T))
        points = [(frame, probe.pedestal + (0 if dark else level), level) for frame, level in new]
        add_frames(moments, seen, seen_level, points, threads, peaks=spikes)
        seen += len(new)
        seen_level += sum(level - seen_level for _, level in new) / seen
        del new, points  # before the next frames are read
    if seen < 2:
        copies = f" besides {probe.repeats} exact copies" if probe.repeats else ""
        raise CalibrationError(
            f"photon transfer needs at least 2 {kind} frames, and about 20 are best, but there "
            f"{'is 1' if seen == 1 else f'are {seen}'}{copies}; `calibrate` works with fewer"
        )
    if spikes:
        moments = _without_spikes(moments, seen)
    levels = np.array(probe.levels)
    basis = _finish(moments, levels, bright=dark is not None, threads=threads)
    if not dark:
        moments[0] += seen_level
    places, history = probe.history()
    return StackMoments(
        moments,
        probe.pedestal,
        levels,
        basis,
        places,
        chosen,
        history,
        rows,
        columns,
        probe.size,
        probe.repeats,
    )


def _without_spikes(moments: NDArray[np.float32], frames: int) -> NDArray[np.float32]:
    """From the mean, the sum of squares about it, and the peak: the first two again."""
    mean, square, peak = moments
    own = (peak - mean) ** 2 * np.float32(frames / (frames - 1))
    lone = own * np.float32(frames - 2) > SPIKE_SIGMAS**2 * (square - own)
    # Most pixels of a counter hold nothing but lone values.
    if frames > 2 and lone.mean() < MAX_SPIKES:
        rest = (square[lone] - own[lone]) * np.float32((frames - 1) / (frames - 2))
        # Beside a huge value, float32 has lost the others.
        square[lone] = np.where(rest > SPIKE_PRECISION * own[lone], rest, np.nanmedian(square[::4, ::4]))
        mean[lone] -= (peak[lone] - mean[lone]) / (frames - 1)
    return moments[:2].copy()


def _finish(moments: NDArray[np.float32], levels: Floats, *, bright: bool, threads: int) -> Floats:
    """Turn the sums into variances, and return the basis of what was regressed out."""
    centred = levels - levels.mean()
    square = float(centred @ centred) if bright and len(levels) > 2 else 0.0
    columns = [np.full(len(levels), len(levels) ** -0.5)] + ([centred / math.sqrt(square)] if square else [])
    basis = np.column_stack(columns)
    # A frame far from the mean level leaves little residual, so it must count as little in the mean.
    weights = 1 - (basis**2).sum(axis=1)
    remove_level(moments, square, weights @ centred / weights.sum(), len(levels) - len(columns), threads)
    return basis


class _Probe:
    """Follows a fixed sample of pixels and their neighbours through the frames."""

    def __init__(self, first: Pixels, places: NDArray[np.intp], pedestal: float | None) -> None:
        self._places, self._shape = places, first.shape
        own = (
            first.take(places[0]) if first.flags.c_contiguous else first[np.divmod(places[0], first.shape[1])]
        )
        self._first = own.astype(np.float64)
        finite = self._first[np.isfinite(self._first)]
        if finite.size == 0:
            raise CalibrationError("a frame has hardly any finite pixels")
        magnitude = quantiles(np.abs(finite), 0.99)[0]
        if magnitude and not MIN_MAGNITUDE < magnitude < MAX_MAGNITUDE:
            raise CalibrationError(
                f"pixel values of about {magnitude:.0e} are out of range; give them in ADU"
            )
        self.pedestal = float(np.float32(median(finite))) if pedestal is None else pedestal
        self.levels: list[float] = []
        self.size = finite.size
        self.repeats = 0
        self._known: set[int] = set()
        self._history = np.empty((0, *places.shape), np.float32)
        self._step = 1

    def next_batch(
        self, frames: Iterator[Pixels], size: int, kind: str, threads: int
    ) -> list[tuple[Pixels, float]]:
        """Frames that are no copies of earlier ones, each with its level."""
        batch: list[tuple[Pixels, float]] = []
        while more := list(itertools.islice(frames, size - len(batch))):
            for index, frame in enumerate(more, len(self.levels) + self.repeats):
                if frame.shape != self._shape:
                    raise CalibrationError(
                        f"{kind} frame {index} has shape {frame.shape}, the first {self._shape}"
                    )
            batch += self._add(more, threads)
        return batch

    def _add(self, frames: list[Pixels], threads: int) -> list[tuple[Pixels, float]]:
        count = len(self.levels)
        if count + len(frames) > len(self._history):
            earlier, self._history = (
                self._history,
                np.empty((2 * count + len(frames), *self._history.shape[1:]), np.float32),
            )
            self._history[:count] = earlier[:count]
        room = self._history[count : count + len(frames)]
        found = follow_probe(
            frames, self._places[0], self._first, self.pedestal, self._step, LEVEL_CLIP, room, threads
        )
        new: list[tuple[Pixels, float]] = []
        for place, (level, key, constant) in enumerate(found):
            # A photon counter's dark frames are alike because they are empty.
            if key in self._known and not constant:
                self.repeats += 1
                continue
            if math.isnan(level):
                raise CalibrationError("a frame has hardly any finite pixels")
            if place > len(new):
                room[len(new)] = room[place]
            self._known.add(key)
            self.levels.append(level)
            new.append((frames[place], level))
        while len(self.levels) * (self._history.shape[2] - 1) > PROBE_VALUES:
            self._history = self._history[..., ::2].copy()
            self._step *= 2
        return new

    def history(self) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        return self._places[:, :: self._step], self._history[: len(self.levels)]


def _choose_places(shape: tuple[int, ...], mask: Bools | None) -> NDArray[np.intp]:
    """Flat indices away from the border: evenly spread, but irregular so that no pattern can alias."""
    height, width = shape[0] - 2, shape[1] - 2
    usable = None if mask is None else np.flatnonzero(mask[1:-1, 1:-1])
    count = height * width if usable is None else len(usable)
    if count < MIN_PIXELS:
        raise CalibrationError(f"only {count} pixels can be used, and photon transfer needs {MIN_PIXELS}")
    edges = np.linspace(0, count, min(count, PROBE_PIXELS) + 1).astype(np.intp)
    chosen: NDArray[Any] = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    y, x = np.divmod(chosen if usable is None else usable[chosen], width)
    return np.asarray((y + 1) * shape[1] + x + 1 + np.array([[0], [1], [shape[1]]]), np.intp)


def _lines(frame: Pixels) -> Pixels:
    return frame[:: math.ceil(len(frame) / LINES), :LINE_LENGTH].copy()


def _check_first(frame: Pixels, dark: StackMoments | None, mask: Bools | None) -> None:
    if dark and frame.shape != dark.shape:
        raise CalibrationError(
            f"the bright frames have shape {frame.shape} and the dark ones {dark.shape}; "
            "record both with the same region and binning"
        )
    if mask is not None and mask.shape != frame.shape:
        raise ValueError(f"mask has shape {mask.shape}, but the frames have {frame.shape}")
    if min(frame.shape) < MIN_SIDE:
        raise CalibrationError(f"frames of shape {frame.shape} are too small; a stack's axes are (T, Y, X)")
