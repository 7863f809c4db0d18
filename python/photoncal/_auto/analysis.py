"""What the checks work on, and add to."""

import math
from dataclasses import dataclass, field

from photoncal._auto.bands import Band
from photoncal._auto.regression import Fit, Points, fit_line
from photoncal._findings import Finding

# A systematic error beyond this share of the gain means that the model does not hold.
TOLERABLE = 0.04


@dataclass
class Analysis:
    """Filled in step by step."""

    points: Points
    fit: Fit
    band: Band
    knee: float = math.inf
    wander: float = 0.0  # variance of the patches' means that comes from stripes, not from light
    doubts: list[float] = field(default_factory=list)  # systematic errors, as shares of the gain
    findings: list[Finding] = field(default_factory=list)

    def refit(self, points: Points) -> None:
        self.points, self.fit = points, fit_line(points, self.band.weights)
