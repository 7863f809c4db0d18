"""The warning of the one-call functions. They call this themselves, so that it points at their caller."""

import warnings

from photoncal._base import CalibrationWarning
from photoncal._base.findings import with_causes
from photoncal._result.calibration import Calibration


def warn_if_unreliable(result: Calibration) -> None:
    if not result.reliable:
        message = with_causes("This calibration is not reliable", result.findings)
        warnings.warn(message, CalibrationWarning, stacklevel=3)
