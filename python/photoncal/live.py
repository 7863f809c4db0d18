"""Calibration in the background of an acquisition."""

from photoncal._live.monitor import Monitor

__all__ = ["Monitor"]
