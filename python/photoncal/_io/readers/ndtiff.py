"""NDTiff, by its index, which names each image's axes. A data set need not fill them."""

import io
import json
import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from photoncal._base import Pixels
from photoncal._base.header import NO_HEADER, Header
from photoncal._base.pixels import check_shape
from photoncal._io.names import MAX_DETECTORS
from photoncal._io.readers import micromanager
from photoncal._io.readers.frames import Place, channels_of, scene_of_frames
from photoncal._io.scene import Scene, cut_short

INDEX = "NDTiff.index"
GREY_8, RGB = 0, 2
# What follows the axes and the file's name in an entry of the index.
NUMBERS = struct.Struct("<IiiiiIii")


class _Image(NamedTuple):
    axes: dict[str, int | str]
    file: str
    offset: int
    width: int
    height: int
    pixel_type: int
    compression: int
    tags_offset: int
    tags_size: int
    tags_compression: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.height, self.width, 3) if self.pixel_type == RGB else (self.height, self.width)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("u1" if self.pixel_type in (GREY_8, RGB) else "<u2")

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def end(self) -> int:
        return max(self.offset + self.nbytes, self.tags_offset + self.tags_size)


def open_ndtiff(folder: Path) -> list[Scene]:
    """A scene for each size and type of frame; none if the index lists no whole one."""
    listed = list(_entries(folder / INDEX))
    sizes = {path.name: path.stat().st_size for path in folder.glob("*.tif")}
    images = [image for image in listed if image.end <= sizes.get(image.file, 0)]
    is_cut = len(images) < len(listed) or _has_unlisted(folder, images, sizes)
    # Text is ordered as it was acquired.
    orders: defaultdict[str, dict[int | str, int]] = defaultdict(dict)
    for image in images:
        for axis, value in image.axes.items():
            orders[axis].setdefault(value, len(orders[axis]) if isinstance(value, str) else value)
    roles = {axis: _role(axis, list(values)) for axis, values in orders.items()}

    def along(image: _Image, role: str) -> tuple[float, ...]:
        axes = (axis for axis in roles if roles[axis] == role)
        return tuple(orders[axis][image.axes[axis]] if axis in image.axes else -np.inf for axis in axes)

    def name(image: _Image) -> str:
        values = ((axis, image.axes.get(axis, "")) for axis in roles if roles[axis] == "C")
        return " ".join(
            v if isinstance(v, str) else f"{v}" if a == "channel" else f"{a} {v}" for a, v in values
        ).strip()

    def read(image: _Image) -> Pixels:
        check_shape(image.shape[:2])
        count = int(np.prod(image.shape))
        return np.fromfile(folder / image.file, image.dtype, count, offset=image.offset).reshape(image.shape)

    groups: defaultdict[object, dict[Place, _Image]] = defaultdict(dict)
    for image in images:
        groups[image.shape, image.dtype][Place(*(along(image, role) for role in "PTZC"))] = image
    scenes = []
    for frames in groups.values():
        firsts = list(channels_of(frames).values())
        scenes.append(
            replace(
                scene_of_frames(frames, read, firsts[0].shape, firsts[0].dtype),
                channel_names=tuple(map(name, firsts)),
                headers=tuple(_header(folder, image) for image in firsts),
                findings=(cut_short(len(images), len(listed)),) if is_cut else (),
                files=(folder / INDEX, *(folder / file for file in dict.fromkeys(i.file for i in images))),
            )
        )
    return scenes


def _entries(index: Path) -> Iterator[_Image]:
    """Up to the first that makes no sense. tifffile's reader would make room for any length that it finds."""
    data = io.BytesIO(index.read_bytes())
    with suppress(ValueError, struct.error):
        while True:
            axes, file = (data.read(int.from_bytes(data.read(4), "little")) for _ in range(2))
            image = _Image(json.loads(axes), file.decode(), *NUMBERS.unpack(data.read(NUMBERS.size)))
            if min(image.shape) < 1:
                return
            yield image


def _has_unlisted(folder: Path, images: list[_Image], sizes: dict[str, int]) -> bool:
    """Whether the index has lost its end: another image follows the last one listed, or another file."""
    if not images:
        return True
    last = images[-1]
    with (folder / last.file).open("rb") as file:
        file.seek(last.end)
        rest = file.read(min(last.nbytes, sizes[last.file]))  # a file is made long, and filled with zeros
    stem = last.file.partition("NDTiffStack")[0] + "NDTiffStack"
    others = {name for name, size in sizes.items() if name.startswith(stem) and size > last.nbytes}
    return (len(rest) == last.nbytes and any(rest)) or not others <= {image.file for image in images}


def _role(axis: str, values: list[int | str]) -> str:
    """An axis of the user's own may tell detectors apart, unless it is a long count."""
    if axis in micromanager.TIME_AXES:
        return "T"
    if micromanager.is_plane_axis(axis):
        return "Z"
    if axis == "channel":
        return "C"
    counts = len(values) > MAX_DETECTORS and all(isinstance(v, int) for v in values)
    return "P" if counts or len(values) == 1 or axis in micromanager.POSITION_AXES else "C"


def _header(folder: Path, image: _Image) -> Header:
    with (folder / image.file).open("rb") as file, suppress(ValueError):
        file.seek(image.tags_offset)
        if isinstance(tags := json.loads(file.read(max(image.tags_size, 0))), dict):
            return micromanager.header_of(tags, image.shape[:2])
    return NO_HEADER
