"""MRC and its offshoot DeltaVision: a header, then one plain array."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, require
from photoncal._base.header import recorded
from photoncal._io.readers.raw import raw_scene
from photoncal._io.readers.units import to_microns
from photoncal._io.scene import Scene, spacing
from photoncal._io.selection import Selection

HEADER_BYTES = 1024
IMOD_STAMP, IMOD_STAMP_AT = 1146047817, 152
# Each step of softWoRx leaves a title, among the ten from this byte on.
TITLES_AT = 224
STEPS = {b"DECON": "deconvolution", b"IMGCORR": "image correction"}


def open_mrc(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    if require("mrc", extra="formats", purpose="Reading MRC").DVFile.is_supported_file(path):
        return open_deltavision(path, selection, stack)
    mrcfile = require("mrcfile", extra="formats", purpose="Reading MRC")
    # Opening the file would read an extended header of whatever size is claimed; only the header is needed.
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES).ljust(HEADER_BYTES, b"\xff")
    # Older programs leave out the stamp that gives the byte order, but only one order makes sense.
    headers = (
        np.rec.array(start, mrcfile.dtypes.HEADER_DTYPE.newbyteorder(order), 1).reshape(()) for order in "<>"
    )
    header: Any = min(headers, key=lambda h: sum(abs(int(h[name])) for name in ("nx", "ny", "nz", "mode")))
    if min(header.nx, header.ny, header.nz) < 1 or header.nsymbt < 0:
        raise CalibrationError("the header is damaged, or this is not an MRC file")
    shape = tuple(map(int, mrcfile.utils.data_shape_from_header(header)))
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if header.mode == 0 and _bytes_are_unsigned(header, start):
        dtype = np.dtype("u1")
    axes = "TYX" if header.ispg == 0 else "TZYX"
    scene = raw_scene(
        path,
        stack,
        offset=HEADER_BYTES + int(header.nsymbt),
        axes=axes[-len(shape) :],
        shape=shape,
        dtype=dtype,
    )
    steps = {
        a.upper(): to_microns(float(header.cella[a]) / max(header[f"m{a}"], 1), "angstrom") for a in "xyz"
    }
    return [replace(scene, spacing=spacing(**steps))]


def _bytes_are_unsigned(header: Any, start: bytes) -> bool:
    """The standard made them signed only in 2014. IMOD says which it wrote, and others may show it."""
    stamp, flags = np.frombuffer(start, header.dtype["mode"], 2, IMOD_STAMP_AT)
    return not flags & 1 if stamp == IMOD_STAMP else bool(header.dmax > np.iinfo("i1").max)


def open_deltavision(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    mrc = require("mrc", extra="formats", purpose="Reading DeltaVision")
    # Opening maps the whole array, which fails on a file that is cut short; only the header is needed.
    file = type("Header", (mrc.DVFile,), {"open": lambda self: None})(path)
    header = file.hdr
    shape = tuple(size or 1 for size in file.shape)
    scene = raw_scene(
        path, stack, offset=HEADER_BYTES + header.ext_hdr_len, axes=file.axes, shape=shape, dtype=file.dtype
    )
    waves = (header.wave1, header.wave2, header.wave3, header.wave4, header.wave5)[: header.nc]
    names = tuple(f"{wave} nm" if wave > 0 else "" for wave in waves)
    with path.open("rb") as raw:
        titles = re.findall(rb"([A-Z][A-Z0-9]+):", raw.read(HEADER_BYTES)[TITLES_AT:])
    done = [
        f"{step} ({title.decode()})"
        for title in titles
        for word, step in STEPS.items()
        if title.startswith(word)
    ]
    steps = spacing(X=header.dx, Y=header.dy, Z=header.dz)
    return [replace(scene, channel_names=names, spacing=steps, headers=(recorded(processing=done),))]
