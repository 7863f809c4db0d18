"""The container of a CZI file: its directory of subblocks, and their pixels.

Zeiss's library gives only whole planes, in which tiles that overlap hide parts of each other. czifile gives
subblocks, but for Python 3.11 only in a version without Zstandard, which ZEN uses by default.
"""

import struct
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from photoncal._base import CalibrationError, Pixels

SEGMENT = struct.Struct("<16sqq")  # its kind, the room for it, and the bytes used
FILE_HEADER = struct.Struct("<52xqq")  # where the directory and the metadata are
ENTRY = struct.Struct("<2siqii6xi")  # schema, pixel type, place, file part, compression, dimensions
DIMENSION = struct.Struct("<4sii4xi")  # letter, start, size, stored size
SIZES = struct.Struct("<iiq")  # of a subblock's metadata, attachments and pixels
# The fixed part of a subblock's and of the metadata's segment, and of the directory's.
FIXED_BYTES, DIRECTORY_BYTES = 256, 128


class PixelType(NamedTuple):
    name: str
    dtype: str
    samples: int = 1


PIXEL_TYPES = {
    0: PixelType("Gray8", "u1"),
    1: PixelType("Gray16", "<u2"),
    2: PixelType("Gray32Float", "<f4"),
    3: PixelType("Bgr24", "u1", 3),
    4: PixelType("Bgr48", "<u2", 3),
    8: PixelType("Bgr96Float", "<f4", 3),
    9: PixelType("Bgra32", "u1", 4),
    12: PixelType("Gray32", "<i4"),
}
JPEG, JPEG_XR = 1, 4


class Block(NamedTuple):
    starts: dict[str, int]  # along each dimension that it has
    height: int
    width: int
    pixel_type: int
    compression: int
    offset: int  # of its segment
    entry_bytes: int


class Container:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = file.seek(0, 2)
        self._directory, self._metadata = FILE_HEADER.unpack(
            self._segment(0, b"ZISRAWFILE", FILE_HEADER.size)
        )

    def metadata(self) -> bytes:
        """XML."""
        if self._metadata == 0:
            return b"<none/>"
        size = int.from_bytes(self._segment(self._metadata, b"ZISRAWMETADATA", 4), "little")
        return self._bytes(self._metadata + SEGMENT.size + FIXED_BYTES, size).rstrip(b"\0") or b"<none/>"

    def blocks(self) -> list[Block]:
        """Those at full resolution."""
        data = self._segment(self._directory, b"ZISRAWDIRECTORY")
        blocks, at = [], DIRECTORY_BYTES
        for _ in range(int.from_bytes(data[:4], "little")):
            schema, pixel_type, offset, part, compression, count = ENTRY.unpack_from(data, at)
            if schema != b"DV" or not 0 < count < 64:
                raise _incomplete()
            if part != 0:
                raise CalibrationError("it is one of several parts; save it as a single file from ZEN")
            size = ENTRY.size + count * DIMENSION.size
            found = {
                d[0].rstrip(b"\0").decode(): d[1:]
                for d in DIMENSION.iter_unpack(data[at + ENTRY.size : at + size])
            }
            at += size
            if all(found[axis][2] in (0, found[axis][1]) for axis in "YX"):
                starts = {axis: start for axis, (start, _, _) in found.items()}
                blocks.append(
                    Block(starts, found["Y"][1], found["X"][1], pixel_type, compression, offset, size)
                )
        return blocks

    def read(self, block: Block) -> Pixels:
        """As (Y, X, samples), with colours as red, green, blue."""
        skipped, _, size = SIZES.unpack(self._segment(block.offset, b"ZISRAWSUBBLOCK", SIZES.size))
        start = block.offset + SEGMENT.size + max(FIXED_BYTES, SIZES.size + block.entry_bytes) + skipped
        data, kind = self._bytes(start, size), PIXEL_TYPES[block.pixel_type]
        shape, dtype = (block.height, block.width, kind.samples), np.dtype(kind.dtype)
        if block.compression in PICTURE_DECODERS:
            return (
                PICTURE_DECODERS[block.compression](data)
                .astype(dtype, casting="equiv", copy=False)
                .reshape(shape)
            )
        count = block.height * block.width * kind.samples
        decoded = DECODERS[block.compression](data, count * dtype.itemsize)
        pixels = np.frombuffer(decoded, dtype, count).reshape(shape)
        return pixels if kind.samples == 1 else pixels[..., [2, 1, 0, 3][: kind.samples]]

    def _segment(self, offset: int, kind: bytes, size: int | None = None) -> bytes:
        found, room, used = SEGMENT.unpack(self._bytes(offset, SEGMENT.size))
        if found.rstrip(b"\0") != kind:
            raise _incomplete()
        return self._bytes(offset + SEGMENT.size, (used or room) if size is None else size)

    def _bytes(self, offset: int, size: int) -> bytes:
        if not 0 <= offset <= offset + size <= self._size:
            raise _incomplete()
        self._file.seek(offset)
        return self._file.read(size)


def _incomplete() -> CalibrationError:
    return CalibrationError(
        "the file's index cannot be followed, so it is damaged, cut short or still being written; "
        "CZI cannot be read until it is complete"
    )


def _zstd_with_header(data: bytes, size: int) -> bytes:
    """The header may say that all low bytes come first, and then all high bytes."""
    length = data[0]
    decoded = bytes(imagecodecs.zstd_decode(data[length:], out=size))
    if length < 3 or not data[2] & 1:
        return decoded
    low, high = np.frombuffer(decoded, np.uint8).reshape(2, -1)
    return bytes((low | (high.astype("<u2") << 8)).data)


DECODERS: dict[int, Callable[[bytes, int], bytes]] = {
    0: lambda data, size: data,
    2: lambda data, size: bytes(imagecodecs.lzw_decode(data, out=size)),
    5: lambda data, size: bytes(imagecodecs.zstd_decode(data, out=size)),
    6: _zstd_with_header,
}
PICTURE_DECODERS: dict[int, Callable[[bytes], Pixels]] = {
    JPEG: lambda data: imagecodecs.jpeg_decode(data),
    JPEG_XR: lambda data: imagecodecs.jpegxr_decode(data),
}
