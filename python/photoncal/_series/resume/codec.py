"""A job's progress as JSON values. Unlike a pickle, reading them can run no code but our own constructors."""

import base64
import dataclasses
import io
from typing import Any

import numpy as np

from photoncal._base import Finding
from photoncal._base.header import Header
from photoncal._core import LineSums, PatchSummary, Review
from photoncal._methods.paper.summary import Level, TileSummary
from photoncal._methods.protocol import Jump, Method, Step
from photoncal._result.calibration import Calibration, Origin
from photoncal._result.change import Change
from photoncal._result.rows import Overview
from photoncal._result.series import ChannelResult, Stretch
from photoncal._running.pool import Pool
from photoncal._running.tracker import Tracker, Wording
from photoncal._series.drift import Drift
from photoncal._series.follower import Follower
from photoncal._series.resume.table import Prefix

# All that a checkpoint may hold, under tags that stay the same when a class is moved or renamed.
_RECORDS: dict[str, Any] = {
    "calibration": Calibration,
    "change": Change,
    "channel": ChannelResult,
    "csv prefix": Prefix,
    "drift": Drift,
    "finding": Finding,
    "follower": Follower,
    "header": Header,
    "jump": Jump,
    "origin": Origin,
    "overview": Overview,
    "pool": Pool,
    "step": Step,
    "stretch": Stretch,
    "tile level": Level,
    "tile summary": TileSummary,
    "tracker": Tracker,
    "wording": Wording,
}
# The core's, which are made again from their `arguments()`.
_OF_CORE: dict[str, Any] = {"line sums": LineSums, "patch summary": PatchSummary, "review": Review}
_TAGS = {kind: tag for tag, kind in (_RECORDS | _OF_CORE).items()}
# Fields that a checkpoint of an earlier release lacks. Their defaults are right for it.
_ADDED = {"tolerance", "lag", "jump", "jumps", "_first", "creep", "mosaic", "samples", "_column_gains"}
_ADDED |= {"exposure", "dwell_time", "_offset_error", "_saturation"}
_ADDED |= {"instrument", "camera", "acquired", "corner", "modified"}
_ADDED |= {"gain_before", "gain_after", "_last_pause"}
_CONTAINERS = {"list": list, "tuple": tuple, "dict": dict}
# What a damaged checkpoint, or one from other code, raises.
MISMATCHES = (ValueError, TypeError, KeyError, AttributeError, IndexError, RecursionError, EOFError)


def encode(value: Any, method: Method | None) -> Any:
    """Anything but a plain value becomes a list that begins with its kind. The method is left out."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if value is method:
        return ["method"]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        np.save(npy := io.BytesIO(), value, allow_pickle=False)
        return ["npy", base64.b64encode(npy.getvalue()).decode()]
    if kind in _CONTAINERS.values():
        return [kind.__name__, *(encode(item, method) for item in (value.items() if kind is dict else value))]
    if kind in _OF_CORE.values():
        return [_TAGS[kind], *(encode(item, method) for item in value.arguments())]
    return [_TAGS[kind], {name: encode(getattr(value, name), method) for name in _fields(kind)}]


def decode(value: Any, method: Method | None) -> Any:
    """Raises one of `MISMATCHES` for what `encode` would not write today."""
    match value:
        case None | bool() | int() | float() | str():
            return value
        case ["method"]:
            return method
        case ["npy", data]:
            return np.load(io.BytesIO(base64.b64decode(data)), allow_pickle=False)
        case [tag, *items] if tag in _OF_CORE:
            return _OF_CORE[tag](*(decode(item, method) for item in items))
        case [tag, dict(fields)] if set(fields) | _ADDED == set(_fields(_RECORDS[tag])) | _ADDED:
            return _RECORDS[tag](**{name: decode(field, method) for name, field in fields.items()})
        case [tag, *items]:
            return _CONTAINERS[tag]([decode(item, method) for item in items])
    raise ValueError(f"unknown kind of value: {value!r:.60}")


def _fields(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):  # the evidence is only for a plot
        return [field.name for field in dataclasses.fields(kind) if field.name != "_evidence"]
    return list(kind._fields)
