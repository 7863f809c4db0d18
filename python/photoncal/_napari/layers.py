"""From napari's layers to frames and a mask, and from a calibration back to a layer. No widgets."""

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
from napari.layers import Shapes

from photoncal._base import Bools, CalibrationError
from photoncal._base.options import check_options
from photoncal._io import open_source
from photoncal._result.calibration import Calibration
from photoncal._running.channel import calibrate_channel

_AREAS = ("rectangle", "ellipse", "polygon")


@dataclass(frozen=True, eq=False)
class Part:
    """The part of an image layer to calibrate. It stays valid when the layer changes or goes."""

    name: str
    data: Any  # with all of the layer's axes; those not in `axes` have length 1
    axes: tuple[int, ...]  # (Y, X) or (T, Y, X)
    placement: dict[str, Any]  # the arguments that put a new layer of this shape in the same place
    mask: Bools | None

    def calibrate(self, *, offset: float | None, read_noise: float | None) -> Calibration:
        """Reads pixels, so keep it off the GUI thread. A very long stack is sampled."""
        options = check_options(mask=self.mask, offset=offset, read_noise=read_noise)
        others = [axis for axis in range(self.data.ndim) if axis not in self.axes]
        frames = self.data.transpose([*others, *self.axes])[(0,) * len(others)]
        with open_source(frames) as source:
            return calibrate_channel(source.channels[0], options)

    def in_photons(self, calibration: Calibration) -> tuple[Any, dict[str, Any]]:
        """The data and the arguments of a new layer. Planes are converted as they are looked at.

        Only this part is converted, since other axes may hold channels with other gains.
        """
        chunks = tuple(-1 if axis in self.axes[-2:] else 1 for axis in range(self.data.ndim))
        name = f"{self.name} (photons{'' if calibration.reliable else ', NOT RELIABLE'})"
        arguments = {"name": name, "metadata": {"photoncal": calibration.to_dict()}, **self.placement}
        return calibration.to_photons(_lazy(self.data, chunks)), arguments


def full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def plane_axes(layer: Any, dims: Any) -> list[int]:
    """The layer's two axes that are on the screen. Layers share the viewer's last axes."""
    axes = [axis - (dims.ndim - layer.ndim) for axis in dims.order]
    return sorted([axis for axis in axes if axis >= 0][-2:])


def stack_axes(layer: Any, dims: Any) -> list[int]:
    shape = full_resolution(layer).shape
    return [axis for axis in range(layer.ndim) if axis not in plane_axes(layer, dims) and shape[axis] > 1]


def choose_part(layer: Any, dims: Any, along: int | None, shapes: Any | None) -> Part:
    """The plane on the screen, or the stack through it `along` one axis; inside `shapes` if given."""
    if layer.rgb:
        raise CalibrationError("this is a colour image; right-click the layer and choose Split RGB")
    data = full_resolution(layer)
    plane = plane_axes(layer, dims)
    axes = tuple(plane) if along is None else (along, *plane)
    start = np.rint(layer.world_to_data(dims.point)).astype(int)
    start[list(axes)] = 0
    if np.any((start < 0) | (start >= data.shape)):
        raise CalibrationError("this layer has no plane where the sliders are; move them")
    key = tuple(slice(None) if axis in axes else slice(at, at + 1) for axis, at in enumerate(start))
    if not isinstance(data, np.ndarray | dask.array.Array):
        # Slicing a Zarr or HDF5 array would read it here and now.
        data = _lazy(data, tuple(-1 if axis in plane else 1 for axis in range(layer.ndim)))
    placement = {name: getattr(layer, name) for name in ("scale", "rotate", "shear", "affine", "units")}
    placement |= {"translate": layer.translate + layer.scale * start, "rgb": False}
    mask = None if shapes is None else _mask(shapes, layer, dims, plane)
    return Part(layer.name, data[key], axes, placement, mask)


def _lazy(data: Any, chunks: tuple[int, ...]) -> Any:
    if isinstance(data, dask.array.Array):
        return data
    # Without a name, Dask would read every pixel to make one up.
    return dask.array.from_array(data, chunks=chunks, name=False)


def _mask(shapes: Any, layer: Any, dims: Any, plane: list[int]) -> Bools:
    """True inside any shape, on whichever plane it was drawn."""

    def on_image(vertex: Any) -> Any:
        world = np.array(dims.point)
        world[-shapes.ndim :] = shapes.data_to_world(vertex)
        return np.asarray(layer.world_to_data(world))[plane]

    drawn = [pair for pair in zip(shapes.data, shapes.shape_type, strict=True) if pair[1] in _AREAS]
    if not drawn:
        raise CalibrationError(
            f"draw a rectangle, an ellipse or a polygon in the layer {shapes.name!r} first"
        )
    outlines = [np.array([on_image(vertex) for vertex in vertices]) for vertices, _ in drawn]
    flat = Shapes(outlines, shape_type=[kind for _, kind in drawn])
    shape = full_resolution(layer).shape
    return np.asarray(flat.to_labels([shape[axis] for axis in plane]) > 0)
