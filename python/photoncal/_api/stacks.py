"""Opens a stack that is read once from start to end: an array, a path, or any iterable of frames."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from photoncal._base import CalibrationError, Finding
from photoncal._base.options import StrPath
from photoncal._base.pixels import as_array, as_stack, dimension_names, is_path
from photoncal._io import Selection, open_source

Frames = ArrayLike | Iterable[ArrayLike] | StrPath


def open_stack(
    source: Any, kind: str, selection: Selection, files: ExitStack
) -> tuple[Iterable[ArrayLike], tuple[Finding, ...]]:
    """Frames that stay intact once yielded, and what their reader noticed."""
    listed = isinstance(source, list | tuple) and len(source) > 0
    named, labelled = is_path(source), bool(dimension_names(source))
    if not named and (selection.axes or selection.dataset or selection.shape or selection.dtype):
        raise ValueError(
            f"shape, dtype, axes and dataset apply to files; give the {kind} frames as (T, Y, X) or as a path"
        )
    if not named and not hasattr(source, "shape"):
        if selection.mosaic:
            raise ValueError(f"with mosaic, give the {kind} frames as an array or as a path")
        if not isinstance(source, Iterable):
            raise CalibrationError(
                f"{kind} must be a stack, an iterable of frames or a path, not {source!r:.60}"
            )
        return (source if listed else _copies(source)), ()
    if not (named or labelled) and sum(size > 1 for size in source.shape) > 3:
        raise CalibrationError(f"the {kind} frames must have the axes (T, Y, X), not shape {source.shape}")
    if isinstance(source, np.ndarray) and not selection.mosaic:
        return as_stack(source), ()
    part = selection if named or labelled or selection.mosaic else Selection()
    channel = files.enter_context(open_source(source, part, one_detector=True)).only_channel()
    return channel, channel.findings


def _copies(frames: Iterable[ArrayLike]) -> Iterator[ArrayLike]:
    """A camera's iterator may fill the same buffer again."""
    return (as_array(frame).copy() for frame in frames)
