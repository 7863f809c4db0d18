"""One fit of many images: "Pooling" in docs/method.md."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Floats, Pixels
from photoncal._base.text import rounded
from photoncal._core import PATCH_SIDE, PatchSummary, SplitBy, Variation, compare_parts
from photoncal._methods.auto import constants
from photoncal._methods.auto.diagnosis import is_sound
from photoncal._methods.auto.estimate import Fit, summed_gain
from photoncal._methods.auto.method import AutoMethod
from photoncal._methods.auto.patches import Patches
from photoncal._methods.auto.pool_errors import pool_errors
from photoncal._methods.auto.scales import AutoFit, averaged
from photoncal._methods.auto.variation import by_period
from photoncal._methods.conclude import Line
from photoncal._methods.protocol import Summary
from photoncal._result.agreement import NOISE_PHOTONS, NOISE_SHARE, SIGMAS, compare, gains_differ
from photoncal._result.calibration import Calibration, is_precise

# So many summaries are in memory at once.
BLOCK = 32


class Member(NamedTuple):
    """An image or a stack. Its summary is kept elsewhere."""

    number: int
    shape: tuple[int, int]
    paired: bool
    frames: int
    own: Line
    evident_error: float
    sound: bool  # nothing speaks against its own fit, however imprecise that is
    summary: Callable[[], Summary]
    corner: Pixels | None = None  # of the first few single frames


class Odd(NamedTuple):
    """How an image disagrees."""

    miss: float  # as a share of the gain
    words: str


class Test(NamedTuple):
    """One way to hold the images against each other."""

    found: Variation
    odd: Callable[[float], Odd]  # from an image's distance to the median
    worst_share: float = 0  # of the largest distance, below which an image waits for the next round


class Pooled(NamedTuple):
    fit: AutoFit
    summary: PatchSummary
    method: AutoMethod
    members: list[Member]
    errors: Floats  # with which a miss of each would show
    odd: dict[int, Odd]  # by the images' numbers

    def conclude(self) -> Calibration:
        return self.method.conclude(self.fit, self.summary, sum(each.frames for each in self.members))

    @property
    def is_split(self) -> bool:
        """Whether too few clearly agree. An image too faint to show such a miss counts for neither side."""
        if not self.odd:
            return False
        miss = np.median([abs(each.miss) for each in self.odd.values()])
        agreeing = int(np.count_nonzero(constants.SUSPECT_SIGMAS * self.errors < miss))
        return agreeing <= 1 + constants.AGREEING_PER_ODD * (len(self.odd) - 1)


def pool(
    members: Sequence[Member], method_for: Callable[[tuple[int, int]], AutoMethod], limit: float
) -> Pooled:
    """Images disagree if they differ by more than the share `limit`, and by more than chance."""
    odd: dict[int, Odd] = {}
    for by in (_by_own_gain, _by_own_offset):
        rest = [member for member in members if member.number not in odd]
        _leave_out(rest, by(rest), limit, odd)
    # Differences and single frames have different terms, and strips have different windows.
    kinds: defaultdict[object, list[Member]] = defaultdict(list)
    for member in members:
        if member.number not in odd:
            kinds[member.paired, min(member.shape[0], PATCH_SIDE)].append(member)
    fits = [_of_one_kind(own, method_for(own[-1].shape), limit, odd) for own in kinds.values()]
    best, *others = sorted(fits, key=lambda each: (not each.conclude().reliable, each.fit.fit.error))
    for other in others:
        best = _joined(best, other, limit)
    return best


def _by_own_gain(members: Sequence[Member]) -> Test:
    """In logarithms, so that a gain far from the others does not scale its error."""
    found = _compared(
        members,
        lambda own: (math.log(own.gain), math.hypot(own.gain_error / own.gain, constants.LEAST_VARIATION)),
    )
    return Test(found, lambda miss: _odd(math.expm1(miss), "a gain that is {:.0%} {}"))


def _by_own_offset(members: Sequence[Member]) -> Test:
    """Another offset bends the common line so much that no image is clearly off it."""

    def offset(own: Line) -> tuple[float, float]:
        error = own.variance_error(own.zero_noise_offset) / own.gain
        return own.zero_noise_offset, math.hypot(error, NOISE_PHOTONS * own.gain)

    def odd(miss: float) -> Odd:
        return Odd(
            NOISE_SHARE, f"an offset that is {rounded(abs(miss))} ADU {'higher' if miss > 0 else 'lower'}"
        )

    return Test(_compared(members, offset), odd)


def _by_noise(found: AutoFit) -> Test:
    """Far misses pull the common line away from the other images, so they go first."""
    fit = found.fits[Patches.FINE] if found.patches is Patches.SMOOTH else found.fit
    words = "noise that is {:.0%} {} at equal brightness"
    return Test(by_period(fit), lambda miss: _odd(miss, words), constants.WORST_SHARE)


def _compared(members: Sequence[Member], value: Callable[[Line], tuple[float, float]]) -> Variation:
    """Of the images whose own fits are good enough. `value` gives a number and its error."""
    known = (
        m.sound and is_precise(m.own.gain, m.own.gain_error, constants.MAX_ERROR_TO_POOL) for m in members
    )
    values, errors = np.array(
        [value(m.own) if ok else (0, math.inf) for m, ok in zip(members, known, strict=True)], float
    ).T
    return compare_parts(values, errors)


def _leave_out(members: Sequence[Member], test: Test, limit: float, odd: dict[int, Odd]) -> bool:
    """Enters in `odd` those that are far from the median, and tells whether there were any."""
    misses, errors = np.array(test.found.gains), np.array(test.found.errors)
    known = np.flatnonzero(np.isfinite(errors))
    if len(known) < 2:
        return False
    middle = known[misses[known].argsort()[(len(known) - 1) // 2]]
    misses -= misses[middle]
    sigmas = abs(misses) / np.hypot(errors, errors[middle] / math.sqrt(len(known) - 1))
    for index in np.flatnonzero(sigmas > constants.SUSPECT_SIGMAS).tolist():
        sigmas[index] *= abs(test.odd(misses[index]).miss) > limit
    # One clear miss ends the presumption of one setting, so less evidence then serves.
    suspect = bool(odd) or test.found.sigmas > constants.SIGNIFICANT_SIGMAS or sigmas.max() > SIGMAS
    worst = np.flatnonzero(
        suspect & (sigmas > max(constants.SUSPECT_SIGMAS, test.worst_share * sigmas.max()))
    )
    odd |= {members[index].number: test.odd(misses[index]) for index in worst.tolist()}
    return bool(worst.size)


def _odd(miss: float, words: str) -> Odd:
    return Odd(miss, words.format(abs(miss), "higher" if miss > 0 else "lower"))


def _of_one_kind(members: list[Member], method: AutoMethod, limit: float, odd: dict[int, Odd]) -> Pooled:
    """Leaves out those whose noise is off the common line, and fits the rest again."""
    for remaining in reversed(range(constants.MAX_ROUNDS)):
        summary = _added_up(member.summary() for member in members)
        found = method.estimate(summary)
        by_noise, by_gain = _by_noise(found), _by_own_gain(members)
        if not remaining or not any(_leave_out(members, test, limit, odd) for test in (by_noise, by_gain)):
            break
        members = [member for member in members if member.number not in odd]
    # Differences too slight to name still limit what one gain can mean.
    spread = max(_beyond_chance(each) for each in (by_gain.found, by_noise.found))
    aligned = len({member.shape for member in members}) == 1
    corners = [member.corner for member in members if aligned and member.corner is not None]
    parts = pool_errors(found.fit, [m.own for m in members], [m.evident_error for m in members], corners)
    known = found.fit.budget.get("gain_drift", 0)
    parts["between_images"] = max(parts.get("between_images", 0), math.sqrt(max(spread**2 - known**2, 0)))
    fit = found.fit.with_errors(parts)
    errors = np.minimum(by_gain.found.errors, by_noise.found.errors or math.inf)
    return Pooled(_with_fit(found, fit), summary, method, members, errors, odd)


def _beyond_chance(found: Variation) -> float:
    """The images' standard deviation, shrunk as far as it is in doubt."""
    return found.sd * math.sqrt(
        1 - (constants.SPREAD_SIGMAS / max(found.sigmas, constants.SPREAD_SIGMAS)) ** 2
    )


