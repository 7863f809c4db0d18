"""The frames of one detector."""

import bisect
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Finding, Pixels
from photoncal._io.planes import Planes


class Channel:
    """The selected frames of one detector, with time varying fastest, then z, then position.

    `read` may be called from any thread while the source is open.

    Attributes
    ----------
    name : str
        Unique within the source: the file's name for the channel, or else its number.
    index : int
        Its number among its scene's channels, whichever were selected.
    shape : tuple of int
        Of a frame: (Y, X).
    dtype : numpy.dtype
        Of a frame, in native byte order.
    findings : tuple of Finding
        What was noticed about the file. Add them to any result.
    scene : str
        The name shared by the channels that show the same frames; empty if the source has one scene.
    sizes : dict
        The selected length along P, Z and T, for those that the file has.
    axes : str
        The file's axes, in its own order.
    spacing : dict
        µm along X, Y and Z and seconds along T, where known.
    """

    def __init__(
        self,
        planes: Planes,
        *,
        name: str,
        scene: str,
        fixed: Mapping[int, int],
        ranges: Mapping[int, range],
        findings: tuple[Finding, ...],
    ) -> None:
        """`fixed` picks the channel; `ranges` has the selected indices of the other axes, slowest first."""
        letters = planes.scene.axes
        self.name = name
        self.index = 0
        self.scene = scene
        self.shape = planes.shape
        self.dtype: np.dtype[Any] = planes.scene.dtype.newbyteorder("=")
        self.findings = findings
        self.axes = letters.replace("?", "")
        self.sizes: dict[str, int] = {}
        self.spacing = {axis: step for axis, step in planes.scene.spacing.items() if axis in letters}
        for axis, indices in ranges.items():
            self.sizes[letters[axis]] = self.sizes.get(letters[axis], 1) * len(indices)
            if letters[axis] in self.spacing:
                self.spacing[letters[axis]] *= indices.step
        self._planes = planes
        self._fixed = fixed
        self._ranges = dict(ranges)
        self._slots = self._present_slots()

    def __len__(self) -> int:
        return len(self._slots)

    def __iter__(self) -> Iterator[Pixels]:
        return map(self.read, range(len(self)))

    @property
    def frame_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, index: int) -> Pixels:
        """One frame, C-contiguous. Do not write to it: it may be part of the caller's own array."""
        frame: Pixels = self._planes.read({**self._fixed, **self._place(index)})[0]
        return frame

    def read_run(self, indices: range) -> Iterator[Pixels]:
        """As `read`, for consecutive frames: blocks (T, Y, X), from as few reads as the file allows."""
        axis = self._run_axis
        while indices:
            place = {**self._fixed, **self._place(indices[0])}
            if axis is not None and self._ranges[axis].step == 1 and isinstance(self._slots, range):
                count = min(len(indices), self._ranges[axis].stop - place[axis])
                block = self._planes.read(place, axis, count)
            else:
                block = self._planes.read(place)
            yield block
            indices = indices[len(block) :]

    def find(self, place: Mapping[str, int]) -> int | None:
        """The index of the frame at this place within `sizes`, or None if the file lacks it."""
        slot = int(
            np.ravel_multi_index([0, *(place[axis] for axis in self.sizes)], [1, *self.sizes.values()])
        )
        index = bisect.bisect_left(self._slots, slot)
        return index if index < len(self) and self._slots[index] == slot else None

    @property
    def extent(self) -> dict[str, int]:
        """`sizes` without the planned frames at the end that were never written."""
        if isinstance(self._slots, range) or not self.sizes:
            return self.sizes
        steps = np.unravel_index(self._slots, list(self.sizes.values()))
        return {axis: int(along.max()) + 1 for axis, along in zip(self.sizes, steps, strict=True)}

    def number(self, index: int) -> int:
        """A frame's number in the channel had nothing been selected: in a time-lapse, its time point."""
        return self.numbers(range(index, index + 1))[0]

    def numbers(self, indices: range) -> list[int]:
        slots = self._slots[indices.start : indices.stop]
        slots = np.arange(slots.start, slots.stop) if isinstance(slots, range) else slots
        numbers, weight = np.zeros(len(slots), np.int64), 1
        for axis, along in reversed(self._ranges.items()):
            slots, steps = np.divmod(slots, len(along))
            numbers += (along.start + along.step * steps) * weight
            weight *= self._planes.scene.shape[axis]
        found: list[int] = numbers.tolist()
        return found

    @property
    def run_starts(self) -> NDArray[np.int64]:
        """The indices at which a new field of view begins, 0 first.

        A run is a time-lapse of one plane, or a z stack where there is one time point.
        """
        length = 1 if self._run_axis is None else len(self._ranges[self._run_axis])
        if isinstance(self._slots, range):
            return np.arange(0, len(self), length)
        return np.flatnonzero(np.diff(self._slots // length, prepend=-1))

    def cut(self, array: Any) -> Any:
        """These frames as (N, Y, X) from the array that the source was opened on. A lazy one stays lazy."""
        kept = [*self._ranges, *self._planes.region]
        block = array[self._key(self._planes.region)].transpose([sorted(kept).index(axis) for axis in kept])
        return block.reshape(-1, *self.shape)

    @property
    def _run_axis(self) -> int | None:
        """The fastest axis along which more than one frame is selected."""
        return next((axis for axis, along in reversed(self._ranges.items()) if len(along) > 1), None)

    def _key(self, region: Mapping[int, tuple[int, int]]) -> tuple[int | slice, ...]:
        """Picks the selected frames out of the whole array, and this region of each."""
        parts = {axis: slice(r.start, r.stop, r.step) for axis, r in self._ranges.items()}
        parts |= {axis: slice(*ends) for axis, ends in region.items()}
        return tuple(
            parts.get(axis, self._fixed.get(axis, 0)) for axis in range(len(self._planes.scene.shape))
        )

    def _place(self, index: int) -> dict[int, int]:
        steps = np.unravel_index(self._slots[index], [len(indices) for indices in self._ranges.values()])
        return {
            axis: indices[step] for (axis, indices), step in zip(self._ranges.items(), steps, strict=True)
        }

    def _present_slots(self) -> range | NDArray[np.int64]:
        """The flat indices within `sizes` of the frames that the file holds."""
        scene = self._planes.scene
        if scene.present is None:
            return range(math.prod(self.sizes.values()))
        present = np.broadcast_to(scene.present, scene.shape)[self._key({})]
        return np.flatnonzero(present.transpose([sorted(self._ranges).index(axis) for axis in self._ranges]))
