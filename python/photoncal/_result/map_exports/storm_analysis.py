"""storm-analysis's camera calibration: one array of offset, variance and gain, in our own units.

This is its format 0, whose maps are transposed. The later formats are pickles, and older releases of NumPy
cannot load those that NumPy 2 writes. They add only a relative quantum efficiency, which our gain includes.
"""

from pathlib import Path

import numpy as np

from photoncal._base.atomic import drafting
from photoncal._result.map_exports.common import needed_gain, region
from photoncal._result.map_exports.sensor import Sensor


def write(path: Path, sensor: Sensor) -> str:
    gain = needed_gain(sensor, "storm-analysis takes its conversion to photons from the gain map")
    # Its own files are in double precision, as its C code is.
    maps = np.array([sensor.offset.T, sensor.variance.T, gain.T], dtype=np.float64)
    with drafting(path) as draft, draft.open("wb") as file:
        np.save(file, maps)
    return (
        f"In storm-analysis, give {path.name} as camera_calibration in the XML parameters, in place of "
        f"camera_gain and camera_offset. Movies must cover {region(sensor)}."
    )
