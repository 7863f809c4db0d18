"""How far the offset or the gain creeps during a series, from sums that do not grow with its length."""

import math
from dataclasses import dataclass, field

from photoncal._base import Floats
from photoncal._core import STEP_CORRELATION, LineSums

# With fewer degrees of freedom, the scatter about a line says too little about its error.
MIN_FREEDOM = 8
# A row's offset has a small bias that changes as the sample bleaches, which more rows do not average out.
BIAS_IN_ROW_ERRORS = 0.3
# A slope is sought only where a change was found, so these are enough standard errors.
CLEAR_SIGMAS = 3.0


@dataclass
class Drift:
    """A weighted line through the rows' values, with one slope for all stretches and a level for each."""

    # The weight and the centre are those of the current stretch, and the other sums those of all.
    sums: LineSums = field(default_factory=LineSums)
    freedom: int = -1
    rows: int = 0
    weight: float = 0.0

    def begin_stretch(self) -> None:
        self.sums = LineSums(0, 0, 0, self.sums.xx, self.sums.xy, self.sums.yy)

    def extend(self, times: Floats, values: Floats, errors: Floats) -> None:
        if count := int((known := errors > 0).sum()):
            sums = LineSums.of(times[known], values[known], errors[known] ** -2.0)
            self.freedom += count - (self.sums.weight == 0)
            self.sums += sums
            self.weight += sums.weight
            self.rows += count

    def clear_slope(self) -> float:
        """Zero unless it is beyond doubt."""
        sums = self.sums
        scatter = STEP_CORRELATION * max(sums.chi2 / max(self.freedom, 1), 1)
        return sums.slope if sums.slope * sums.xy > CLEAR_SIGMAS**2 * scatter else 0.0

    def over(self, duration: float) -> tuple[float, float] | None:
        """How far the offset moves in this time, and the standard error of that."""
        if self.freedom < MIN_FREEDOM:
            return None
        sums = self.sums
        sampling = math.sqrt(STEP_CORRELATION * sums.chi2 / self.freedom / sums.xx) * duration
        bias = BIAS_IN_ROW_ERRORS * math.sqrt(self.rows / self.weight)
        return sums.slope * duration, math.hypot(sampling, bias)
