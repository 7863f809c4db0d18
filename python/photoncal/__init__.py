"""Gain and offset of a camera or photomultiplier, from the image itself."""

from photoncal._api import calibrate
from photoncal._calibration import Calibration
from photoncal._calibrator import Calibrator
from photoncal._errors import CalibrationError, CalibrationWarning
from photoncal._findings import Finding
from photoncal._running.tracker import Change

__all__ = [
    "Calibration",
    "CalibrationError",
    "CalibrationWarning",
    "Calibrator",
    "Change",
    "Finding",
    "calibrate",
]
