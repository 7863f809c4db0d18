"""Errors that a pool has beyond those of one large image: "Pooling" in docs/method.md."""

import math
from collections.abc import Sequence

import numpy as np

from photoncal._base import Pixels
from photoncal._core import LineSums
from photoncal._methods.auto import constants
from photoncal._methods.auto.estimate import Fit
from photoncal._methods.auto.shared_pattern import shared_pattern
from photoncal._methods.conclude import Line
from photoncal._result.calibration import is_precise


def evident_error(fit: Fit) -> float:
    """The part of an image's own relative error that more data would not shrink. NaN if it cannot tell."""
    if fit.counted or fit.line.gain <= 0 or (chance := fit.budget["statistics"]) > constants.NO_SLOPE:
        return math.nan
    rest = math.hypot(*(size for name, size in fit.budget.items() if name not in constants.OF_SCANT_DATA))
    return math.sqrt(max(rest**2 - (constants.BLAME_RATIO * chance) ** 2, 0))


def pool_errors(
    fit: Fit, lines: Sequence[Line], evident: Sequence[float], corners: Sequence[Pixels]
) -> dict[str, float]:
    """The budget's parts that grow, as they then are.

    The images have these `lines` and `evident` errors. `corners` are of some, if all lie on the same pixels.
    """
    if fit.counted or fit.line.gain <= 0 or len(lines) < 2:
        return {}
    budget, plain, curve = fit.budget, fit.regression.plain, fit.regression.curve
    flats = not plain.anchored and _are_flats(fit, lines)
    parts = _of_flats(lines) if flats else {}
    if not plain.paired:
        pattern, error = shared_pattern(corners, fit.line)
        miss = pattern - curve.pattern**2
        clear = abs(curve.pattern_lever) * math.sqrt(
            max(miss**2 - (constants.SIGNIFICANT_SIGMAS * error) ** 2, 0)
        )
        parts["fixed_pattern"] = max(_open_pattern(fit) if flats else 0, clear * (miss > 0))
        # The curve bends as by a pattern that the images do not have, so they differ.
        parts["between_images"] = max(parts.get("between_images", 0), clear * (miss < 0))
    parts = {name: size for name, size in parts.items() if size > budget.get(name, 0)}
    known = [each for each in evident if not math.isnan(each)]
    own = math.hypot(
        *(size for name, size in (budget | parts).items() if name not in constants.OF_SCANT_DATA)
    )
    if 2 * len(known) > len(evident) and (usual := float(np.median(known))) > own:
        parts["shared_faults"] = math.sqrt(usual**2 - own**2)
    return parts


def _are_flats(fit: Fit, lines: Sequence[Line]) -> bool:
    """Whether the slope rests on the images' differences in light."""
    if any(is_precise(each.gain, each.gain_error, constants.MAX_ERROR_TO_POOL) for each in lines):
        return False
    return fit.summary.contrast < constants.MIN_OWN_CONTRAST * fit.summary.rough_line().xx


def _open_pattern(fit: Fit) -> float:
    """Flats are bright everywhere, so a pattern in the response counts as far as the curve allows one."""
    curve = fit.regression.curve
    points, weight = curve.points, curve.points["weight"]
    zero = min(curve.sums.x - curve.centre_variance / curve.slope, 0)
    square = (points["mean"] - zero) ** 2 + np.maximum(points["spread"] - points["variance"], 0)
    straight = LineSums.of(points["mean"], square, weight)
    bend = LineSums.of(square - straight.slope * points["mean"], points["variance"], weight)
    variance, usual = curve.reduced_chi2 / (bend.xx or 1e-30), constants.USUAL_PATTERN**4
    seen = max(max(bend.slope - curve.pattern**2, 0) ** 2 - constants.SIGNIFICANT_SIGMAS**2 * variance, 0)
    return abs(curve.pattern_lever) * math.sqrt(seen + usual * variance / (usual + variance))


def _of_flats(lines: Sequence[Line]) -> dict[str, float]:
    """Only their own points can test the line."""
    mean, variance, error = np.array(
        [(m.centre, m.centre_variance, m.centre_variance_error) for m in lines]
    ).T
    if not variance.min() > 0:
        return {}
    # Two levels lie on a line whatever their gains.
    logs = np.log(variance)
    if not (np.minimum(logs - logs.min(), logs.max() - logs) > constants.LEVEL_STEP).any():
        return {"gain_change": constants.GAIN_CHANGE_ERROR}
    weight = 1 / (error**2 + (constants.LEAST_VARIATION * variance) ** 2)
    powers = np.vander((mean - mean.mean()) / np.ptp(mean), 3)
    _, chi2, *_ = np.linalg.lstsq(powers * np.sqrt(weight)[:, None], variance * np.sqrt(weight))
    freedom = len(lines) - 3
    excess = chi2.sum() - freedom - constants.SIGNIFICANT_SIGMAS * math.sqrt(2 * freedom)
    # One flat at an end of the range may hold all that misfit, and the parabola most of its miss.
    spread = constants.END_LEVERAGE * math.sqrt(max(excess, 0) / np.mean(weight * variance**2))
    return {"between_images": spread}
