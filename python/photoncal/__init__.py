"""Gain and offset of a camera or photomultiplier, from the image itself."""

import importlib as _importlib
import typing as _typing

from photoncal._api import old_names as _old_names

__all__ = [
    "Calibration",
    "CalibrationError",
    "CalibrationWarning",
    "Calibrator",
    "Change",
    "ClassicalCalibration",
    "Finding",
    "Measurement",
    "PixelMaps",
    "Series",
    "calibrate",
    "calibrate_classical",
    "calibrate_pooled",
    "calibrate_series",
    "measure",
    "noise_variance",
    "pcfo",
    "pixel_maps",
]

_old_names.register_old_names()

if _typing.TYPE_CHECKING:
    from photoncal import live as live
    from photoncal import simulate as simulate
    from photoncal._api.classical import calibrate_classical
    from photoncal._api.images import calibrate, noise_variance
    from photoncal._api.maps import pixel_maps
    from photoncal._api.matlab import pcfo
    from photoncal._api.measure import measure
    from photoncal._api.pooled import calibrate_pooled
    from photoncal._api.series import calibrate_series
    from photoncal._base import CalibrationError, CalibrationWarning, Finding
    from photoncal._result.calibration import Calibration
    from photoncal._result.change import Change
    from photoncal._result.classical import ClassicalCalibration
    from photoncal._result.maps import PixelMaps
    from photoncal._result.measurement import Measurement
    from photoncal._result.series import Series
    from photoncal._running.calibrator import Calibrator

    __version__: str
else:
    # Each is imported on first use, so that a program or a command loads only what it needs.
    _HOMES = {
        "Calibration": "_result.calibration",
        "CalibrationError": "_base",
        "CalibrationWarning": "_base",
        "Calibrator": "_running.calibrator",
        "Change": "_result.change",
        "ClassicalCalibration": "_result.classical",
        "Finding": "_base",
        "Measurement": "_result.measurement",
        "PixelMaps": "_result.maps",
        "Series": "_result.series",
        "Stretch": "_result.series",  # only for pickles
        "calibrate": "_api.images",
        "calibrate_classical": "_api.classical",
        "calibrate_pooled": "_api.pooled",
        "calibrate_series": "_api.series",
        "measure": "_api.measure",
        "noise_variance": "_api.images",
        "pcfo": "_api.matlab",
        "pixel_maps": "_api.maps",
    }

    def __getattr__(name: str) -> object:
        if name in ("live", "simulate"):
            return _importlib.import_module(f"photoncal.{name}")
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("photoncal")
        if name not in _HOMES:
            raise AttributeError(f"module 'photoncal' has no attribute {name!r}")
        found = getattr(_importlib.import_module(f"photoncal.{_HOMES[name]}"), name)
        if name in __all__:
            globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
