"""Looks for the step at which a detector changed, and says what changed.

Offsets jitter and creep, so a change is one of two things: a difference from all earlier steps that no
harmless shift of the offset explains, or a jump in the noise itself between the latest steps.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from photoncal._running.trend import Difference, Trend, compare, offset_between

# A flash spoils two differences, so a change needs three in a row that agree with each other.
PERSISTENT_STEPS = 3
# Neighbouring steps share a frame, which widens the variance of their sum by this much.
CORRELATION = 1.5
# Chance reaches this χ² less than once in ten million steps, even so.
CHANGE_CHI2 = 50.0
# Smaller differences in variance are within the drift of sound detectors and of the method.
MIN_CHANGE = 0.025
# Standard deviations that chance does not reach, where there is one test for each change and not each step.
CLEAR_SIGMAS = 4.0
# Steps this far apart share no frame.
INDEPENDENT_LAG = 2


class Candidate(NamedTuple):
    start: int  # the first of the latest trends that the change touches
    kind: Literal["gain", "offset"]


def find_change(settled: Trend, trends: list[Trend], *, paired: bool) -> Candidate | None:
    """Among the latest `trends`, which follow `settled`. If `paired`, each rests on two frames."""
    befores = list(itertools.accumulate(trends[:-1], Trend.join, initial=settled))
    afters = list(itertools.accumulate(reversed(trends), Trend.join))[::-1]
    candidates = [index for index in range(len(trends)) if _matters(compare(befores[index], afters[index]))]
    if not candidates:
        return None
    jitters = [_jitter_variance(a, b) for a, b in zip(trends, trends[INDEPENDENT_LAG:], strict=False)]
    scores = [_score(trends, index, befores[index], afters[index], jitters) for index in candidates]
    if not any(scores):
        return None
    # The latest steps alone place a jump best, since earlier drift has no say in them.
    jumps = [compare(joined(trends[:index]), afters[index]) for index in candidates]
    if any(map(_matters, jumps)):
        scores = [jump.chi_square for jump in jumps]
    start = candidates[scores.index(max(scores))]
    if len(trends) - start < PERSISTENT_STEPS or not _persists(befores[start], trends):
        return None
    if paired and start > 0:
        # One difference has a frame from either side, and lies halfway.
        before, after = befores[start - 1], afters[start + 1]
        start -= _halfway(before, trends[start - 1], after) > _halfway(before, trends[start], after)
    return Candidate(start, _kind(trends, start, befores[start], afters[start + 1]))


def joined(trends: Iterable[Trend]) -> Trend:
    return functools.reduce(Trend.join, trends, Trend())


def is_blank(trend: Trend, reference: Trend) -> bool:
    """Featureless and at either end of the range: a closed shutter, or a flash that fills every pixel."""
    if not reference.has_gain or trend.has_gain:
        return False
    margin = 0.1 * (reference.brightest - reference.darkest)
    return trend.brightest < reference.darkest + margin or trend.darkest > reference.brightest - margin


def _score(trends: list[Trend], index: int, before: Trend, after: Trend, jitters: list[float]) -> float:
    """The χ² of a change at this place, or 0 if it is not one."""
    calm = (
        jitters[: max(index - INDEPENDENT_LAG - 1, 0)] + jitters[index + 1 :]
    )  # these do not reach across it
    jitter = math.sqrt(max(sum(calm), 0) / max(len(calm), 1))
    found = [compare(before, after, before.harmless_shift + CLEAR_SIGMAS * jitter)]
    if _noise_jumped(trends, index, before, after):
        recent = joined(trends[:index])
        variance = CORRELATION * jitter**2 * (1 / index + 1 / (len(trends) - index))
        if offset_between(recent, after) ** 2 >= CHANGE_CHI2 * variance:
            found.append(compare(recent, after))
    return max((each.chi_square for each in found if _matters(each)), default=0.0)


def _jitter_variance(a: Trend, b: Trend) -> float:
    """Of one step's offset, in ADU², beyond what chance gives. A rough sample, which may be negative."""
    if not (a.has_gain and b.has_gain):
        return 0.0
    return (
        offset_between(a, b) ** 2 - (1 / a.line.weight + 1 / b.line.weight) / (a.line.slope * b.line.slope)
    ) / 2


def _noise_jumped(trends: list[Trend], index: int, before: Trend, after: Trend) -> bool:
    if index == 0:
        return False
    near = (
        joined(trends[max(index - PERSISTENT_STEPS, 0) : index]),
        joined(trends[index : index + PERSISTENT_STEPS]),
    )
    return _noise_moved(before, after, *near)


def _noise_moved(before: Trend, after: Trend, earlier: Trend, later: Trend) -> bool:
    """Whether the noise itself rose by what `after` has in excess. An offset moves only the mean."""
    excess = -before.line.slope * offset_between(before, after)
    return (later.line.y - earlier.line.y) * excess > 0.5 * excess**2


def _kind(trends: list[Trend], index: int, before: Trend, after: Trend) -> Literal["gain", "offset"]:
    """The gain, unless the data show that it stayed the same."""
    if not (before.has_gain and after.has_gain):
        return "gain"
    steeper = after.line.slope - before.line.slope
    margin = CLEAR_SIGMAS * math.sqrt(CORRELATION * (1 / before.line.xx + 1 / after.line.xx))
    if abs(steeper) > max(margin, MIN_CHANGE / 2 * before.line.slope):
        return "gain"
    # A dim or sparse image shows its slope too roughly to rule out the gain that would explain its noise.
    implied = -(before.line.slope**2) * offset_between(before, after) / (2 * after.line.y)
    moved = _noise_jumped(trends, index, before, after) or _noise_moved(before, after, before, after)
    fits = abs(steeper - implied) < margin and moved
    return "gain" if fits else "offset"


def _matters(difference: Difference) -> bool:
    return difference.chi_square > CHANGE_CHI2 and difference.size > MIN_CHANGE


def _persists(before: Trend, trends: list[Trend]) -> bool:
    """The newest steps must each be nearer to the rest of their side than to the other side."""
    newest = trends[-PERSISTENT_STEPS:]
    return not is_blank(newest[-1], before) and all(
        compare(other, one).size <= 0.5 * compare(before, one).size + MIN_CHANGE
        for one, other in zip(newest, newest[1:] + newest[:1], strict=True)
    )


def _halfway(before: Trend, trend: Trend, after: Trend) -> float:
    """Largest for a step that is as far from the one side as from the other."""
    return min(compare(before, trend).size, compare(after, trend).size)