def _joined(best: Pooled, other: Pooled, limit: float) -> Pooled:
    own, theirs = best.conclude(), other.conclude()
    sound = own.gain > 0 and theirs.gain > 0 and is_sound(other.fit)
    if sound and gains_differ(theirs, own, SIGMAS, limit):
        how = _odd(theirs.gain / own.gain - 1, "a gain that is {:.0%} {}")
    elif own.reliable and compare(own, theirs, SIGMAS, limit).holds is False:
        how = Odd(NOISE_SHARE, "other noise at equal brightness")
    elif not sound:
        return best
    else:
        return best._replace(
            fit=_with_fit(best.fit, averaged(best.fit.fit, other.fit.fit, independent=True)),
            members=best.members + other.members,
            errors=np.append(best.errors, other.errors),
        )
    return best._replace(odd=best.odd | {member.number: how for member in other.members})


def _with_fit(found: AutoFit, fit: Fit) -> AutoFit:
    return found._replace(
        fit=fit, summed=found.summed if fit.counted else summed_gain(fit.line, fit.regression.spectrum)
    )


def _added_up(summaries: Iterable[PatchSummary]) -> PatchSummary:
    """With one period for each image, so that the split by frames compares the images."""
    block: list[PatchSummary] = []
    large, fine = _Images(), _Images()
    for summary in summaries:
        large.add(summary)
        fine.add(summary.fine)
        block.append(summary)
        if len(block) == BLOCK:
            block = [PatchSummary.add_up(block)]
    total = PatchSummary.add_up(block)
    return large.restated(total, total.fine and fine.restated(total.fine, None))


class _Images:
    """What a sum of summaries forgets of its images, at one scale."""

    def __init__(self) -> None:
        self._periods: list[NDArray[Any] | None] = []
        self._contrast = self._rise = 0.0

    def add(self, summary: PatchSummary | None) -> None:
        periods = None if summary is None else summary.parts[SplitBy.FRAMES]
        self._periods.append(
            None if periods is None else periods.view(float).reshape(len(periods), -1).sum(0)
        )
        if summary is not None and not summary.differences:
            line = summary.rough_line()
            self._contrast, self._rise = self._contrast + line.xx, self._rise + line.xy

    def restated(self, total: PatchSummary, fine: PatchSummary | None) -> PatchSummary:
        kind = total.parts[SplitBy.FRAMES].dtype
        periods = np.zeros((len(self._periods), len(kind.names or ())))
        for row, own in zip(periods, self._periods, strict=True):
            row[:] = 0 if own is None else own
        return total.restated(periods.view(kind)[:, 0], self._contrast, self._rise, fine)
