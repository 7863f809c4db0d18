"""Follows a detector through a time-lapse.

    feed → meter (in threads: local, or on Dask: cluster) → follower → rows (table) and result

Frames are measured in any order and in any place, but followed in order and in one place. So the answer
does not depend on how the work was divided.
"""

from photoncal._series.api import calibrate_series
from photoncal._series.result import Series

__all__ = ["Series", "calibrate_series"]
