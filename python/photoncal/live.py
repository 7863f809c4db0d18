"""Calibration in the background of an acquisition."""

from photoncal._running.monitor import Monitor

__all__ = ["Monitor"]
