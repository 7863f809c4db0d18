"""Streams one channel's frames through the photometry, on several threads."""

import itertools
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from photoncal._base import Pixels
from photoncal._base.pixels import as_frame
from photoncal._base.threads import in_order
from photoncal._io import Channel
from photoncal._io.regions.spans import Ints
from photoncal._measure.apertures import Apertures, Layout
from photoncal._measure.limits import Limits
from photoncal._measure.photometry import Light, as_columns, light_in, of_volume
from photoncal._measure.sums import Sums, joined, sums_in
from photoncal._result.calibration import Calibration
from photoncal._result.counts import Block, Mark
from photoncal._result.maps import PixelMaps
from photoncal._result.series import Response
from photoncal._running.batches import batch_length
from photoncal._series.feed import read_frames
from photoncal._series.local import BYTES_IN_FLIGHT
from photoncal._series.saved import mixed_frames

# With so many rows in a batch, NumPy's calls cost little, and its arrays still stay in the cache.
BATCH_ROWS, BATCH_BYTES = 2**15, 2**24
# Each frame costs about as much as so many regions.
MIN_REGIONS = 128


class Counted(NamedTuple):
    """What a worker gives for some frames."""

    blocks: list[tuple[Block, Any]]  # each with what `prepare` made of it
    means: list[float]  # of the frames


@dataclass(frozen=True)
class Counter:
    channel: Channel
    layout: Layout
    names: tuple[str, ...]  # of the regions
    response: Response
    excess_noise: float
    limits: Limits
    prepare: Callable[[Block], Any]  # the part of the output that workers can do
    maps: PixelMaps | None

    def run(self, threads: int) -> Generator[Counted]:
        """In the channel's order; volumes by position and then by time."""
        channel, regions = self.channel, self.layout.first.count
        length = max(min(BATCH_BYTES // channel.frame_bytes, BATCH_ROWS // max(regions, MIN_REGIONS)), 1)
        in_hand = batch_length(channel.frame_bytes) if channel.concurrent else 2 * length
        threads = max(min(threads, BYTES_IN_FLIGHT // (in_hand * channel.frame_bytes)), 1)
        if self.layout.volumes:
            return in_order(self._volume, self.volumes(), threads if channel.concurrent else 1)
        batches = (
            range(start, min(start + length, len(channel))) for start in range(0, len(channel), length)
        )
        jobs = ((batch, None if channel.concurrent else read_frames(channel, batch)) for batch in batches)
        return in_order(self._batch, jobs, threads)

    def volumes(self) -> Iterator[list[int]]:
        """The indices of each one's planes, as far as the file has them."""
        sizes = self.channel.sizes
        for position, time in np.ndindex(sizes.get("P", 1), sizes.get("T", 1)):
            places = ({"P": position, "Z": z, "T": time} for z in range(sizes["Z"]))
            if planes := [index for index in map(self.channel.find, places) if index is not None]:
                yield planes

    def _batch(self, job: tuple[range, list[Pixels] | None]) -> Counted:
        batch, frames = job
        numbers, places = np.array(self.channel.numbers(batch)), self.channel.source_places(batch)
        setups = zip(map(self.layout.at, places.tolist()), map(self._fit, numbers.tolist()), strict=True)
        counted, stop = Counted([], []), 0
        for (apertures, fit), alike in itertools.groupby(setups):
            part = slice(stop, stop := stop + sum(1 for _ in alike))
            sums = self._sums(batch[part], frames and frames[part], apertures, fit)
            light = self._light(sums, apertures, fit)
            counted.blocks.extend(self._block(apertures.keys, light, numbers[part], places[part]))
            counted.means.extend(sums.means.tolist())
        return counted

    def _sums(
        self, indices: range, frames: list[Pixels] | None, apertures: Apertures, fit: Calibration
    ) -> Sums:
        """A few frames at a time are read and added up, while they are in the cache."""
        step = batch_length(self.channel.frame_bytes)
        parts = (slice(start, start + step) for start in range(0, len(indices), step))
        chunks = (frames[part] if frames else read_frames(self.channel, indices[part]) for part in parts)
        return joined([sums_in(chunk, apertures, fit, self.limits, self.maps) for chunk in chunks])

    def _volume(self, indices: list[int]) -> Counted:
        planes, places, means = [], self.channel.source_places(indices), []
        for index, number, place in zip(indices, self.channel.numbers(indices), places.tolist(), strict=True):
            apertures, fit = self.layout.at(place), self._fit(number)
            sums = sums_in([as_frame(self.channel.read(index))], apertures, fit, self.limits, self.maps)
            means += sums.means.tolist()
            if apertures.count:
                planes.append((apertures.keys, self._light(sums, apertures, fit)))
        if not planes:
            return Counted([], means)
        keys, light = of_volume(planes)
        if len(indices) < self.channel.sizes["Z"]:
            light = light._replace(net=light.net * np.nan, marks=light.marks | Mark.MISSING_PIXELS)
        position, _, time = places[0]
        numbers = np.array([position * self.channel.source_sizes.get("T", 1) + time])
        return Counted(self._block(keys, light, numbers, np.array([[position, -1, time]])), means)

    def _fit(self, number: int) -> Calibration:
        response = self.response
        return response if isinstance(response, Calibration) else response.calibration_at(number)

    def _light(self, sums: Sums, apertures: Apertures, fit: Calibration) -> Light:
        light, response = light_in(sums, apertures, fit, self.maps), self.response
        mixed = not isinstance(response, Calibration) and mixed_frames(response.pooled(), stretches=True)
        if fit.reliable and not mixed:
            return light
        return light._replace(marks=light.marks | Mark.UNRELIABLE_GAIN)

    def _block(self, keys: Ints, light: Light, numbers: Ints, places: Ints) -> list[tuple[Block, Any]]:
        if not len(keys):
            return []
        columns = as_columns(light, self.excess_noise, self.channel.header)
        columns |= {"frame": numbers[:, None], "region": keys}
        for name, along in zip(("position", "z", "time"), places.T, strict=True):
            columns[name] = along[: 1 if along.min() == along.max() else None, None]
        block = Block(self.channel.source, self.channel.name, self.names, (len(numbers), len(keys)), columns)
        return [(block, self.prepare(block))]
