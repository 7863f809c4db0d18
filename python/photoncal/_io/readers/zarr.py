"""Zarr and OME-Zarr."""

import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from photoncal._base import require
from photoncal._base.header import recorded
from photoncal._io.join import join
from photoncal._io.readers.containers import named_scene, only_image, written_part
from photoncal._io.readers.units import to_microns, to_seconds
from photoncal._io.record import recorded_unit
from photoncal._io.scene import Scene, spacing
from photoncal._io.selection import Selection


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
                start if isinstance(start, zarr.Array) else only_image(found, selection.dataset), path
            )
        ]
    layouts = {(image.axes, image.shape, image.dtype, image.channel_names) for image in images}
    kinds = _ome(start)
    if len(layouts) == 1 and ("plate" in kinds or ("well" in kinds and "bioformats2raw.layout" not in kinds)):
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
        scene,
        name=str(pyramid.get("name") or group.path),
        spacing=spacing(**steps),
        channel_names=channels,
        headers=(recorded(unit=recorded_unit(group.attrs.get("photoncal"))),),
    )


def _zarr_scene(array: Any, path: Path, names: Any = None) -> Scene:
    scene = named_scene(array, array.attrs, names or getattr(array.metadata, "dimension_names", None))
    scene = replace(scene, read=lambda box: uninterrupted(array.__getitem__, box))
    folder = path / array.path
    return written_part(
        scene,
        array.shards or array.chunks,
        lambda chunk: (folder / array.metadata.encode_chunk_key(chunk)).exists(),
    )
