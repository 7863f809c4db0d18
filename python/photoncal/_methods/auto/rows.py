"""The rows of a series: "Rows" in docs/method.md.

A frame's line is that of its stretch, plus a line through the residuals of the frame's own points. So it
inherits the stretch's band, corrections and systematic errors, and adds its own sampling error.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Floats
from photoncal._base.options import TOLERANCE
from photoncal._core import LineSums, PatchSummary, SplitBy, residuals_of
from photoncal._methods.auto import constants
from photoncal._methods.auto.diagnosis import diagnose
from photoncal._methods.auto.estimate import Fit
from photoncal._methods.auto.scales import AutoFit
from photoncal._methods.protocol import Estimate
from photoncal._result.calibration import is_precise


class _Lines(NamedTuple):
    """The fields of `Line` for each frame, with sampling errors alone."""

    gain: Floats
    gain_error: Floats
    centre: Floats
    centre_variance: Floats
    centre_variance_error: Floats


def fit_rows(
    frames: list[PatchSummary],
    found: AutoFit,
    refusals: tuple[str, ...],
    tolerance: float,
    shape: tuple[int, int],
) -> list[Estimate | None]:
    """None for a frame that is unlike the rest. `refusals` are the serious codes that hold for all."""
    chosen = list(map(found.patches.of, frames))
    summaries = [each for each in chosen if each is not None and each.has_noise]
    rows = iter(_rows_of(summaries, _within_frames(found), refusals, tolerance, shape) if summaries else ())
    return [next(rows) if each is not None and each.has_noise else None for each in chosen]


def _within_frames(found: AutoFit) -> AutoFit:
    """Each row has a gain of its own, so it is no fault of theirs that the frames differ."""
    budget = {name: size for name, size in found.fit.budget.items() if name != "gain_drift"}
    variations = found.variations._replace(splits=found.variations.splits[: SplitBy.FRAMES])
    return found._replace(fit=found.fit._replace(budget=budget), variations=variations)


def _rows_of(
    summaries: list[PatchSummary],
    found: AutoFit,
    refusals: tuple[str, ...],
    tolerance: float,
    shape: tuple[int, int],
) -> list[Estimate | None]:
    total = found.fit
    fit = total.regression
    residuals = residuals_of(summaries, fit.plain, fit.band, fit.curve.sums, total.geometry, constants.LINE)
    lines, gain = _lines(residuals, total), total.line.gain
    allowed = np.maximum(constants.SIGNIFICANT_SIGMAS * lines.gain_error, constants.ODD_SHARE * gain)
    alike = (abs(lines.gain - gain) <= allowed) & (residuals["points"] > 2) & (lines.gain > 0)
    # Detail that comes and goes makes frames scatter by more than their sampling error.
    chi2 = float(np.square((lines.gain - gain) / lines.gain_error)[alike].sum())
    errors = lines.gain_error * math.sqrt(max((chi2 + 3) / (np.count_nonzero(alike) + 2), 1))
    lines = lines._replace(gain=np.where(alike, lines.gain, gain), gain_error=errors)
    numbers, statistics = _numbers(lines, total)
    precise = is_precise(numbers[0], numbers[1], tolerance)
    usual = is_precise(numbers[0], numbers[1], min(tolerance, TOLERANCE))

    # Findings take long to word, and are the same for frames with the same counts and about the same error.
    verdicts: dict[tuple[float, ...], tuple[bool, tuple[str, ...]]] = {}
    kinds = np.column_stack([precise, np.where(usual, 0, statistics.round(2)), residuals["left_out"] > 0])
    rows: list[Estimate | None] = [None] * len(summaries)
    for index, own, kind in zip(
        np.flatnonzero(alike).tolist(), numbers.T[alike].tolist(), kinds[alike].tolist(), strict=True
    ):
        summary = summaries[index]
        if (key := (*kind, summary.replaced > 0, *summary.status_counts)) not in verdicts:
            budget = total.budget | {"statistics": statistics[index], "method": 0}
            findings = diagnose(summary, found._replace(fit=total._replace(budget=budget)), tolerance, shape)
            reliable = bool(precise[index]) and not refusals and not any(each.serious for each in findings)
            verdicts[key] = reliable, tuple(dict.fromkeys([*(each.code for each in findings), *refusals]))
        rows[index] = Estimate._make((*own, *verdicts[key]))
    return rows


def _lines(residuals: NDArray[Any], total: Fit) -> _Lines:
    line, scale, sums = total.line, total.regression.plain.scale, residuals["sums"]
    weight, x, y, xx, xy = (sums[name] for name in ("weight", "x", "y", "xx", "xy"))
    # The frames' residuals are not zero on average, since the stretch's groups were merged before its fit.
    common = LineSums.of(x, y, weight) + LineSums(1e-30, 0, 0, xx.sum(), xy.sum(), 0)
    slope, freedom = xy / xx, np.maximum(residuals["points"] - 2, 0).sum()
    reduced_chi2 = max(float((sums["yy"] - slope * xy).sum() + 3) / (freedom + 3), 1)
    centre = scale.origin + x * scale.unit
    shift = y - common.y - common.slope * (x - common.x)
    return _Lines(
        line.gain + (slope - common.slope) * scale.unit,
        np.sqrt(reduced_chi2 / xx) * scale.unit,
        centre,
        line.centre_variance + line.gain * (centre - line.centre) + shift * scale.unit**2,
        np.sqrt(reduced_chi2 / (weight + 1e-30)) * scale.unit**2,
    )


def _numbers(lines: _Lines, total: Fit) -> tuple[Floats, Floats]:
    """The first four fields of `Estimate` as rows; and each gain's relative sampling error."""
    if total.counted:  # the gain is the grey step, and the offset its zero
        same = np.array([total.line.gain, total.line.gain_error, total.line.centre, 0])
        return np.outer(same, np.ones(len(lines.gain))), np.zeros(len(lines.gain))
    systematic = math.hypot(
        *(size for name, size in total.budget.items() if name not in ("statistics", "method"))
    )
    statistics, signal = lines.gain_error / lines.gain, lines.centre_variance / lines.gain
    error = lines.gain * np.maximum(np.hypot(statistics, systematic), constants.MIN_ERROR)
    variance_error = np.hypot(lines.centre_variance_error, constants.MIN_ERROR * lines.centre_variance)
    offset_error = np.hypot(variance_error, error * signal) / lines.gain
    return np.array([lines.gain, error, lines.centre - signal, offset_error]), statistics
