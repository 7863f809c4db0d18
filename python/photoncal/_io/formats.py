"""Chooses the reader for a file: by its first bytes, which cannot be misnamed, or else by its suffix."""

import importlib
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from photoncal._base import CalibrationError
from photoncal._io.scene import Scene
from photoncal._io.selection import Selection


class Format(NamedTuple):
    name: str
    reader: str  # module.function, imported only when needed
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()


ZARR = Format("Zarr", "zarr.open_zarr", (".zarr",))
HDF5 = Format("HDF5", "hdf5.open_hdf5", (".h5", ".hdf5", ".hdf", ".he5", ".mat"), (b"\x89HDF",))
FORMATS = (
    Format(
        "TIFF",
        "tiff.open_tiff",
        (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    ),
    Format("NPY", "npy.open_npy", (".npy",), (b"\x93NUMPY",)),
    Format("PNG", "pictures.open_png", (".png",), (b"\x89PNG",)),
    Format("JPEG", "pictures.open_jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
    HDF5,
    ZARR,
    Format("ND2", "nd2.open_nd2", (".nd2",), (b"\xda\xce\xbe\x0a",)),
    Format("CZI", "czi.open_czi", (".czi",), (b"ZISRAWFILE",)),
    Format("LIF", "lif.open_lif", (".lif",)),
    Format("MRC", "mrc.open_mrc", (".mrc", ".mrcs", ".st")),
    Format("DeltaVision", "mrc.open_deltavision", (".dv", ".r3d")),
)
SUFFIXES = {suffix: entry for entry in FORMATS for suffix in entry.suffixes}


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_file(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """The scenes of one file, which stays open until `stack` closes."""
    found = ZARR if is_zarr(path) else _identify(path)
    if selection.dataset is not None and found not in (HDF5, ZARR):
        raise CalibrationError(f"only HDF5 and Zarr have data sets to choose from, and this is {found.name}")
    module, function = found.reader.split(".")
    reader = getattr(importlib.import_module(f"photoncal._io.readers.{module}"), function)
    scenes: list[Scene] = reader(path, selection, stack)
    return scenes


def _identify(path: Path) -> Format:
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise CalibrationError("the file is empty")
    for entry in FORMATS:
        if start.startswith(entry.signatures):
            return entry
    if path.suffix.lower() in SUFFIXES:
        return SUFFIXES[path.suffix.lower()]
    names = ", ".join(entry.name for entry in FORMATS)
    raise CalibrationError(f"this is not an image in a format that photoncal reads ({names})")
