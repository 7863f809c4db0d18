"""What the checks work on, and add to."""

import math
from dataclasses import dataclass, field

from photoncal._base import Finding
from photoncal._methods.auto.bands import Band
from photoncal._methods.auto.regression import Fit, Points, fit_line

# A systematic error beyond this share of the gain means that the model does not hold.
MAX_SYSTEMATIC_ERROR = 0.04


@dataclass
class Analysis:
    """Filled in step by step."""

    points: Points
    fit: Fit
    band: Band
    knee: float = math.inf
    stripe_variance: float = 0.0  # variance of the patches' means that comes from stripes, not from light
    systematic_errors: list[float] = field(default_factory=list)  # as shares of the gain
    findings: list[Finding] = field(default_factory=list)

    def refit(self, points: Points) -> None:
        self.points, self.fit = points, fit_line(points, self.band.weights)
