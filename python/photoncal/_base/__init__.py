"""What every layer shares. It imports nothing else of photoncal."""

from photoncal._base.errors import CalibrationError, CalibrationWarning, require
from photoncal._base.findings import Finding
from photoncal._base.pixels import Bools, Floats, Pixels

__all__ = ["Bools", "CalibrationError", "CalibrationWarning", "Finding", "Floats", "Pixels", "require"]
