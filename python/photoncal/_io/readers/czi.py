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
from photoncal._base.header import Header, recorded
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

# Scenes, blocks, views, illuminations and rotations all count as positions, as do a mosaic's tiles.
POSITIONS = "SBVIRM"
# What ZEN lists under Information/Processing once it has done it.
STEPS = {
    "Airyscan": "Airyscan processing",
    "Deconvolution": "deconvolution",
    "ShadingCorrection": "shading correction",
    "Denoising": "denoising",
}
SETTINGS = ("Gain", "Voltage", "DigitalGain", "Offset", "Binning", "PhotonConversionFactor")


class _Frame(NamedTuple):
    """A large one may be stored in several pieces."""

    pieces: list[Block]
    top: int
    left: int
    shape: tuple[int, int]

    @classmethod
    def of(cls, pieces: list[Block]) -> "_Frame":
        top, left = (min(piece.starts[axis] for piece in pieces) for axis in "YX")
        bottom = max(piece.starts["Y"] + piece.height for piece in pieces)
        right = max(piece.starts["X"] + piece.width for piece in pieces)
        return cls(pieces, top, left, (bottom - top, right - left))


def open_czi(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """A scene for each size and type of frame."""
    container = Container(stack.enter_context(path.open("rb")))
    pieces: defaultdict[tuple[Place, int], list[Block]] = defaultdict(list)
    for block in container.blocks():
        at = block.starts
        # H numbers the elements of an Airyscan detector.
        channel = at.get("C", 0), at.get("H", 0)
        place = Place(tuple(at.get(axis, -1) for axis in POSITIONS), at.get("T", 0), at.get("Z", 0), channel)
        pieces[place, block.pixel_type].append(block)
    groups: defaultdict[tuple[tuple[int, int], int], dict[Place, _Frame]] = defaultdict(dict)
    for place, kind in sorted(pieces):
        frame = _Frame.of(pieces[place, kind])
        groups[frame.shape, kind][place] = frame

    codecs = {block.compression for blocks in pieces.values() for block in blocks}
    read: Callable[[_Frame], Pixels] = functools.partial(_read, container)
    if not codecs <= {*DECODERS, *PICTURE_DECODERS}:
        read = _through_zeiss(path, list(pieces), stack)
    described = ElementTree.fromstring(container.metadata())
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
        whole[top : top + piece.height, left : left + piece.width] = container.read(piece)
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
        pixels: Pixels = file.read(
            roi=(frame.left, frame.top, *frame.shape[::-1]),
            plane={axis: start for axis, start in block.starts.items() if axis not in "XYMS"},
            scene=block.starts.get("S"),
            pixel_type=PIXEL_TYPES[block.pixel_type].name,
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
    listed = dict(enumerate(described.findall(".//Information/Image/Dimensions/Channels/Channel")))
    channels = [listed.get(number, ElementTree.Element("Channel")) for number, _ in channels_of(frames)]
    steps = {
        d.get("Id", ""): to_microns(d.findtext("Value"), "m")
        for d in described.findall(".//Scaling/Items/Distance")
    }
    interval = to_seconds(described.findtext(".//Image/Dimensions/T/Positions/Interval/Increment"), "s")
    has_elements = any(element for _, element in channels_of(frames))
    return replace(
        scene,
        channel_names=tuple(channel.get("Name", "") for channel in channels),
        spacing=spacing(**{**steps, "T": interval}),
        headers=tuple(_header(described, channel, has_elements) for channel in channels),
    )


def _header(described: Any, channel: Any, has_elements: bool) -> Header:
    done = {step.tag for step in described.findall(".//Information/Processing/*") if len(step) or step.text}
    if has_elements:  # which Airyscan processing would have merged
        done.discard("Airyscan")
    modes = {
        detector.findtext("DetectorMode")
        for detector in described.iterfind(".//TrackSetup/Detectors/Detector")
        if detector.findtext("ImageChannelName") == channel.get("Name")
    }
    return recorded(
        processing=[f"{name} (Processing/{tag})" for tag, name in STEPS.items() if tag in done],
        averaged=channel.findtext("LaserScanInfo/Averaging"),
        bit_depth=channel.findtext("ComponentBitCount")
        or described.findtext(".//Information/Image/ComponentBitCount"),
        em_gain=channel.findtext("DetectorSettings/EMGain"),
        settings={name: channel.findtext(f"DetectorSettings/{name}") for name in SETTINGS},
        integrating=modes == {"Integration"},
    )
