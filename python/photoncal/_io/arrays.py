"""Arrays in memory, NPY files, and PNG and JPEG pictures."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._errors import CalibrationError
from photoncal._io.raw import raw_scene
from photoncal._io.scene import Box, Scene, lossy
from photoncal._io.selection import Selection
from photoncal._pixels import Pixels, check_shape, core_dtype

# A start-of-frame marker, a length that fits 1, 3 or 4 colours, the bit depth, the height and the width.
JPEG_FRAME_HEADER = rb"\xff[\xc0-\xc3\xc9-\xcb]\x00[\x0b\x11\x14].(..)(..)"
DIMENSION_LETTERS = {
    **{letter.lower(): letter for letter in "TZPCYX"},
    **dict.fromkeys(["time", "frame", "frames"], "T"),
    **dict.fromkeys(["channel", "channels", "ch"], "C"),
    **dict.fromkeys(["plane", "depth"], "Z"),
    **dict.fromkeys(["row", "height"], "Y"),
    **dict.fromkeys(["column", "width"], "X"),
    "position": "P",
}


def letters(names: Any, count: int) -> str:
    """Axis letters from the names that a file gives its dimensions, if it does."""
    if names is None or len(names) != count:
        return "?" * count
    return "".join(DIMENSION_LETTERS.get(str(name).lower(), "?") for name in names)


def sliced_scene(array: Any, axes: str) -> Scene:
    """Any array that reads only what a slice asks for."""
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    return Scene(
        axes=axes,
        shape=tuple(array.shape),
        dtype=np.dtype(array.dtype),
        read=lambda box: np.asanyarray(array[box]),
        chunks=chunks if isinstance(chunks, tuple) and all(isinstance(n, int) for n in chunks) else None,
    )


def array_scene(data: Any) -> Scene:
    """The caller's own array, which is (Y, X) or (T, Y, X) unless it names its dimensions."""
    array = data if hasattr(data, "shape") and hasattr(data, "dtype") else np.asarray(data)
    count = len(array.shape)
    axes = letters(getattr(array, "dims", None), count)
    if count >= 2 and not {"Y", "X"} <= set(axes):
        axes = axes[:-2] + "YX"
    scene = sliced_scene(array, axes)
    # A slice of an array in memory is free, so there is nothing to gain from keeping blocks.
    return replace(scene, chunks=(1,) * count) if isinstance(array, np.ndarray) else scene


def open_npy(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    core_dtype(dtype)
    if len(shape) >= 2:
        check_shape(shape)
    stored = shape[::-1] if fortran else shape
    page_axes = 3 if len(stored) > 2 and stored[-1] == 3 else 2
    scene = raw_scene(
        path, stack, offset=offset, axes="?" * len(shape), shape=stored, dtype=dtype, page_axes=page_axes
    )
    frames_last = (selection.axes or "YX").removesuffix("S").endswith("YX")
    if scene.findings and frames_last == fortran:
        raise CalibrationError("the file is cut short, and its frames are interleaved, so none is whole")
    if not fortran:
        return [scene]

    def read(box: Box) -> Pixels:
        return scene.read(box[::-1]).T

    present = None if scene.present is None else scene.present.T
    return [replace(scene, shape=scene.shape[::-1], read=read, chunks=shape, present=present)]


def open_png(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    import imagecodecs

    data = path.read_bytes()
    # The decoders fill whatever a header claims, and cannot be asked for the size first.
    if data[12:16] == b"IHDR":
        check_shape((int.from_bytes(data[20:24]), int.from_bytes(data[16:20])))
    return [_picture(imagecodecs.png_decode(data))]


def open_jpeg(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    import imagecodecs

    data = path.read_bytes()
    for header in re.finditer(JPEG_FRAME_HEADER, data, re.DOTALL):
        check_shape((int.from_bytes(header[1]) or 1, int.from_bytes(header[2]) or 1))
    return [replace(_picture(imagecodecs.jpeg_decode(data)), findings=(lossy("JPEG"),))]


def _picture(pixels: Pixels) -> Scene:
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        pixels = pixels[..., 0]  # grey and opacity
    return replace(sliced_scene(pixels, "YXS"[: pixels.ndim]), chunks=(1,) * pixels.ndim)
