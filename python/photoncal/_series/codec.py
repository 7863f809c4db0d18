"""A job's progress as JSON values. Unlike a pickle, reading them can run no code but our own constructors."""

import base64
import dataclasses
import sys
from collections import deque
from typing import Any

import numpy as np

from photoncal._running.step import Estimator
from photoncal._running.tracker import Tracker

_CONTAINERS = {"list": list, "tuple": tuple}
# Where the classes live that progress is made of. "photoncal" holds the public ones.
_PACKAGE = "photoncal"
# What a damaged checkpoint, or one from other code, raises.
MISMATCHES = (ValueError, TypeError, KeyError, AttributeError, IndexError, RecursionError)


def encode(value: Any, estimator: Estimator | None) -> Any:
    """Anything but a plain value becomes a list that begins with its kind. The estimator is left out."""

    def each(items: Any) -> list[Any]:
        return [encode(item, estimator) for item in items]

    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if value is estimator:
        return ["estimator"]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]
    if kind in _CONTAINERS.values():
        return [kind.__name__, *each(value)]
    if kind is deque:
        return ["deque", value.maxlen, *each(value)]
    if kind is dict:
        return ["dict", *each(value.items())]
    fields = _fields(value)
    return ["object", kind.__module__, kind.__name__, dict(zip(fields, each(fields.values()), strict=True))]


def decode(value: Any, estimator: Estimator | None) -> Any:
    """Raises one of `MISMATCHES` for what `encode` would not write today."""

    def each(items: Any) -> list[Any]:
        return [decode(item, estimator) for item in items]

    match value:
        case None | bool() | int() | float() | str():
            return value
        case ["estimator"]:
            return estimator
        case ["array", dtype, shape, data]:
            return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
        case ["deque", most, *items]:
            return deque(each(items), most)
        case ["dict", *items]:
            return dict(each(items))
        case ["object", module, name, fields] if module.partition(".")[0] == _PACKAGE:
            values = dict(zip(fields, each(fields.values()), strict=True))
            return _build(getattr(sys.modules[module], name), values, estimator)
        case [kind, *items]:
            return _CONTAINERS[kind](each(items))
    raise ValueError(f"unknown kind of value: {value!r:.60}")


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, Tracker):
        return vars(value)
    if dataclasses.is_dataclass(value):  # what does not count for equality is evidence for a plot
        return {
            field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
        }
    return dict(value._asdict())


def _build(kind: Any, fields: dict[str, Any], estimator: Any) -> Any:
    if kind is Tracker:
        built = Tracker(estimator)
        names = set(vars(built))
        vars(built).update(fields)
    elif kind.__module__.partition(".")[0] == _PACKAGE and (
        dataclasses.is_dataclass(kind) or issubclass(kind, tuple)
    ):
        built = kind(**fields)
        names = set(_fields(built))
    else:
        raise TypeError(f"{kind} is no part of a checkpoint")
    if names != set(fields):
        raise TypeError(f"the fields of {kind} have changed")
    return built
