"""From the two stacks to the result."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from photoncal._base import Finding
from photoncal._base.options import Options
from photoncal._core import PixelLabel
from photoncal._methods.classical import checks, probe
from photoncal._methods.classical.bins import Bins, bin_pixels
from photoncal._methods.classical.fit import Polynomial, Transfer, fit_transfer
from photoncal._methods.classical.pickup import find_pickup
from photoncal._methods.classical.stack import StackMoments, read_stack
from photoncal._methods.conclude import Line, conclude
from photoncal._result.classical import ClassicalCalibration, members
from photoncal._result.evidence import Curve, Evidence, Preview, Traces

# Read-noise standard deviations above the darks beyond which clipping at the bottom no longer shows.
CLEAR_OF_CLIPPING = 5.0
MAP_PREVIEW_SIDE = 512


def calibrate_stacks(
    bright: Iterable[ArrayLike], dark: Iterable[ArrayLike], options: Options, findings: tuple[Finding, ...]
) -> ClassicalCalibration:
    """`findings` are the readers'."""
    darks = read_stack(dark, dark=None, mask=options.mask, threads=options.threads)
    brights = read_stack(bright, dark=darks, mask=options.mask, threads=options.threads)
    if options.mask is not None:
        brights.moments[0, ~options.mask] = np.nan
    # Infinite pixels are left out by their labels, after arithmetic on them that means nothing.
    with np.errstate(invalid="ignore"):
        result = photon_transfer(brights, darks, saturation=options.saturation, threads=options.threads)
    darks.moments[0] += darks.pedestal
    return replace(result, findings=tuple(dict.fromkeys(findings)) + result.findings)


def photon_transfer(
    bright: StackMoments, dark: StackMoments, *, saturation: float | None, threads: int
) -> ClassicalCalibration:
    bins = bin_pixels(bright, dark, threads)
    residuals = probe.Residuals(bright, dark, bins)
    bins = replace(bins, excess=bins.excess - residuals.drift_variance(bins.signal))
    read_noise = math.sqrt(bins.dark_variance)
    clipped = checks.dark_clipping(probe.clipped_share(dark, bins))
    transfer = fit_transfer(
        bins,
        freedom=bright.freedom,
        dark_freedom=dark.freedom,
        floor=min(CLEAR_OF_CLIPPING * read_noise, np.median(bins.signal)) if clipped else -math.inf,
        ceiling=None if saturation is None else saturation - bins.offset,
    )
    excess = float(np.average(bins.excess, weights=bins.count))
    response = probe.level_response(bright, dark, bins, transfer.used)
    flicker = abs(response) * probe.level_spread(bright, excess + bins.dark_variance)
    drift = probe.level_spread(dark, bins.dark_variance)
    pattern = probe.offset_pattern(dark, bins)
    spectra = (
        find_pickup(dark.rows, "x", bins.offset, read_noise),
        find_pickup(dark.columns, "y", bins.offset, read_noise),
    )
    pickup = max(spectra, key=lambda spectrum: spectrum.amplitude)

    unsuitable = clipped or checks.dark_agreement(bins, transfer, drift)
    if unsuitable and transfer.gradient:
        fit, line = transfer.free, _free_line(bins, transfer.free)
    else:
        fit, line = transfer.anchored, _anchored_line(bins, transfer, dark, drift)
    correlations = residuals.correlations(fit.influence)
    line = _widened(line, transfer, correlations)
    dependent = checks.independence(*correlations)
    findings = [
        *dependent,
        # Movement makes the line miss the darks too, through no fault of theirs.
        *(clipped if dependent else unsuitable),
        *checks.stray_light(bins, transfer, pattern, dark.frames),
        *checks.curve_shape(transfer, bins.offset),
        *checks.faulty_pixels(bins),
        *checks.steadiness(flicker, drift, read_noise, line.gain, bright.repeats + dark.repeats),
        *checks.periodic_noise(pickup, read_noise),
    ]
    if not any(finding.serious for finding in findings):
        findings += checks.precision(line.gain, line.gain_error)
    base = conclude(
        line,
        sorted(findings, key=lambda finding: not finding.serious),
        budget={"statistics": 1},
        darkest=bins.offset,
        offset=bins.offset,
        read_noise=read_noise,
        method="classical",
        cutoff=None,
        frames=bright.frames,
        evidence=_evidence(bright, bins, transfer),
    )
    return ClassicalCalibration(
        **members(base),
        dark_frames=dark.frames,
        bad_pixels=int(bins.tally[PixelLabel.OUTLIER] + bins.tally[PixelLabel.BAD_DARK]),
        flicker=flicker,
        offset_drift=drift,
        offset_pattern=pattern,
        response_pattern=probe.response_pattern(bright, dark, bins, transfer.used),
        nonlinearity=transfer.nonlinearity,
        saturation=None if transfer.saturation is None else bins.offset + transfer.saturation,
        periodic_noise=pickup.amplitude,
        noise_period=pickup.period,
        offset_map=dark.moments[0],
        variance_map=dark.moments[1],
        _traces=Traces(
            1 + (bright.levels - bright.levels.mean()) * response, dark.levels - dark.levels.mean(), spectra
        ),
    )


