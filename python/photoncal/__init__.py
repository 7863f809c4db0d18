"""Gain and offset of a camera or photomultiplier, from the image itself."""

import importlib as _importlib
import typing as _typing

from photoncal._api import calibrate, noise_variance
from photoncal._calibration import Calibration
from photoncal._calibrator import Calibrator
from photoncal._errors import CalibrationError, CalibrationWarning
from photoncal._findings import Finding
from photoncal._pcfo import pcfo
from photoncal._running.tracker import Change

__all__ = [
    "Calibration",
    "CalibrationError",
    "CalibrationWarning",
    "Calibrator",
    "Change",
    "ClassicalCalibration",
    "Finding",
    "Series",
    "calibrate",
    "calibrate_classical",
    "calibrate_series",
    "noise_variance",
    "pcfo",
]

if _typing.TYPE_CHECKING:
    from photoncal import live as live
    from photoncal import simulate as simulate
    from photoncal._classical import ClassicalCalibration, calibrate_classical
    from photoncal._series import Series, calibrate_series
else:
    # These bring in the file readers, so they are imported on first use.
    _HOMES = {
        "ClassicalCalibration": "photoncal._classical",
        "calibrate_classical": "photoncal._classical",
        "Series": "photoncal._series",
        "calibrate_series": "photoncal._series",
    }

    def __getattr__(name: str) -> object:
        if name in ("live", "simulate"):
            return _importlib.import_module(f"photoncal.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'photoncal' has no attribute {name!r}")
        return getattr(_importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
