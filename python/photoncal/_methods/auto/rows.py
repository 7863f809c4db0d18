"""Fits many differences at once, with the band and the treatments that the fit of their sum has settled.

Each one's line is the sum's, moved by how its own groups differ from the others'. So it inherits the sum's
corrections and systematic errors, and adds its own chance. That holds only for a frame like the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Floats
from photoncal._core import PatchSummary
from photoncal._methods.auto import priors
from photoncal._methods.auto.fit import AutoFit
from photoncal._methods.protocol import Estimate
from photoncal._methods.regression import LineSums
from photoncal._result.calibration import MAX_RELATIVE_ERROR

# A frame is odd if its gain is further from the sum's than this many standard errors, and than this share.
# Then a frame that passes can be wrong by no more than its error allows, whatever it holds.
ODD_SIGMAS, ODD_SHARE = 3.0, 0.02


class _Lines(NamedTuple):
    """Each frame's, in ADU."""

    gain: Floats
    chance: Floats  # the gain's standard error by that alone
    centre: Floats
    level: Floats  # the variance at the centre
    level_error: Floats


def fit_rows(
    summaries: list[PatchSummary], total: AutoFit, refusals: tuple[str, ...]
) -> list[Estimate | None]:
    """None for an odd frame. `refusals` are the codes of further serious findings, which hold for all."""
    deviations = total.measured.curve.line.deviations(total.measured.knee, summaries)
    lines, gain = _lines(deviations, total), total.line.gain
    alike = abs(lines.gain - gain) <= np.maximum(ODD_SIGMAS * lines.chance, ODD_SHARE * gain)
    alike &= (deviations["groups"] > 2) & (lines.gain > 0)
    # Detail that comes and goes makes frames scatter by more than chance.
    chi2 = float(np.square((lines.gain - gain) / lines.chance)[alike].sum())
    chance = lines.chance * math.sqrt(max((chi2 + 3) / (np.count_nonzero(alike) + 2), 1))
    numbers, statistics = _numbers(
        lines._replace(gain=np.where(alike, lines.gain, gain), chance=chance), total
    )
    sound = numbers[1] <= MAX_RELATIVE_ERROR * numbers[0]

    # Findings take long to word, and are the same for frames with the same counts and about the same error.
    verdicts: dict[tuple[float, ...], tuple[bool, tuple[str, ...]]] = {}
    kinds = np.column_stack([sound, np.where(sound, 0, statistics.round(2)), deviations["full"] > 0]).tolist()
    rows: list[Estimate | None] = [None] * len(summaries)
    for index, own in zip(np.flatnonzero(alike).tolist(), numbers.T[alike].tolist(), strict=True):
        summary = summaries[index]
        if (kind := (*kinds[index], summary.replaced > 0, *summary.status_counts)) not in verdicts:
            findings = total.describe(summary, total.budget | {"statistics": statistics[index], "method": 0})
            reliable = bool(sound[index]) and not refusals and not any(each.serious for each in findings)
            verdicts[kind] = reliable, tuple(dict.fromkeys([*(each.code for each in findings), *refusals]))
        rows[index] = Estimate._make((*own, *verdicts[kind]))
    return rows


def _lines(deviations: NDArray[Any], total: AutoFit) -> _Lines:
    line, origin, unit = total.line, total.measured.points.origin, total.measured.points.unit
    weight, x, y, xx, xy, yy = (deviations[name] for name in LineSums._fields)
    between = LineSums.of(x, y, weight)
    common = between._replace(xx=between.xx + float(xx.sum()), xy=between.xy + float(xy.sum()))
    slope, freedom = xy / (xx + 1e-30), np.maximum(deviations["groups"] - 2, 0).sum()
    reduced_chi2 = max(float((yy - slope * xy).sum() + 3) / (freedom + 3), 1)
    centre = origin + x * unit
    return _Lines(
        line.gain + (slope - common.slope) * unit,
        np.sqrt(reduced_chi2 * deviations["xy_chance"] + 1e-30) / (xx + 1e-30) * unit,
        centre,
        line.level
        + line.gain * (centre - line.centre)
        + (y - common.y - common.slope * (x - common.x)) * unit**2,
        np.sqrt(reduced_chi2 * deviations["y_chance"]) * unit**2,
    )


def _numbers(lines: _Lines, total: AutoFit) -> tuple[Floats, Floats]:
    """The first four fields of `Estimate` as rows; and the relative error of each gain by chance."""
    if "counting" in total.budget:  # the gain is the grey step, and the offset its zero
        same = np.array([total.line.gain, total.line.gain_error, total.line.centre, 0])
        return np.outer(same, np.ones(len(lines.gain))), np.zeros(len(lines.gain))
    systematic = math.hypot(
        *(size for name, size in total.budget.items() if name not in ("statistics", "method"))
    )
    statistics, signal = lines.chance / lines.gain, lines.level / lines.gain
    error = lines.gain * np.maximum(np.hypot(statistics, systematic), priors.MIN_ERROR)
    level_error = np.hypot(lines.level_error, priors.MIN_ERROR * lines.level)
    offset_error = np.hypot(level_error, error * signal) / lines.gain
    return np.array([lines.gain, error, lines.centre - signal, offset_error]), statistics
