"""Streams a source to OME-TIFF or OME-Zarr as float32 photon counts."""

import errno
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Lock
from typing import Any, Protocol, Self

import numpy as np

from photoncal._base import Pixels, require
from photoncal._base.atomic import Inputs, check_target, drafting
from photoncal._base.system import check_replaceable
from photoncal._base.threads import in_order
from photoncal._io import Channel, Source
from photoncal._io.formats import is_zarr
from photoncal._io.record import Unit
from photoncal._io.writers.images import Image, plan_images
from photoncal._io.writers.ome_tiff import OmeTiff
from photoncal._io.writers.ome_zarr import OmeZarr
from photoncal._result.calibration import Calibration
from photoncal._result.maps import PixelMaps
from photoncal._result.multiplication import UNSTATED, Multiplication
from photoncal._result.series import ChannelResult, Response

# For the frames that all threads have in hand, in both their forms.
BYTES_IN_FLIGHT = 2**27


class Writer(Protocol):
    def write(self, image: int, place: dict[str, int], photons: Pixels) -> None:
        """From any thread, in any order, and perhaps again."""

    def finish(self, records: list[dict[str, Any]]) -> None:
        """After all frames, with each image's record."""

    def close(self) -> None:
        """Whether it is finished or not."""


WRITERS: dict[str, Callable[[Path, list[Image]], Writer]] = {
    ".tif": OmeTiff,
    ".tiff": OmeTiff,
    ".zarr": OmeZarr,
}


def check_output(target: Path, inputs: Inputs, *, overwrite: bool) -> None:
    """Refuse a target that cannot or may not be written, before any time is spent."""
    if as_zarr := WRITERS[target.suffix.lower()] is OmeZarr:
        require("zarr", extra="formats", purpose="Writing OME-Zarr")
    check_target(target, inputs)
    if target.is_dir() and not (as_zarr and is_zarr(target)):
        raise IsADirectoryError(
            errno.EISDIR, "this is a folder of other things; choose another name", str(target)
        )
    if target.exists() and not overwrite:
        raise FileExistsError(errno.EEXIST, "it exists already; add --overwrite to replace it", str(target))
    check_replaceable(target)


