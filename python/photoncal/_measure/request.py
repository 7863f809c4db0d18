"""The options of a measurement, checked once at the door."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base.options import Options, check_number
from photoncal._io.regions import Regions, open_regions
from photoncal._measure.apertures import MAX_RING, Background, Ring
from photoncal._result.calibration import Calibration
from photoncal._result.maps import PixelMaps
from photoncal._result.multiplication import Multiplication


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for, besides the options of a calibration."""

    regions: Any
    background: Any
    radius: float | None
    ring: tuple[float, float] | None
    calibrations: Sequence[Path | Calibration]
    multiplication: Multiplication
    maps: Sequence[Path | PixelMaps] = ()
    pool: bool = False

    def __post_init__(self) -> None:
        if self.radius is not None and check_number("radius", self.radius) <= 0:
            raise ValueError(f"radius is in pixels and must be above zero, not {self.radius!r}")
        if self._is_ring and self.regions is None and (self.background, self.ring) != (None, None):
            raise ValueError("the whole frame has no ring around it; give regions, or another background")
        if self.ring is None:
            return
        if not self._is_ring:
            raise ValueError("ring applies only if the background is a ring")
        radii = [check_number("ring", r) for r in self.ring] if isinstance(self.ring, tuple | list) else []
        if len(radii) != 2 or not 0 <= radii[0] <= radii[1] - 1 < MAX_RING:
            raise ValueError(
                "ring is an inner and an outer distance from the region, at least a pixel apart and up to "
                f"{MAX_RING:g}, such as 2,7; not {self.ring!r}"
            )

    @property
    def _is_ring(self) -> bool:
        return self.background is None or (isinstance(self.background, str) and self.background == "ring")

    def open_background(self, regions: Regions, stack: ExitStack) -> Background:
        given = self.background
        if self._is_ring and self.regions is not None:
            return Ring() if self.ring is None else Ring((self.ring[0], self.ring[1]))
        if given is None or (isinstance(given, str) and given == "none"):
            return None
        if isinstance(given, int | np.integer) or (
            isinstance(given, str) and (given in regions.names or not os.path.lexists(given))
        ):
            return str(given)
        return open_regions(given, stack, self.radius)


def without_saturation(options: Options) -> Options:
    """It marks the rows, so it applies with a saved calibration too."""
    return replace(options, saturation=None)
