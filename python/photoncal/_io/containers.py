"""HDF5, Zarr and OME-Zarr."""

import bisect
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from photoncal._errors import CalibrationError, require
from photoncal._io.arrays import letters, sliced_scene
from photoncal._io.axes import SMALLEST_SIDE
from photoncal._io.join import join
from photoncal._io.scene import Scene, check_frame_count, cut_short, lossy, spacing
from photoncal._io.selection import Selection
from photoncal._io.units import to_microns, to_seconds
from photoncal._pixels import MAX_FRAME_PIXELS

# A time point counts as unwritten if none of its first so many chunks exists.
CHUNKS_CHECKED = 4096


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
        dataset = _only_image(arrays, selection.dataset)
    scene = _named_scene(dataset, dataset.attrs, [dimension.label for dimension in dataset.dims])
    sizes = [float(size) for size in dataset.attrs.get("element_size_um", ())]
    scene = replace(scene, spacing=spacing(**dict(zip("XYZ", reversed(sizes), strict=False))))
    if dataset.scaleoffset is not None and dataset.dtype.kind == "f":
        scene = replace(scene, findings=(lossy("Scale-offset", certain=False),))
    if dataset.chunks is None:
        return [scene]

    def exists(chunk: tuple[int, ...]) -> bool:
        corner = tuple(n * size for n, size in zip(chunk, dataset.chunks, strict=True))
        return dataset.id.get_chunk_info_by_coord(corner).byte_offset is not None

    return [_written_part(scene, dataset.chunks, exists)]


def open_zarr(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    zarr = require("zarr", extra="formats", purpose="Reading Zarr")
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        return [_zarr_scene(root, path)]
    start = root.get(selection.dataset) if selection.dataset else root
    found = dict(_walk(root if start is None else start))
    images = [_ome_scene(item, path) for item in found.values() if isinstance(item, zarr.Group)]
    if not images or start is None:
        return [
            _zarr_scene(
                start if isinstance(start, zarr.Array) else _only_image(found, selection.dataset), path
            )
        ]
    layouts = {(image.axes, image.shape, image.dtype, image.channel_names) for image in images}
    if len(layouts) == 1 and {"plate", "well"} & set(_ome(start)):
        return [join(images, "P")]
    return images


def uninterrupted(function: Callable[..., Any], *arguments: object) -> Any:
    """Let a call into zarr end before Ctrl-C takes effect, or its tasks would run on during the exit."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def _walk(node: Any) -> Iterator[tuple[str, Any]]:
    """The arrays and OME images below a node, without the images' lower levels and labels."""
    if not hasattr(node, "members") or "multiscales" in _ome(node):
        yield node.path, node
        return
    # Listing the members would warn about every other file, such as a README.
    folder = node.store.root / node.path
    for name in sorted((item.name for item in folder.iterdir() if item.is_dir()), key=lambda n: (len(n), n)):
        if (member := node.get(name)) is not None:
            yield from _walk(member)


def _ome(group: Any) -> Mapping[str, Any]:
    described: Mapping[str, Any] = group.attrs.get("ome", group.attrs)
    return described


def _ome_scene(group: Any, path: Path) -> Scene:
    described = _ome(group)
    pyramid = described["multiscales"][0]
    level = pyramid["datasets"][0]
    array = group[level["path"]]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in pyramid.get("axes", "tczyx")]
    names = [axis["type"] if axis.get("type") in ("time", "channel") else axis["name"] for axis in axes]
    scene = _zarr_scene(array, path, names)
    moves = [*level.get("coordinateTransformations", ()), *pyramid.get("coordinateTransformations", ())]
    scales = [move["scale"] for move in moves if "scale" in move]
    steps = {
        letter: (to_seconds if letter == "T" else to_microns)(math.prod(factors), axis.get("unit"))
        for letter, axis, factors in zip(scene.axes, axes, zip(*scales, strict=True), strict=False)
    }
    channels = tuple(
        str(channel.get("label", "")) for channel in described.get("omero", {}).get("channels", ())
    )
    return replace(
        scene, name=str(pyramid.get("name") or group.path), spacing=spacing(**steps), channel_names=channels
    )


def _zarr_scene(array: Any, path: Path, names: Any = None) -> Scene:
    scene = _named_scene(array, array.attrs, names or getattr(array.metadata, "dimension_names", None))
    scene = replace(scene, read=lambda box: uninterrupted(array.__getitem__, box))
    folder = path / array.path
    return _written_part(
        scene,
        array.shards or array.chunks,
        lambda chunk: (folder / array.metadata.encode_chunk_key(chunk)).exists(),
    )


def _named_scene(array: Any, attributes: Mapping[str, Any], names: Any) -> Scene:
    """Axes are named in the format's own way, or as xarray, ilastik or many a script does."""
    if not (names and any(names)):
        names = attributes.get("_ARRAY_DIMENSIONS", attributes.get("axes"))
        if "axistags" in attributes:
            names = [axis["key"] for axis in json.loads(attributes["axistags"])["axes"]]
    if math.prod(array.chunks or ()) > MAX_FRAME_PIXELS:
        raise CalibrationError(
            f"its chunks of {array.chunks} are beyond the limit of {MAX_FRAME_PIXELS:,} pixels"
        )
    return sliced_scene(array, letters(names.decode() if isinstance(names, bytes) else names, array.ndim))


def _only_image(arrays: Mapping[str, Any], wanted: str | None) -> Any:
    images = {
        name: array
        for name, array in arrays.items()
        if not hasattr(array, "shape") or (array.dtype.kind in "uifc" and len(array.shape or ()) >= 2)
    }
    large = {
        n: a for n, a in images.items() if sorted(getattr(a, "shape", (0, 0)))[-2] >= SMALLEST_SIDE
    } or images
    if wanted is None and len(large) == 1:
        return next(iter(large.values()))
    if not images:
        raise CalibrationError("it holds no array of numbers with two or more dimensions")
    listed = ", ".join(
        f"{name or '/'} {getattr(array, 'shape', '')}".strip() for name, array in list(large.items())[:12]
    )
    problem = f"it holds {len(large)} arrays" if wanted is None else f"it has no data set {wanted!r}"
    raise CalibrationError(f"{problem}; choose with --dataset (dataset= in Python) from: {listed}")


def _written_part(scene: Scene, chunks: tuple[int, ...], exists: Callable[[tuple[int, ...]], bool]) -> Scene:
    """Recorders make room for every frame first; chunks that they have not reached would read as zeros."""
    axis = next((axis for axis, size in enumerate(scene.shape[:-2]) if size > 1), None)
    if axis is None or scene.axes[axis] not in "?TZ" or 0 in scene.shape:
        return scene
    check_frame_count(scene.shape[axis])
    counts = [-(-size // chunk) for size, chunk in zip(scene.shape, chunks, strict=True)]

    def unwritten(step: int) -> bool:
        grid = [[step] if a == axis else range(min(count, CHUNKS_CHECKED)) for a, count in enumerate(counts)]
        return not any(map(exists, itertools.islice(itertools.product(*grid), CHUNKS_CHECKED)))

    if not unwritten(counts[axis] - 1) or unwritten(0):
        return scene
    length = bisect.bisect_left(range(counts[axis]), True, key=unwritten) * chunks[axis]
    shape = (*scene.shape[:axis], length, *scene.shape[axis + 1 :])
    return replace(scene, shape=shape, findings=(*scene.findings, cut_short(length, scene.shape[axis])))
