"""What the exports share."""

from photoncal._base import CalibrationError
from photoncal._result.flattening import Map
from photoncal._result.map_exports.sensor import Sensor


def needed_gain(sensor: Sensor, reason: str) -> Map:
    if sensor.gain is None:
        raise CalibrationError(f"{reason}, and dark frames alone give no gain. Give flats with --flat.")
    return sensor.gain


def region(sensor: Sensor) -> str:
    """For the programs that lay the maps over a movie without asking where on the sensor it was recorded."""
    rows, columns = sensor.offset.shape
    start = ", from row {} and column {}".format(*sensor.corner) if any(sensor.corner) else ""
    return f"the same {rows} rows and {columns} columns of the sensor{start}"
