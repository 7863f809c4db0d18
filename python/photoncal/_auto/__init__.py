"""The default method: summary → points → band and curve → checks → Calibration."""
