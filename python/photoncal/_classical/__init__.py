"""Classical photon transfer: variance over time against mean, from bright and dark frames.

frames → `stack` (per-pixel moments and a probe) → `bins` → `fit` → `checks` → `result`
"""

from photoncal._classical.calibrate import calibrate_classical
from photoncal._classical.result import ClassicalCalibration, restore

__all__ = ["ClassicalCalibration", "calibrate_classical", "restore"]
