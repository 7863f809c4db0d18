"""SMAP's sCMOS correction file: MATLAB arrays in our own units and axes.

SMAP also reads a layout with `mean`, `variance` and a region. There it divides by a factor that is elsewhere
in electrons per ADU, so a file that is right today would be wrong once that is mended.
"""

from pathlib import Path

import numpy as np

from photoncal._base import CalibrationError, require
from photoncal._base.atomic import drafting
from photoncal._result.map_exports.common import needed_gain
from photoncal._result.map_exports.sensor import Sensor

# No scientific camera has more rows or columns. A corner beyond comes from a damaged header.
MAX_CORNER = 2**14


def write(path: Path, sensor: Sensor) -> str:
    scipy_io = require("scipy.io", extra="formats", purpose="Exporting maps for SMAP")
    gain = needed_gain(sensor, "SMAP takes its conversion to photons from the gain map")
    row, column = sensor.corner
    if max(row, column) > MAX_CORNER:
        raise CalibrationError(
            f"SMAP needs the maps' place on the sensor, and row {row}, column {column} cannot be right. "
            "Check the region in the dark frames' header."
        )
    # SMAP cuts the movie's region out of maps that begin at the sensor's first pixel.
    # Padding with the median leaves the median gain, the only one that it uses, as it is.
    maps = {
        name: np.pad(values, ((row, 0), (column, 0)), constant_values=np.median(values))
        for name, values in (("offsetmap", sensor.offset), ("varmap", sensor.variance), ("gainmap", gain))
    }
    with drafting(path) as draft, draft.open("wb") as file:
        scipy_io.savemat(file, maps, do_compression=True)
    rows, columns = gain.shape
    return (
        f"Copy {path.name} to SMAP's folder settings/cameras, enter its name as the file with sCMOS "
        "correction maps under 'set Cam Parameters', and tick 'Correct offset' and the fitter's 'sCMOS'. "
        f"Set EMon to 0 and conversion to {1 / np.median(gain):.5g}, and check that the ROI (x, y, w, h) is "
        f"{column} {row} {columns} {rows} or lies within that."
    )
