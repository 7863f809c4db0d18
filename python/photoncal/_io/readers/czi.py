"""Zeiss's CZI."""

from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._io.readers.units import to_microns, to_seconds
from photoncal._io.scene import Scene, check_frame_count, lossy, page_chunks, paged, spacing
from photoncal._io.selection import Selection

DTYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
# Scenes, blocks, views, illuminations and rotations all count as positions, as do a mosaic's tiles.
POSITIONS = "SBVIR"


class _Key(NamedTuple):
    position: tuple[int, ...]
    time: int
    z: int
    channel: tuple[int, int]  # with H, which numbers the elements of an Airyscan detector


Rectangle = tuple[int, int, int, int]  # left, top, right, bottom


def open_czi(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """A scene for each size and type of frame."""
    czi = require("pylibCZIrw.czi", extra="formats", purpose="Reading CZI")
    try:
        file = stack.enter_context(czi.open_czi(str(path.absolute())))
    except RuntimeError as error:
        raise CalibrationError(
            "the file's index cannot be read, so it is damaged, cut short or still being written; "
            "CZI cannot be read until it is complete"
        ) from error
    frames: dict[tuple[_Key, str], Rectangle] = {}
    codecs = set()

    def note(index: int, block: Any) -> bool:
        at, box = block.coordinate.to_dict(), block.logicalRect
        position = (*(at.get(axis, -1) for axis in POSITIONS), block.mIndex if block.is_mindex_valid() else 0)
        key = (
            _Key(position, at.get("T", 0), at.get("Z", 0), (at.get("C", 0), at.get("H", 0))),
            block.pixelType.name,
        )
        # A large frame may be stored in several pieces.
        new = (box.x, box.y, box.x + box.w, box.y + box.h)
        old = frames.get(key, new)
        frames[key] = (min(old[0], new[0]), min(old[1], new[1]), max(old[2], new[2]), max(old[3], new[3]))
        codecs.add(block.get_compression_mode().name)
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    groups: defaultdict[tuple[int, int, str], dict[_Key, Rectangle]] = defaultdict(dict)
    for (key, kind), (left, top, right, bottom) in sorted(frames.items()):
        groups[bottom - top, right - left, kind][key] = (left, top, right, bottom)
    maybe_lossy = any(codec.startswith("Jpg") for codec in codecs)
    return [_scene(file, found, *form, maybe_lossy) for form, found in groups.items()]


def _scene(
    file: Any, frames: dict[_Key, Rectangle], height: int, width: int, kind: str, maybe_lossy: bool
) -> Scene:
    if kind not in DTYPES:
        raise CalibrationError(f"the pixels are of type {kind}; give integers or floating-point numbers")
    values = [sorted(set(column)) for column in zip(*frames, strict=True)]
    outer = tuple(map(len, values))
    check_frame_count(int(np.prod(outer, dtype=float)))
    page = (height, width, 3) if kind.startswith("Bgr") else (height, width)
    indices = [{value: n for n, value in enumerate(column)} for column in values]
    present = np.zeros(outer + (1,) * len(page), bool)
    for key in frames:
        present[tuple(index[value] for index, value in zip(indices, key, strict=True))] = True

    def read_page(at: tuple[int, ...]) -> Pixels:
        key = _Key(*(column[n] for column, n in zip(values, at, strict=True)))
        plane = {axis: n for axis, n in zip(POSITIONS, key.position, strict=False) if n >= 0}
        scene = plane.pop("S", None)
        plane |= {"T": key.time, "Z": key.z, "C": key.channel[0], "H": key.channel[1]}
        pixels: Pixels = file.read(
            roi=(*frames[key][:2], width, height), plane=plane, scene=scene, pixel_type=kind
        )
        return pixels[..., ::-1]

    described = ElementTree.fromstring(file.raw_metadata or "<none/>")
    names = dict(
        enumerate(c.get("Name", "") for c in described.findall(".//Image/Dimensions/Channels/Channel"))
    )
    steps = {
        d.get("Id", ""): to_microns(d.findtext("Value"), "m")
        for d in described.findall(".//Scaling/Items/Distance")
    }
    interval = to_seconds(described.findtext(".//Image/Dimensions/T/Positions/Interval/Increment"), "s")
    return Scene(
        axes="PTZCYXS"[: 4 + len(page)],
        shape=outer + page,
        dtype=np.dtype(DTYPES[kind]),
        read=paged(outer + page, len(page), read_page),
        chunks=page_chunks(outer + page, len(page)),
        present=None if present.all() else present,
        channel_names=tuple(names.get(channel, "") for channel, _ in values[3]),
        spacing=spacing(**{**steps, "T": interval}),
        findings=(lossy("JPEG XR", certain=False),) if maybe_lossy else (),
    )
