"""Gain and offset of a camera or photomultiplier, from the image itself."""

from photoncal._calibration import Calibration
from photoncal._errors import CalibrationError, CalibrationWarning
from photoncal._findings import Finding

__all__ = ["Calibration", "CalibrationError", "CalibrationWarning", "Finding"]
