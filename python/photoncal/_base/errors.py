"""The errors and the warning that photoncal raises."""

import importlib
from types import ModuleType


class CalibrationError(ValueError):
    """The input yields no estimate at all. The message names the cause."""

    __module__ = "photoncal"


class CalibrationWarning(UserWarning):
    """A one-call function returned a result that is not reliable."""

    __module__ = "photoncal"


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with photoncal's '{extra}' extra. "
            f'In the photoncal source folder, run: pip install ".[{extra}]"'
        ) from error
