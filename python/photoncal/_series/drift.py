"""How far the offset creeps during a series, from sums that do not grow with its length."""

import math
from dataclasses import dataclass

from photoncal._base import Floats
from photoncal._core import STEP_CORRELATION
from photoncal._methods.regression import NO_POINTS, LineSums

# With fewer degrees of freedom, the scatter about a line says too little about its error.
MIN_FREEDOM = 8
# A row's offset has a small bias that changes as the sample bleaches, which more rows do not average out.
BIAS_IN_ROW_ERRORS = 0.3


@dataclass
class Drift:
    """A weighted line through the offsets, with one slope for all stretches and a level for each."""

    sums: LineSums = NO_POINTS  # the weight and the centre are those of the current stretch
    freedom: int = -1
    rows: int = 0
    weight: float = 0.0

    def begin_stretch(self) -> None:
        self.sums = self.sums._replace(weight=0.0, x=0.0, y=0.0)

    def extend(self, times: Floats, offsets: Floats, errors: Floats) -> None:
        if count := int((known := errors > 0).sum()):
            sums = LineSums.of(times[known], offsets[known], errors[known] ** -2.0)
            self.freedom += count - (self.sums.weight == 0)
            self.sums = self.sums.join(sums)
            self.weight += sums.weight
            self.rows += count

    def over(self, duration: float) -> tuple[float, float] | None:
        """How far the offset moves in this time, and the standard error of that."""
        if self.freedom < MIN_FREEDOM:
            return None
        sums = self.sums
        chance = (
            math.sqrt(STEP_CORRELATION * max(sums.yy - sums.explained, 0) / self.freedom / sums.xx) * duration
        )
        bias = BIAS_IN_ROW_ERRORS * math.sqrt(self.rows / self.weight)
        return sums.slope * duration, math.hypot(chance, bias)
