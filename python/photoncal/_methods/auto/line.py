"""From the fit to a line in ADU, with its bias removed and every error added up."""

import math

from photoncal._methods.auto import cells
from photoncal._methods.auto.analysis import Analysis
from photoncal._methods.auto.regression import Fit, Points
from photoncal._methods.conclude import Line

# No detector is known better than this from its images, however many there are.
MIN_ERROR = 0.002


def line_of(analysis: Analysis, read_variance: float | None, pixel_error: float) -> Line:
    """The fitted line in ADU, corrected for the noise in the means, with every error included."""
    points, fit = analysis.points, analysis.fit
    (level_variance, covariance), (_, slope_variance) = (
        fit.covariance[:2, :2] * max(fit.reduced_chi2, 1)
    ).tolist()
    centre = -covariance / slope_variance
    level = fit.coefficients[0] + fit.slope * centre
    level_variance = abs(level_variance - covariance * covariance / slope_variance)
    flattening, systematic_error = _flattening(
        points,
        fit,
        analysis.stripe_variance,
        None if read_variance is None else read_variance / points.unit**2,
    )
    slope = fit.slope / (1 - flattening)
    systematic_errors = math.hypot(MIN_ERROR, systematic_error, pixel_error, *analysis.systematic_errors)
    return Line(
        gain=slope * points.unit,
        gain_error=math.hypot(math.sqrt(abs(slope_variance)) / (1 - flattening), slope * systematic_errors)
        * points.unit,
        centre=points.origin + centre * points.unit,
        level=level * points.unit**2,
        level_error=math.hypot(math.sqrt(level_variance), MIN_ERROR * level) * points.unit**2,
    )


def _flattening(
    points: Points, fit: Fit, stripe_variance: float, read_variance: float | None
) -> tuple[float, float]:
    """The share of the slope lost to noise in the patches' means, and the systematic error about it.

    Shot noise does no harm: a patch that caught more photons by chance is noisier too, exactly in step. Read
    noise does, and unless it is known it lies anywhere between nothing and all of the darkest variance.
    """
    darkest = max(fit.coefficients[0], 0)
    per_variance = abs(fit.covariance[1, 1]) * float(fit.weight @ points.sorted_by_mean)
    most = per_variance * cells.MEAN_VARIANCE * (0.5 if points.paired else 1) * darkest
    share, systematic_error = (
        (0.5, 0.4) if read_variance is None else (min(read_variance / (darkest or 1), 1), 0.2)
    )
    uneven = per_variance * stripe_variance
    return min(most * share + uneven, 0.5), (most * systematic_error + 0.5 * uneven) / (
        1 - min(most + uneven, 0.9)
    )