def _anchored_line(bins: Bins, transfer: Transfer, dark: StackMoments, drift: float) -> Line:
    gain, pixels = transfer.anchored.gain, bins.tally[: PixelLabel.MISSING].sum()
    offset_variance = (bins.dark_variance / pixels + drift**2) / dark.frames
    level_error = math.sqrt(2 * bins.dark_variance**2 / (pixels * dark.freedom) + gain**2 * offset_variance)
    # An offset that drifts differs between the two stacks, which tilts a line tied to the darks.
    signal, weights = bins.signal[transfer.used], transfer.weights[transfer.used]
    tilt = gain * drift * math.sqrt(2 / dark.frames) * (weights @ signal) / (weights @ signal**2)
    return Line(
        gain, math.hypot(transfer.anchored.error(1), tilt), bins.offset, bins.dark_variance, level_error
    )


def _free_line(bins: Bins, fit: Polynomial) -> Line:
    centre = -fit.covariance[0, 1] / fit.covariance[1, 1]
    level_error = math.sqrt(max(fit.covariance[0, 0] + centre * fit.covariance[0, 1], 0))
    level = bins.dark_variance + fit.values[0] + fit.gain * centre
    return Line(fit.gain, fit.error(1), bins.offset + centre, level, level_error)


def _widened(line: Line, transfer: Transfer, correlations: list[probe.Measurement]) -> Line:
    """Add to the gain's error the faults that were detected but tolerated."""
    free = transfer.free
    disagreement = checks.significant(probe.Measurement(line.gain - free.gain, free.error(1)))
    relative = math.hypot(transfer.nonlinearity / 2, *map(checks.significant, correlations))
    return line._replace(gain_error=math.hypot(line.gain_error, disagreement, relative * line.gain))


def _evidence(bright: StackMoments, bins: Bins, transfer: Transfer) -> functools.partial[Evidence]:
    variance = bins.dark_variance + bins.excess
    measured_error = np.abs(variance) * np.sqrt(2 / (bright.freedom * bins.count))
    error = np.where(transfer.used, transfer.weights**-0.5, measured_error)
    curve = Curve(bins.offset + bins.signal, variance, error, transfer.used)
    step = math.ceil(max(bright.shape) / MAP_PREVIEW_SIDE)
    fitted = np.zeros(len(bins.tally), bool)
    fitted[bins.label] = transfer.used
    image = np.add(bright.moments[0, ::step, ::step], bright.pedestal, dtype=np.float64)
    preview = Preview(image, fitted.take(bins.labels[::step, ::step]), (bright.shape[0], bright.shape[1]))
    return functools.partial(Evidence, curve, preview=preview)
