"""Separates the gain from what else shapes the curve of variance against mean:

    variance = level + g · mean + (pattern² + bend) · signal² − clipping · share on the floor

A pattern and a detector's own bend look alike, so they compete as explanations. A pattern is no part of the
gain and is taken out. A bend is, so the gain is then an average.
"""

import math
from typing import NamedTuple

import numpy as np

from photoncal._base import Floats
from photoncal._core import effects, weigh
from photoncal._methods.auto import priors
from photoncal._methods.auto.points import LineFit, Points, fit_line

# Weights follow the model, and are renewed until it moves by less than this share.
SETTLED, MAX_ROUNDS = 0.15, 4
# Each size of pattern stands for those within about this share of its variance.
PATTERN_SPREAD = 0.5
# However harmless, a pattern keeps this share of its probability.
MIN_PATTERN_SHARE = 0.05


class CurveFit(NamedTuple):
    """Errors and effects are shares of the gain."""

    line: LineFit  # through the variances as they are
    level: float  # of the line without pattern and clipping
    slope: float
    reduced_chi2: float  # at least one
    pattern: float  # the relative standard deviation that was taken out
    pattern_variance: Floats  # of each group
    pattern_lever: float  # the effect of a pattern of unit variance: about the number of photons
    pattern_error: float
    bend_error: float
    clipping: float  # its effect, which was taken out
    clipping_error: float


class _Explanations(NamedTuple):
    """Normal priors on the sizes of pattern, bend and clipping. The last axis runs over the explanations."""

    odds: Floats
    mean: Floats
    spread: Floats
    patterned: Floats  # 1 or 0
    textured: Floats


def _explanations(clippings: tuple[tuple[float, float], ...]) -> _Explanations:
    patterns = (*priors.PATTERNS, priors.TEXTURE)
    curves = [(odds, size**2, 0.0, PATTERN_SPREAD * size**2, 0.0) for odds, size in patterns]
    curves += [(odds, 0, mean, 0, spread) for odds, mean, spread in priors.BENDS]
    curves.append((1 - sum(row[0] for row in curves), 0, 0, 0, 0))
    rows = [
        (odds * clipping_odds, pattern, bend, 0, pattern_spread, bend_spread, clipping_spread)
        for odds, pattern, bend, pattern_spread, bend_spread in curves
        for clipping_odds, clipping_spread in clippings
    ]
    table = np.array(rows).T.copy()
    return _Explanations(
        table[0], table[1:4], table[4:], 1.0 * (table[1] > 0), 1.0 * (table[1] == priors.TEXTURE[1] ** 2)
    )


_PLAIN, _FLOORED = _explanations(((1, 0),)), _explanations(priors.CLIPPINGS)
_TAKEN_OUT = np.array([1.0, 0, 1])  # pattern and clipping, but no bend


def _odds(prior: _Explanations, photons: float, resolved: float) -> Floats:
    """Each explanation's probability at this many photons, given the resolved detail's relative variance."""
    harm = np.minimum(prior.mean[0] * (photons / priors.HARMFUL_PATTERN), 1)
    texture = priors.TEXTURE[1] ** 2
    unlikely = min(resolved / texture, 1) * min(priors.FAINT_TEXTURE / (texture * photons + 1e-30), 1)
    harm *= 1 - prior.textured * (1 - unlikely)
    kept = prior.odds * prior.patterned
    others = prior.odds - kept
    kept *= np.maximum(harm * harm, MIN_PATTERN_SHARE)
    odds: Floats = kept + others * ((1 - kept.sum()) / others.sum())
    return odds


def fit_curve(points: Points, band: Floats, rough: LineFit) -> CurveFit:
    """`rough` is a line for any other band, from which the weights start."""
    prior = _FLOORED if points.floor_share.any() else _PLAIN
    ratio = float(band.sum())
    level, slope, model = rough.level * ratio, rough.slope * ratio, rough.model * ratio
    for _ in range(MAX_ROUNDS):
        line = fit_line(points, band, model, slope)
        scale = abs(line.safe_slope)
        square = points.squared_signal(line, level, slope)
        terms = np.array(
            [
                # Differences cancel a pattern, except where the light on a pixel has changed.
                points.change - line.variance if points.paired else square,
                square * (scale / math.sqrt(max(square.max(), 1e-30))),
                points.floor_share * -(scale**2 + max(line.model.min(), 0)),
            ]
        )
        rest, residual, lever = line.residual(terms), line.variance - line.model, terms @ line.solver[1]
        weighted = rest * line.weight
        information, score = weighted @ rest.T, weighted @ residual
        chi2 = max(
            line.reduced_chi2(residual - rest[1] * (score[1] / (information[1, 1] + 1e-30)), terms=3), 1
        )
        # Texture belongs to a sample, and is no stronger than the part of that which is resolved.
        resolved = abs(
            float(points.patches @ (points.spread - line.variance) / (points.patches @ square + 1e-30))
        )
        odds = _odds(prior, abs(float(lever[0])) / scale, resolved)
        probability, means, variances = weigh(
            information / chi2, score / chi2, odds, prior.mean, prior.spread
        )
        # A pattern can only add, and compression only take away.
        probability *= (means * prior.mean).min(0) >= 0
        probability /= probability.sum()
        sizes, likely = means @ probability, float(probability @ prior.patterned)
        # A doubtful pattern is left in, since taking it out would add scatter to every sound image.
        sizes[0] *= likely / (likely**2 + (priors.PATTERN_ODDS * (1 - likely)) ** 2)
        level, slope = (line.solver @ (line.variance - sizes[::2] @ terms[::2])).tolist()
        before, model = model, line.model + sizes @ rest
        if (np.abs(model - before) < SETTLED * (np.abs(model) + priors.MIN_PHOTONS * scale**2)).all():
            break
    lever /= max(abs(slope), line.slope_error)
    (expected, of_pattern), _, (_, of_clipping) = effects(
        probability, means, variances, lever * _TAKEN_OUT, priors.LONG_SHOTS
    )
    pattern, bend, clipping = (sizes * lever).tolist()
    stretched = priors.TEXTURE_SCATTER * pattern * float(probability @ prior.textured)
    # Clipping bends the curve too, so a bend is put down to it as far as the groups touch the floor.
    bend_error = priors.BEND_SHARE * bend
    clipped = min(float(points.patches @ (points.floor_share > 0) / points.patches.sum()), 1)
    return CurveFit(
        line,
        level,
        slope,
        chi2,
        pattern=math.sqrt(max(sizes[0], 0)),
        pattern_variance=sizes[0] * terms[0],
        pattern_lever=abs(lever[0]),
        pattern_error=math.sqrt(abs(of_pattern) + (expected - pattern) ** 2),
        bend_error=math.hypot(bend_error * math.sqrt(1 - clipped), stretched),
        clipping=clipping,
        clipping_error=math.sqrt(
            abs(of_clipping) + (priors.CLIPPING_SCATTER * clipping) ** 2 + clipped * bend_error**2
        ),
    )
