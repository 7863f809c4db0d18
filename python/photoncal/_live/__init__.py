"""Calibration on a worker thread: `micromanager` or the user → `monitor` → a `stream` for each detector."""