class Conversion:
    """Writes a draft, which gets the name `target` if the block ends without an error, after `finish`.

    The suffix of `target` chooses the format.
    """

    def __init__(
        self,
        source: Source,
        target: Path,
        *,
        unit: Unit = Unit.EFFECTIVE,
        multiplication: Multiplication = UNSTATED,
        maps: Mapping[Channel, PixelMaps] | None = None,
        overwrite: bool = False,
        threads: int = 1,
    ) -> None:
        self._source, self._target, self._unit, self._overwrite = source, target, unit, overwrite
        self._threads, self._images = threads, plan_images(source)
        self._maps = maps or {}
        self._detected = multiplication if unit is Unit.DETECTED else None
        # For each channel: its number, its parts, and the image of its first position.
        self._homes = {
            channel: (number, parts, first)
            for first, image in enumerate(self._images)
            if image.position == 0
            for number, (channel, parts) in enumerate(image.parts.items())
        }
        self._stack, self._lock = ExitStack(), Lock()
        self._writer: Writer | None = None
        self._failure: OSError | None = None
        self._written: Counter[tuple[Channel, object]] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def ahead(self, channel: Channel, expected: Calibration) -> Callable[[int, list[Pixels]], None] | None:
        """Takes consecutive frames and the index of the first, from threads that have them in hand anyway.

        If the calibration turns out as expected, they need not be read again. None for a site of a mosaic.
        """
        if channel not in self._homes or (self._unit is Unit.DETECTED and expected.offset is None):
            return None

        def take(first: int, frames: list[Pixels]) -> None:
            try:
                for index, frame in enumerate(frames if self._failure is None else (), first):
                    self._write(channel, index, frame, {channel: expected})
            except OSError as error:  # which is not the input's fault, so it waits for `finish`
                self._failure = error
            with self._lock:
                self._written[channel, _formula(expected)] += len(frames)

        self._open()
        return take

    def finish(
        self,
        calibrations: Sequence[Response],
        on_frames: Callable[[int], object] = lambda count: None,
        check: Callable[[], object] = lambda: None,
    ) -> None:
        """Convert each channel by its own calibration. `check` is called last, and may raise."""
        self._open()
        if self._writer is None or self._failure is not None:
            raise self._failure or AssertionError
        responses = dict(zip(self._source.channels, calibrations, strict=True))
        for channel, (_, parts, _) in self._homes.items():
            if self._written[channel, _formula(responses[parts[0]])] == len(channel):
                on_frames(len(channel))
            else:
                self._write_all(channel, responses, on_frames)
            self._fill_gaps(channel, self._writer)
        self._writer.finish(
            [image.record(responses, self._unit, self._detected, self._maps) for image in self._images]
        )
        check()
        # Something that must not be replaced may have taken the name during a long run.
        check_output(self._target, Inputs(self._source.files), overwrite=self._overwrite)

    def _open(self) -> None:
        if self._writer is None and self._failure is None:
            try:
                draft = self._stack.enter_context(drafting(self._target, replace=self._overwrite))
                writer = WRITERS[self._target.suffix.lower()](draft, self._images)
                self._writer = self._stack.enter_context(closing(writer))
            except OSError as error:
                self._failure = error

    def _write_all(
        self, channel: Channel, responses: Mapping[Channel, Response], on_frames: Callable[[int], object]
    ) -> None:
        def write(job: tuple[int, Pixels | None]) -> None:
            index, frame = job
            self._write(channel, index, channel.read(index) if frame is None else frame, responses)

        jobs = ((index, None if channel.concurrent else channel.read(index)) for index in range(len(channel)))
        room = BYTES_IN_FLIGHT // (2 * channel.frame_bytes + 4 * math.prod(channel.shape))
        with closing(in_order(write, jobs, max(min(self._threads, room), 1))) as written:
            for _ in written:
                on_frames(len(self._homes[channel][1]))

    def _write(
        self, channel: Channel, index: int, frame: Pixels, responses: Mapping[Channel, Response]
    ) -> None:
        number, parts, first = self._homes[channel]
        photons = np.empty(channel.shape, np.float32)
        for part in parts:
            if isinstance(response := responses[part], ChannelResult):
                response = response.calibration_at(channel.number(index))
            site = part.site if part is not channel else ()
            detected, stabilised = self._detected, self._unit is Unit.ANSCOMBE
            response._converted(
                frame[*site, ...],
                photons[*site, ...],
                detected=detected,
                stabilised=stabilised,
                threads=1,
                maps=self._maps.get(part),
            )
        place = channel.place(index)
        assert self._writer is not None
        self._writer.write(first + place.pop("P", 0), place | {"C": number}, photons)

    def _fill_gaps(self, channel: Channel, writer: Writer) -> None:
        """Frames that the source lacks are NaN."""
        if len(channel) == math.prod(channel.sizes.values()):
            return
        nothing = np.full(channel.shape, np.nan, np.float32)
        for number, image in enumerate(self._images):
            sizes = {axis: size for axis, size in image.sizes.items() if axis != "C"}
            for index in np.ndindex(*sizes.values()) if channel in image.parts else ():
                place = dict(zip(sizes, index, strict=True)) | {"C": self._homes[channel][0]}
                if channel.find(place | {"P": image.position}) is None:
                    writer.write(number, place, nothing)


def _formula(response: Response) -> object:
    """All that the photons depend on."""
    if isinstance(response, ChannelResult):
        return None
    numbers = response.gain, response.zero_noise_offset, response.offset, response.summed_gain
    return numbers, response._column_gains, response._header.em_gain
