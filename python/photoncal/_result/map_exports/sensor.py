"""What an export takes from `PixelMaps`."""

from typing import NamedTuple

from photoncal._result.flattening import Map


class Sensor(NamedTuple):
    """The maps have one shape (Y, X), and are finite. The gains are above zero."""

    offset: Map  # ADU
    variance: Map  # ADU², without light
    gain: Map | None  # ADU per photo-electron, with each pixel's response; None without flats
    corner: tuple[int, int]  # the row and column of the sensor at which they begin
    dark_frames: int
