"""Zeiss's CZI."""

import functools
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._io.readers import czi_metadata as metadata
from photoncal._io.readers.czi_blocks import (
    DECODERS,
    JPEG,
    JPEG_XR,
    PICTURE_DECODERS,
    PIXEL_TYPES,
    Block,
    Container,
)
from photoncal._io.readers.frames import Place, channels_of, scene_of_frames
from photoncal._io.readers.units import to_microns, to_seconds
from photoncal._io.scene import Scene, lossy, spacing
from photoncal._io.selection import Selection

# Scenes, blocks, views, illuminations, rotations and phases all count as positions, as do a mosaic's tiles.
POSITIONS = "SBVIRHM"


class _Frame(NamedTuple):
    """A large one may be stored in several pieces."""

    pieces: list[Block]
    top: int
    left: int
    shape: tuple[int, int]

    @classmethod
    def of(cls, pieces: list[Block]) -> "_Frame":
        top, left = (min(piece.starts[axis] for piece in pieces) for axis in "YX")
        bottom = max(piece.starts["Y"] + piece.shape[0] for piece in pieces)
        right = max(piece.starts["X"] + piece.shape[1] for piece in pieces)
        return cls(pieces, top, left, (bottom - top, right - left))


def open_czi(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """A scene for each size and type of frame."""
    container = Container(stack.enter_context(path.open("rb")))
    described = ElementTree.fromstring(container.metadata())
    is_camera = functools.cache(
        lambda number: metadata.is_camera(described, metadata.channel_of(described, number))
    )
    pieces: defaultdict[tuple[Place, int], list[Block]] = defaultdict(list)
    for block in container.blocks():
        at = block.starts
        element = 0 if is_camera(at.get("C", 0)) else at.pop("H", 0)
        position = tuple(at.get(axis, -1) for axis in POSITIONS)
        place = Place(position, at.get("T", 0), at.get("Z", 0), (at.get("C", 0), element))
        pieces[place, block.subblock.pixel_type].append(block)
    groups: defaultdict[tuple[tuple[int, int], int], dict[Place, _Frame]] = defaultdict(dict)
    for place, kind in sorted(pieces):
        frame = _Frame.of(pieces[place, kind])
        groups[frame.shape, kind][place] = frame

    codecs = {block.subblock.compression for blocks in pieces.values() for block in blocks}
    read: Callable[[_Frame], Pixels] = functools.partial(_read, container)
    if not codecs <= {*DECODERS, *PICTURE_DECODERS}:
        read = _through_zeiss(path, list(pieces), stack)
    findings = (
        (lossy("JPEG" if JPEG in codecs else "JPEG XR", certain=False),) if codecs & {JPEG, JPEG_XR} else ()
    )
    return [
        replace(_scene(frames, *form, read, described), findings=findings) for form, frames in groups.items()
    ]


def _read(container: Container, frame: _Frame) -> Pixels:
    first = container.read(frame.pieces[0])
    if len(frame.pieces) == 1:
        return first
    whole = np.zeros((*frame.shape, first.shape[2]), first.dtype)
    for piece in frame.pieces:
        top, left = piece.starts["Y"] - frame.top, piece.starts["X"] - frame.left
        whole[top : top + piece.shape[0], left : left + piece.shape[1]] = container.read(piece)
    return whole


def _through_zeiss(path: Path, keys: list[tuple[Place, int]], stack: ExitStack) -> Callable[[_Frame], Pixels]:
    """For a compression that imagecodecs lacks."""
    czi = require("pylibCZIrw.czi", extra="formats", purpose="This compression of CZI")
    if len({place.position for place, _ in keys}) > len({place.position[:-1] for place, _ in keys}):
        raise CalibrationError(
            "tiles with this compression cannot be read apart; save it uncompressed from ZEN"
        )
    file = stack.enter_context(czi.open_czi(str(path.absolute())))

    def read(frame: _Frame) -> Pixels:
        block = frame.pieces[0]
        if block.within or block.subblock.stretch != (1, 1):
            raise CalibrationError(
                "its frames cannot be read with this compression; save it uncompressed from ZEN"
            )
        pixels: Pixels = file.read(
            roi=(frame.left, frame.top, *frame.shape[::-1]),
            plane={axis: start for axis, start in block.starts.items() if axis not in "XYMS"},
            scene=block.starts.get("S"),
            pixel_type=PIXEL_TYPES[block.subblock.pixel_type].name,
        )
        return pixels[..., ::-1]

    return read


def _scene(
    frames: dict[Place, _Frame],
    shape: tuple[int, int],
    code: int,
    read: Callable[[_Frame], Pixels],
    described: Any,
) -> Scene:
    if code not in PIXEL_TYPES:
        raise CalibrationError(f"the pixels are complex, or of the unknown type {code}; give the raw file")
    kind = PIXEL_TYPES[code]
    scene = scene_of_frames(frames, read, shape + (kind.samples,) * (kind.samples > 1), np.dtype(kind.dtype))
    channels = [metadata.channel_of(described, number) for number, _ in channels_of(frames)]
    stretch = dict(zip("YX", next(iter(frames.values())).pieces[0].subblock.stretch, strict=True))
    steps = {
        d.get("Id", ""): (to_microns(d.findtext("Value"), "m") or 0) * stretch.get(d.get("Id", ""), 1)
        for d in described.findall(".//Scaling/Items/Distance")
    }
    interval = to_seconds(described.findtext(".//Image/Dimensions/T/Positions/Interval/Increment"), "s")
    has_elements = any(element for _, element in channels_of(frames))
    return replace(
        scene,
        channel_names=tuple(channel.get("Name", "") for channel in channels),
        spacing=spacing(**{**steps, "T": interval}),
        headers=tuple(
            metadata.header_of(described, channel, shape, has_elements=has_elements) for channel in channels
        ),
    )
