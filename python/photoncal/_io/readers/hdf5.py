"""HDF5."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from photoncal._base import CalibrationError, require
from photoncal._io.readers.containers import named_scene, only_image, written_part
from photoncal._io.scene import Scene, lossy, spacing
from photoncal._io.selection import Selection


def open_hdf5(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    h5py = require("h5py", extra="formats", purpose="Reading HDF5")
    try:
        file = h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        if "truncated" in str(error):
            raise CalibrationError(
                "the file is cut short, and HDF5 cannot be read in part; copy it again"
            ) from None
        file = h5py.File(path, "r", locking=False, swmr=True)  # another program is writing to it
    stack.enter_context(file)
    arrays: dict[str, Any] = {}
    if isinstance(named := file.get(selection.dataset or "/"), h5py.Dataset):
        dataset = named
    else:
        file.visititems(
            lambda name, item: arrays.update({name: item}) if isinstance(item, h5py.Dataset) else None
        )
        dataset = only_image(arrays, selection.dataset)
    scene = named_scene(dataset, dataset.attrs, [dimension.label for dimension in dataset.dims])
    sizes = [float(size) for size in dataset.attrs.get("element_size_um", ())]
    scene = replace(scene, spacing=spacing(**dict(zip("XYZ", reversed(sizes), strict=False))))
    if dataset.scaleoffset is not None and dataset.dtype.kind == "f":
        scene = replace(scene, findings=(lossy("Scale-offset", certain=False),))
    if dataset.chunks is None:
        return [scene]

    def exists(chunk: tuple[int, ...]) -> bool:
        corner = tuple(n * size for n, size in zip(chunk, dataset.chunks, strict=True))
        return dataset.id.get_chunk_info_by_coord(corner).byte_offset is not None

    return [written_part(scene, dataset.chunks, exists)]
