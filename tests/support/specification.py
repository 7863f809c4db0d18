"""docs/method.md in plain NumPy, with its symbols, in ADU: the oracle for the core's fit."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy import fft, optimize, stats

from photoncal._methods.auto import constants
from photoncal._methods.auto.constants import CURVE, LINE, SKEW, SPECTRUM, TRIMMED, VARIATION


def plus(x):
    return np.maximum(x, 0)


def triple(candidate):
    return candidate.probability, candidate.mean, candidate.sd


# The summary

HANN = np.sin(np.pi * np.arange(32) / 32) ** 2
W = HANN / np.linalg.norm(HANN)
FREQUENCY = np.abs(np.fft.fftfreq(32, 0.5))
CELL = np.minimum((16 * FREQUENCY).astype(int) // 2, 7)
_in_cell = np.eye(64)[(8 * CELL[:, None] + CELL).ravel()]
AREA = _in_cell.sum(0)
ROW, COLUMN = np.divmod(np.arange(64), 8)
OFF = (ROW > 0) & (COLUMN > 0)


def _at_differences(window):
    """|DFT(window)(f - f')|² for any two frequencies of a patch."""
    one = np.abs(np.fft.fft(window))[np.arange(32)[:, None] - np.arange(32)] ** 2
    return np.kron(one, one)


def _large_overlap(gap, _patches):
    return 1 + 2 * (W[gap:] ** 2) @ (W[: 32 - gap] ** 2) / np.sum(W**4)


LARGE = SimpleNamespace(
    K=2 * (_in_cell / AREA).T @ _at_differences(W**2) @ (_in_cell / AREA),
    mu=np.sum(W**4) ** 2,
    leakage=_at_differences(W) / 32**2 @ (_in_cell / AREA),
    overlap=_large_overlap,
)

COSINES = fft.dct(np.eye(8), norm="ortho")  # by pixel, then by frequency


def _fine_overlap(gap, patches):
    products = COSINES[gap:, 4:].T @ COSINES[: max(8 - gap, 0), 4:]
    return 1 + 2 * np.sum(products**2) / 4 * (patches - 1) / patches


_of_cosines = np.abs(np.fft.fft(COSINES, 32, axis=0)) ** 2 / 32
FINE = SimpleNamespace(
    K=2 * np.eye(64), mu=1 / 64, leakage=np.kron(_of_cosines, _of_cosines), overlap=_fine_overlap
)


def in_cells(scale, shape):
    return np.broadcast_to(shape, (32, 32)).ravel() @ scale.leakage


def white_variance(scale, b):
    return b @ scale.K @ b


# The points


def points_of(summary, scale, b, treatment, gain):
    groups = summary.groups[summary.groups["peak"] <= treatment.knee]
    o = np.prod(list(map(scale.overlap, summary.spacing, summary.statuses.shape)))
    f = 1.5 - 0.5 / summary.differences if summary.differences else 1
    floored = not np.isnan(summary.floor)
    tilts = [1 * (index == 1) - (index == 7) for index in (ROW, COLUMN)]
    switched = treatment.switch_variance * stats.norm.sf(
        treatment.switch_level, groups["mean"], groups["spread"] ** 0.5
    )
    p = {
        "n": groups["count"] / (o * f),
        "P": groups["power"] + gain * groups["bulge"] @ tilts - switched[:, None],
        "eps": np.zeros(len(groups)),
    }
    p |= {"m": groups["mean"], "s2": groups["spread"], "d": groups["change"]}
    p |= {"m4": groups["core_mean"], "s42": groups["core_spread"]}
    p |= {"z": floored * groups["floor_share"], "light": floored * groups["floor_light"]}
    p |= {"pooled": np.zeros(len(groups)), "given": np.zeros(len(groups))}

    if step := treatment.grey_step:
        u = plus(p["P"] @ b / step**2 - 1 / 12)
        r = step**2 * (1 / np.pi**2 + 4 * u) * np.exp(-2 * np.pi**2 * u)
        p["eps"] = r * r.sum()

    def prepend(first, rest):
        return {name: np.concatenate([[first[name]], column[rest]]) for name, column in p.items()}

    dark = p["m"] <= treatment.background
    if dark.sum() > 1 and (treatment.anchor or not dark.all()):
        pool = {name: np.average(column[dark], 0, p["n"][dark]) for name, column in p.items()}
        p = prepend(pool | {"n": p["n"][dark].sum(), "pooled": 1}, ~dark)
    if anchor := treatment.anchor:
        point = dict.fromkeys(p, 0) | {
            "n": np.inf,
            "P": np.full(64, anchor.variance),
            "pooled": 1,
            "given": 1,
        }
        point |= {"m": anchor.offset, "m4": anchor.offset, "s2": anchor.variance, "d": anchor.variance}
        p = prepend(point | {"eps": anchor.variance_error**2}, slice(None))
    points = SimpleNamespace(
        **p, measured=p["given"] == 0, floor=summary.floor, paired=summary.differences > 0
    )
    points.scale, points.scatter = scale, treatment.scatter
    points.largest = summary.groups["power"][:, -1].max()
    return points


def structure(p, s2, v):
    return s2 - (v / 2 if p.paired else v)


# The line


def least_squares(m, v, weight):
    mean, level = np.average(m, weights=weight), np.average(v, weights=weight)
    s = weight @ (m - mean) ** 2
    h = weight * (m - mean) / s
    fit = SimpleNamespace(weight=weight, mean=mean, level=level, S=s, h=h, slope=h @ v)
    fit.at = lambda x: level + fit.slope * (x - mean)
    fit.chi2, fit.unit = weight @ (v - fit.at(m)) ** 2, max(abs(fit.slope), s**-0.5)
    return fit


def reduced(chi2, freedom):
    return (chi2 + 3) / (max(freedom, 0) + 3)


def weights_from(line, p, v, band_variance):
    """The expected variance e, the sampling variance σ², and the weight."""
    g = line.slope
    e = np.maximum(line.at(p.m), abs(v) / LINE.max_outlier_ratio)
    uneven = LINE.uneven_share * g**2 * plus(structure(p, p.s42, e))
    sigma2 = (band_variance * (plus(e + g * (p.m4 - p.m)) ** 2 + uneven) + p.scale.mu * g**2 * e) / p.n
    sigma2 += p.measured * (p.scatter * e) ** 2
    return e, sigma2, capped(p, sigma2 + p.eps)


def capped(p, variance):
    """The weights, of which a dark level's is at most 1,000 times that of all others."""
    return 1 / np.maximum(variance, p.given / (1000 * np.sum(1 / variance[p.measured])))


def line_through(p, b, band_variance):
    v = p.P @ b
    line = least_squares(p.m, v, capped(p, (abs(v) + 0.01 * p.largest) ** 2 / p.n))
    for _ in range(2):
        e, sigma2, weight = weights_from(line, p, v, band_variance)
        line = least_squares(p.m, v, weight)
    vars(line).update(p=p, b=b, V=band_variance, v=v, e=e, sigma2=sigma2)
    return line


def mean_spectrum(line, chosen):
    weight = line.e[chosen] / line.sigma2[chosen]
    return weight @ line.p.P[chosen] / (weight @ line.v[chosen]), line.V * weight @ line.v[chosen]


def fit_line(summary, scale, b, treatment):
    rough = line_through(points_of(summary, scale, b, treatment, 0), b, white_variance(scale, b))
    line = line_through(p := points_of(summary, scale, b, treatment, rough.slope), b, rough.V)
    line.G = line.h @ p.P
    line.M, line.n_M = mean_spectrum(line, p.measured)
    order = np.flatnonzero(p.measured)[np.argsort((p.s2 / line.e)[p.measured])]
    information = line.e[order] ** 2 / line.sigma2[order]
    before = np.cumsum(information) - information
    line.smooth, _ = mean_spectrum(line, order[before <= LINE.smooth_share * information.sum()])

    square, inner, outer = line.M.reshape(8, 8), plus(np.arange(8) - 2), [2, 3, 4, 5, 6, 7, 7, 5]
    along_y, along_x = (
        np.maximum(square[inner], square[outer]),
        np.maximum(square[:, inner], square[:, outer]),
    )
    factor = LINE.peak_ratio + LINE.peak_sigmas * np.sqrt(p.scale.K.diagonal() / line.n_M)
    line.peaks = OFF & (factor * np.minimum(along_y, along_x).ravel() < line.M)
    return line


# Weighing explanations


def weigh(y, x, covariance, odds, means, sds):
    """The probability, posterior means and posterior covariance of each explanation."""
    logs, found = [], []
    for mean, sd in zip(means, sds, strict=True):
        t = np.diag(np.square(sd))
        total, residual = covariance + x @ t @ x.T, y - x @ mean
        logs.append(-(np.linalg.slogdet(total)[1] + residual @ np.linalg.solve(total, residual)) / 2)
        r = np.linalg.solve(total, x @ t).T
        found.append((mean + r @ residual, t - r @ x @ t))
    probability = odds * np.exp(np.maximum(logs - max(logs), -200))
    return probability / probability.sum(), *map(np.array, zip(*found, strict=True))


def combinations(*terms):
    """The odds, means and standard deviations of every combination of each term's candidates."""
    odds, means, sds = np.array(list(itertools.product(*terms)), float).transpose(2, 0, 1)
    return odds.prod(1), means, sds


def left_free(free, y, x, covariance):
    """A flat prior on the sizes of `free` leaves only those combinations of the data that ignore them."""
    rest = np.linalg.svd(free)[0][:, free.shape[1] :].T
    return rest @ y, rest @ x, rest @ covariance @ rest.T


def mixture(probability, means, covariances):
    mean = probability @ means
    apart = means - mean
    return mean, np.tensordot(probability, covariances + apart[:, :, None] * apart[:, None], 1)


def effects(found, levers):
    """The means and the covariance of a pair of effects."""
    probability, means, covariances = found[0], found[1] @ levers.T, levers @ found[2] @ levers.T
    centre, _ = mixture(probability, means, covariances)
    order = np.argsort(-np.sum((means - centre) ** 2, 1) - np.trace(covariances, axis1=1, axis2=2))
    kept = np.diff(plus(np.cumsum(probability[order]) - TRIMMED), prepend=0)
    return mixture(kept / kept.sum(), means[order], covariances[order])


# The spectrum


def gaussian(f, width):
    return np.exp(-0.5 * (f / width) ** 2)


def details(scale):
    fy, fx = FREQUENCY[:, None], FREQUENCY
    f = np.maximum([np.hypot(y, x) for y in (fy, 2 - fy) for x in (fx, 2 - fx)], 0.1)
    qs = [np.minimum(f / cutoff, 1) for cutoff in constants.OPTICAL_CUTOFFS]
    shapes = [(np.arccos(q) - q * np.sqrt(1 - q**2)) ** 2 / f for q in qs]
    shapes += [gaussian(f, width) for width in constants.DETAIL_WIDTHS]
    return [in_cells(scale, shape.sum(0)) for shape in shapes]


def frequency_along(axis):
    return FREQUENCY if axis else FREQUENCY[:, None]


def jitters(scale, axis):
    along, across = frequency_along(axis), frequency_along(1 - axis)
    shapes = [gaussian(along, width) for width in constants.JITTER_WIDTHS]
    shapes.append(gaussian(np.hypot(along, 1 - across), constants.ZIGZAG_WIDTH))
    return [in_cells(scale, shape) for shape in shapes]


def cosines(scale, axis):
    return np.array([in_cells(scale, np.cos(n * np.pi * frequency_along(axis))) for n in range(1, 9)])


def strip_fit(line, axis):
    p, square = line.p, line.M.reshape(8, 8)
    least = square[5:].min(0)[COLUMN] if axis else square[:, 5:].min(1)[ROW]
    factor = SPECTRUM.strip_ratio + SPECTRUM.strip_sigmas * np.sqrt(p.scale.K.diagonal() / line.n_M)
    strip = OFF & ((ROW if axis else COLUMN) >= 5) & ~line.peaks & (factor * least >= line.M)
    b_m = strip * AREA / (strip @ AREA)
    b_c = least_squares(cosines(p.scale, axis)[0], line.M, b_m).h

    power, e = p.P[p.measured], line.e[p.measured]
    y, t = power @ b_c, plus(structure(p, p.s2[p.measured], power @ b_m))
    weight = line.V / (white_variance(p.scale, b_c) * line.sigma2[p.measured])
    u = weight @ (e * abs(y)) / (weight @ (e * t) + 1e-300)
    variance = (
        1 / weight + (SPECTRUM.structure_sd * t * plus(weight @ (t * y)) / (weight @ t**2 + 1e-300)) ** 2
    )
    odds, means, sds = combinations(
        *(list(map(triple, each)) for each in (SPECTRUM.colours, SPECTRUM.read_colours, SPECTRUM.structures))
    )
    sds[:, 0] *= max(b_m @ line.M, 1)
    sds[:, 1] = np.hypot(sds[:, 0], sds[:, 1]) * (sds[:, 1] > 0)
    x = np.column_stack([e, np.full(len(e), line.e.min()), u * t])
    probability, means, covariances = weigh(y, x, np.diag(variance), odds, means, sds)
    coloured = probability * (sds[:, 0] > 0)
    mean, covariance = mixture(coloured / coloured.sum(), means, covariances)
    tilt = abs(weight @ (e * y)) / np.sqrt(weight @ e**2)
    white = probability @ (sds[:, 0] == 0)
    return SimpleNamespace(
        b_c=b_c, tilt=tilt, p=coloured.sum(), white=white, mean=mean, sd=np.sqrt(covariance.diagonal())
    )


def colour_of(line):
    fits = [strip_fit(line, axis) for axis in (0, 1)]
    axis = int(fits[1].tilt >= fits[0].tilt)
    x, y, cos, n = fits[axis], fits[1 - axis], cosines(line.p.scale, axis), np.arange(1, 9)
    c, tail = x.mean[0], (SPECTRUM.tail_mean * x.mean[0], SPECTRUM.tail_sd * abs(x.mean[0]))
    odds = np.array([x.white * y.white, x.p * y.white, x.p * y.p * SPECTRUM.both_axes])
    means = np.array([[0, 0, 0, 0], [c, tail[0], tail[0], 0], [c, tail[0], tail[0], y.mean[0]]])
    sds = np.array([[0, 0, 0, 0], [x.sd[0], tail[1], tail[1], 0], [x.sd[0], tail[1], tail[1], y.sd[0]]])

    def surplus(rho):
        return (x.b_c - c * line.b) @ (1 + 2 * rho**n @ cos)

    limit = SPECTRUM.max_correlation
    inside = surplus(-limit) < 0 < surplus(limit)
    rho = optimize.brentq(surplus, -limit, limit) if inside else np.copysign(limit, c)
    beta = cos @ x.b_c

    def shapes(cos, across):
        h = (rho ** (n - 1) / (rho ** (n - 1) @ beta))[:, None] * (cos - np.outer(beta, cos[0]))
        return np.array([cos[0], h[1], h[2:].sum(0), across])

    colour = SimpleNamespace(axis=axis, odds=odds / odds.sum(), means=means, sds=sds, along=x)
    colour.shapes, colour.at_zero = (
        shapes(cos, cosines(line.p.scale, 1 - axis)[0]),
        shapes(np.ones((8, 1)), [1]).ravel(),
    )
    tint = colour.odds @ means @ colour.shapes
    colour.E = tint + 1 - line.b @ tint
    return colour


def misfit_of(line, y, noise):
    """C and C_stray."""
    eta = np.sqrt(line.h**2 @ line.sigma2 / line.V) / line.unit
    peaks, k, noise = line.peaks[OFF], line.p.scale.K[np.ix_(OFF, OFF)], noise[OFF]
    level = np.where(peaks, np.maximum(noise, line.M[OFF]), noise)
    p, v = line.p, line.v
    dim = p.measured & (line.h < 0) & (structure(p, p.s2, v) >= SPECTRUM.min_structure * v)
    hidden = -2 * (dim * line.h) @ (p.P[:, OFF] - np.outer(v, noise)) / line.unit
    x = np.maximum(y + hidden - noise * abs(line.slope) / line.unit, -y)
    x = plus(x - SPECTRUM.excess_sigmas * eta * abs(level) * np.sqrt(k.diagonal()))
    detail, inwards = (x * ~peaks).reshape(7, 7), plus(np.arange(7) - 1)
    inner = np.maximum(detail[inwards], detail[:, inwards])
    s = SPECTRUM.stray_share * detail * (1 + detail / SPECTRUM.stray_limit)
    s = s + SPECTRUM.rim_share * np.minimum(inner, SPECTRUM.rim_limit)
    distance = np.hypot(*(np.subtract.outer(index[OFF], index[OFF]) for index in (ROW, COLUMN)))
    stray = np.outer(s, s) * (np.exp(-distance / 2) + np.eye(49))
    own = (SPECTRUM.cell_sd * level) ** 2 + (x * peaks) ** 2
    return eta**2 * np.outer(level, level) * k + stray + np.diag(own), stray


def best_average(covariance):
    a = np.linalg.solve(covariance, np.ones(49))
    return a / a.sum()


def fitted_alone(shape, y, covariance):
    """The shape's size and its standard error, beside a constant."""
    x = np.column_stack([shape, np.ones(49)])
    inverse = np.linalg.inv(x.T @ np.linalg.solve(covariance, x))
    return (inverse @ x.T @ np.linalg.solve(covariance, y))[0], np.sqrt(inverse[0, 0])


def spectrum_explanations(sample, counts, colour, y, covariance):
    """With a term for every shape, of which at most one detail and one jitter are present."""
    fits = np.array([fitted_alone(shape, y, covariance) for shape in sample])
    sizes = np.diag(np.maximum(fits[:, 0], SPECTRUM.min_size_sigmas * fits[:, 1]))
    shares = (SPECTRUM.detail_probability, SPECTRUM.jitter_probability)
    choices = [
        [(1 - share, 0), *((share / len(own), each) for each in own)]
        for share, own in zip(shares, np.split(sizes, counts[:1]), strict=True)
    ]
    rows = [
        (p * q * colour.odds[kind], *(np.r_[np.zeros(len(sample)) + a + j, each[kind]] for each in priors))
        for priors in [(colour.means, colour.sds)]
        for (p, a), (q, j) in itertools.product(*choices)
        for kind in np.flatnonzero(colour.odds >= SPECTRUM.min_probability)
    ]
    return map(np.array, zip(*rows, strict=True))


def fit_spectrum(line):
    y, colour = line.G[OFF] / np.copysign(line.unit, line.slope), colour_of(line)
    covariance, stray = misfit_of(line, y, colour.E)
    kinds = details(line.p.scale), jitters(line.p.scale, colour.axis)
    x = np.concatenate([*kinds, colour.shapes])[:, OFF].T
    term = np.repeat(["detail", "jitter", "colour"], [*map(len, kinds), 4])
    of_sample, of_colour = term != "colour", term == "colour"
    odds, means, sds = spectrum_explanations(x.T[of_sample], list(map(len, kinds)), colour, y, covariance)
    found = probability, posterior, _ = weigh(
        *left_free(np.ones((49, 1)), y, x, covariance), odds, means, sds
    )

    a, sizes = best_average(covariance), probability @ posterior
    effect, spread = effects(found, np.array([of_sample, of_colour]) * (a @ x))
    g = max(abs(a @ y - effect.sum()), SPECTRUM.min_noise_share)
    f, q = x @ (sizes * of_sample), x @ (sizes * of_colour)
    cleaned = best_average(covariance + np.outer(f, f))
    fit = SimpleNamespace(axis=colour.axis, band=np.zeros(64), average=np.zeros(64))
    fit.band[OFF], fit.average[OFF] = np.array([cleaned, a]) / max(
        1 + cleaned @ q / g, SPECTRUM.min_noise_share
    )
    fit.V, fit.V_average = (
        white_variance(line.p.scale, b * colour.E) / (b @ colour.E) ** 2 for b in (fit.band, fit.average)
    )

    phi = spread.sum() / (spread.trace() + 1e-300)
    fit.detail_error = np.sqrt(phi * spread[0, 0] + a @ stray @ a + (SPECTRUM.aliased_share * f[-1]) ** 2) / g
    fit.colour_error = np.sqrt(phi * spread[1, 1]) / g
    both = posterior[:, [-4, -1]]
    filtered = plus(both.min(1)) + SPECTRUM.sharpening_factor * plus(-both.max(1))
    fit.filter_error = np.sqrt(probability @ filtered**2) / g
    fit.colour, fit.colour_probability = sizes[-4] / g, probability @ (sds[:, -4] > 0)
    fit.jitter = np.max(x @ (sizes * (term == "jitter"))) / g
    fit.jitter_probability = probability @ sds[:, term == "jitter"].any(1)
    lever = fit.colour_probability * line.e.min() * fit.band @ colour.shapes[0] / g
    fit.read_excess, fit.read_excess_error = lever * colour.along.mean[1], abs(lever) * colour.along.sd[1]

    kappa, sigma = fitted_alone(x[:, -4] + x[:, -1], (y - q) / g, covariance / g**2)
    prior = SPECTRUM.coupling
    probable = stats.logistic.cdf(prior * (kappa - prior / 2) / sigma**2)
    fit.summed, fit.summed_error = 1, 2 * np.clip(kappa, prior, SPECTRUM.max_coupling) * np.sqrt(probable)
    if fit.colour_probability > TRIMMED:
        rise, spread = effects(found, np.array([np.r_[np.zeros(of_sample.sum()), colour.at_zero]]))
        fit.summed, fit.summed_error = 1 + rise[0] / g, np.hypot(fit.summed_error, np.sqrt(spread[0, 0]) / g)
    return fit


# The curve


def curve_shapes(line):
    p, v = line.p, line.v
    darkest = np.flatnonzero(p.measured)[p.m[p.measured].argmin()]
    m0 = min(line.mean - line.level / line.unit if line.slope > 0 else np.inf, p.m.min())
    q, s0 = (p.m - m0) ** 2 + structure(p, p.s2, v), np.sqrt(abs(v[darkest]))
    hidden = s0 * (p.z * (abs(line.slope) + CURVE.clipped_depths * s0) + 2 * p.light)
    return np.column_stack([p.d - v if p.paired else q, line.unit * q / np.sqrt(q.max()), -hidden])


def curve_explanations(line, photons):
    odds, *texture = triple(CURVE.texture)
    patterns = [(odds * min(CURVE.texture_photons / photons, 1) ** 2, *texture), *map(triple, CURVE.patterns)]
    none, bends, clipping = [(1, 0, 0)], list(map(triple, CURVE.bends)), [(1, 0, 0)]
    bends.append((1 - sum(each[0] for each in patterns + bends), 0, 0))
    if not np.isnan(floor := line.p.floor):
        variance = 1 / line.weight.sum() + (floor - line.mean) ** 2 / line.S
        zeros = (1 - CURVE.clipping.probability) * np.exp(-(line.at(floor) ** 2) / (2 * variance))
        clipping = [(zeros, 0, 0), triple(CURVE.clipping)]
    both = combinations(patterns, none, clipping), combinations(none, bends, clipping)
    return map(np.concatenate, zip(*both, strict=True))


def fit_curve(p, b, band_variance):
    line = line_through(p, b, band_variance)
    x, root = curve_shapes(line), np.sqrt(line.weight)
    y, whitened = root * line.v, root[:, None] * x
    free = np.column_stack([root, root * (p.m - line.mean)])
    designs = [np.column_stack([free, shape]) for shape in whitened.T[1:]]
    fit = SimpleNamespace(line=line)
    fit.chi2 = min(np.sum((y - each @ np.linalg.lstsq(each, y)[0]) ** 2) for each in designs)
    fit.reduced_chi2 = max(reduced(fit.chi2, len(y) - 3), 1)

    slopes = line.h @ x
    odds, means, sds = curve_explanations(line, abs(slopes[0]) / line.unit)
    data = left_free(free, y, whitened, fit.reduced_chi2 * np.eye(len(y)))
    probability, posterior, covariances = weigh(*data, odds, means, sds)
    probability *= ((posterior * means)[:, :2] >= 0).all(1)
    probability /= probability.sum()
    pattern, bend, gamma = probability @ posterior
    some = probability @ (means[:, 0] > 0)
    pattern *= some / (some**2 + CURVE.pattern_odds**2 * (1 - some) ** 2)

    corrected = least_squares(p.m, line.v - x @ [pattern, 0, gamma], line.weight)
    fit.slope, fit.level, fit.pattern = corrected.slope, corrected.level, np.sqrt(pattern)
    levers = slopes / corrected.unit
    effect, spread = effects((probability, posterior, covariances), np.diag(levers)[[0, 2]])
    fit.pattern_lever = abs(levers[0])
    fit.pattern_error = np.sqrt(spread[0, 0] + (effect[0] - pattern * levers[0]) ** 2)
    fit.bend_effect, fit.clipping_effect = bend * levers[1], gamma * levers[2]
    fit.clipping_error = np.sqrt(spread[1, 1])

    fit.sampling_error, fit.rounding_error, fit.anchor_error = (
        np.sqrt(fit.reduced_chi2 * line.h**2 @ each) / abs(fit.slope)
        for each in (line.sigma2, p.eps * p.measured, p.eps * p.given)
    )
    ends = plus(line.at(p.m[p.measured]))
    fit.darkest, fit.brightest = ends.min(), ends.max()
    fit.dilution = p.scale.mu / (2 if p.paired else 1) * fit.darkest * line.weight @ (1 - p.pooled) / line.S
    return fit


# Skew


def skew_ratio(groups, model, response, relative_error):
    n, g = groups["count"], model.gain
    v = (groups["mean"] - model.zero_noise_offset) / g
    of_t, of_z = 1 / (g**3 * response.third), -3 * response.power / (g**2 * response.third)
    leak = 3 * response.power * (groups["cross"] / g**2 - response.cross * v) / response.third
    kappa, u = of_t * groups["third"] - leak, plus(v) + 0.5
    weight = n / (u * (u**2 + 3 * groups["spread"] / g**2))
    square = of_t**2 * groups["third_square"] + 2 * of_t * of_z * groups["third_cross"]
    square += of_z**2 * groups["cross_square"]
    within = plus(square - (of_t * groups["third"] + of_z * groups["cross"]) ** 2)

    x = np.column_stack([v] if model.counted else [v, np.ones(len(v))])
    inverse = np.linalg.inv(x.T * weight @ x)
    estimator = inverse @ x.T * weight
    hat, h, s = x @ estimator, estimator[0], 1 / inverse[0, 0]
    sampling = (h / (1 - hat.diagonal() / n)) ** 2 @ ((within + (kappa - hat @ kappa) ** 2) / n)
    rho, power = h @ kappa, groups["power"] / (g**2 * response.power)
    errors = [
        np.sqrt(sampling),
        np.clip(rho, 1, 2) * relative_error,
        (rho - 1) * plus(1 - SKEW.max_cube_variance / (s * sampling)),
        SKEW.leak_error * h @ leak,
        SKEW.detail_skewness * h @ plus(power * (1 - SKEW.power_margin / np.sqrt(n)) - v) ** 1.5,
        SKEW.detector_skewness * h @ plus(v) ** 1.5,
        0 if model.counted else SKEW.sorted_slope * SKEW.block_mean_variance * abs(weight @ v) / s,
    ]
    return np.linalg.norm(errors), rho


def fit_skew(groups, model):
    """The error and the ratio."""
    fits = [(np.inf, 1)]
    sound = (groups["mean"] > model.darkest) & (groups["mean"] + 3 * np.sqrt(groups["spread"]) < model.knee)
    for (band, response), floored in itertools.product(enumerate(model.responses), (0, 1)):
        own = groups[sound & (groups["band"] == band) & (groups["floored"] <= floored)]
        if own["count"].sum() >= SKEW.min_blocks:
            fits.append(
                skew_ratio(own, model, response, np.hypot(model.error, floored * model.clipping_error))
            )
    return min(fits)


# One gain


def part_gains(parts, model, variance, line, least, uneven):
    """Each part's gain and error. `line` is the common intercept, slope and tilt."""
    alpha, g, tau = line
    gains, errors = np.zeros(len(parts)), np.full(len(parts), np.inf)
    for i, part in enumerate(parts):
        if part["patches"] == 0:
            continue
        normal = [[part["weight"] + variance / model.read_error**2, part["x"]], [part["x"], part["xx"]]]
        inverse = np.linalg.inv(normal)
        rest = [
            part["noise"] - alpha * part["weight"] - g * part["level"],
            part["x_noise"] - alpha * part["x"] - g * part["x_level"],
        ]
        gains[i], tilt = inverse[1] @ rest, inverse[1] @ [part["tilt"], part["x_tilt"]] - tau
        sampling = variance * inverse[1, 1]
        chance = np.sqrt(sampling * model.tilt_variance / model.band_variance)
        errors[i] = np.linalg.norm(
            [
                sampling**0.5,
                VARIATION.tilt_factor * plus(abs(tilt) - VARIATION.tilt_sigmas * chance),
                uneven * np.sqrt(part["weight"] * inverse[1, 1]),
                model.peaked_error * part["peaked"] / part["xx"],
                least,
            ]
        )
    return gains, errors


def compare_parts(gains, errors):
    weight, nu = errors**-2.0, np.isfinite(errors).sum() - 1
    d = gains - np.average(gains, weights=weight)
    q = weight @ d**2
    between = plus(q - nu) / (weight.sum() - weight @ weight / weight.sum())
    shrunk = d * between / (between + errors**2)
    z = ((q / nu) ** (1 / 3) - 1 + 2 / (9 * nu)) / np.sqrt(2 / (9 * nu))
    return SimpleNamespace(sigmas=z, sd=between**0.5, low=shrunk.min(), high=shrunk.max())


def _joined(parts, groups):
    joined = np.zeros(groups.max() + 1, parts.dtype)
    for name in parts.dtype.names:
        joined[name] = np.bincount(groups, parts[name])
    return joined


def fit_variation(summary, scale, model, split):
    parts, name = summary.parts[split], split.name
    expected = VARIATION.site_variance if name == "SITES" else model.band_variance
    some = parts[parts["patches"] >= 3]
    chi2 = 0
    for part in some:
        sums = np.array([part["noise"], part["x_noise"]])
        normal = [[part["weight"], part["x"]], [part["x"], part["xx"]]]
        chi2 += part["noise_square"] - sums @ np.linalg.solve(normal, sums)
    nu = (some["patches"] - 2).sum()
    variance = expected * max(reduced(chi2 / expected, nu), 1) * (1 + 7 / (nu + 1))
    variance *= 1.5 - 0.5 / summary.differences if summary.differences else 1
    if name != "SITES":
        variance *= np.prod(list(map(scale.overlap, summary.spacing, summary.statuses.shape)))
    else:
        variance *= 4 / 3 * (1 if summary.differences else VARIATION.leak_factor)

    line, least, uneven = (0, model.gain, 0), model.place_error, model.offset_error
    if name == "FRAMES":
        (s,) = _joined(parts, np.zeros(len(parts), int))
        alpha, g = np.linalg.solve(
            [[s["weight"], s["level"]], [s["x"], s["x_level"]]], [s["noise"], s["x_noise"]]
        )
        if s["xx"] - s["x"] ** 2 / s["weight"] <= 100 * variance:
            alpha, g = (s["noise"] - model.gain * s["level"]) / s["weight"], model.gain
        line, least, uneven = (alpha, g, s["x_tilt"] / s["xx"]), model.time_error, 0

    each = np.arange(len(parts))
    groupings = [each]
    if len(parts) > 4 and name != "REGIONS":
        groupings += [4 * each // len(each), 8 * np.minimum(each, each[::-1]) // len(each)][
            : 1 + (name != "FRAMES")
        ]
    found = [
        compare_parts(*part_gains(_joined(parts, by), model, variance, line, least, uneven))
        for by in groupings
    ]
    clear = [one for one in found if one.sigmas > VARIATION.clear_sigmas]
    return clear[0] if clear else max(found, key=lambda one: one.sigmas)
