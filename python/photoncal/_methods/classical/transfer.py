"""From the two stacks to the result."""

import functools
import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from photoncal._base import Finding
from photoncal._base.header import Header
from photoncal._base.options import Options
from photoncal._core import PixelLabel
from photoncal._methods.classical import checks, probe
from photoncal._methods.classical.bins import Bins, bin_pixels
from photoncal._methods.classical.fit import Polynomial, Transfer
from photoncal._methods.classical.pickup import find_pickup
from photoncal._methods.classical.recording import Recording, fit_recording
from photoncal._methods.classical.stack import StackMoments, read_stack
from photoncal._methods.conclude import Line, conclude
from photoncal._result.classical import ClassicalCalibration, members
from photoncal._result.evidence import Curve, Evidence, Preview, Traces

# Sound sensors are this far from linear, which one level of light cannot show.
UNSEEN_NONLINEARITY = 0.015
MAP_PREVIEW_SIDE = 256

RESONANT = Finding(
    "gain_varies",
    "The header says that a resonant scanner averaged more samples at the ends of a line, so the columns "
    "differ in gain. Use photoncal calibrate with --dark, which allows for that.",
    serious=True,
)


def calibrate_stacks(
    bright: Iterable[ArrayLike],
    dark: Iterable[ArrayLike],
    options: Options,
    findings: tuple[Finding, ...],
    header: Header,
) -> ClassicalCalibration:
    """`findings` and `header` are the readers'."""
    darks = read_stack(dark, dark=None, mask=options.mask, threads=options.threads)
    brights = read_stack(bright, dark=darks, mask=options.mask, threads=options.threads)
    result = calibrate_moments(brights, darks, options, findings, header)
    darks.moments[0] += darks.pedestal
    return result


def calibrate_moments(
    brights: StackMoments,
    darks: StackMoments,
    options: Options,
    findings: tuple[Finding, ...],
    header: Header,
) -> ClassicalCalibration:
    """Its `offset_map` is that of the moments, and so still counts from their pedestal."""
    if options.mask is not None:
        brights.moments[0, ~options.mask] = np.nan
    # Infinite pixels are left out by their labels, after arithmetic on them that means nothing.
    with np.errstate(invalid="ignore"):
        result = photon_transfer(
            brights,
            darks,
            saturation=options.saturation,
            threads=options.threads,
            tolerance=options.tolerance,
        )
    if (gains := options.column_gains) and max(gains) > (1 + 2 * options.tolerance) * min(gains):
        findings += (RESONANT,)
    return replace(result, findings=tuple(dict.fromkeys(findings)) + result.findings, _header=header)


def photon_transfer(
    bright: StackMoments, dark: StackMoments, *, saturation: float | None, threads: int, tolerance: float
) -> ClassicalCalibration:
    bins = bin_pixels(bright, dark, threads)
    read_noise = math.sqrt(bins.dark_variance)
    # The spectra spend their time in NumPy's transforms, which let the fit go on meanwhile.
    with ThreadPoolExecutor(1) as pool:
        lines = (dark.rows, dark.columns), "xy", [bins.offset] * 2, [read_noise] * 2
        found = pool.map(find_pickup, *lines) if threads > 1 else map(find_pickup, *lines)
        clipped = checks.dark_clipping(probe.clipped_share(dark, bins))
        recording = fit_recording(bright, dark, bins, clipped=bool(clipped), saturation=saturation)
        spectra = next(found), next(found)
    curve, transfer, flicker = recording.curve, recording.transfer, recording.flicker
    response = recording.response
    drift = probe.level_spread(dark, bins.dark_variance)
    pattern = probe.offset_pattern(dark, bins)
    pickup = max(spectra, key=lambda spectrum: spectrum.amplitude)

    unsuitable = clipped or checks.dark_agreement(curve, transfer, drift)
    if unsuitable and transfer.gradient:
        fit, line = transfer.free, _free_line(bins, transfer.free)
    else:
        fit, line = transfer.anchored, _anchored_line(curve, transfer, dark, drift)
    correlations = recording.correlations(fit.influence)
    changed = checks.gain_change(recording.gain_share, abs(response) * float(bright.levels.std()))
    budget = _budget(line, transfer, correlations) | {"gain_change": abs(line.gain) * changed}
    line = line._replace(gain_error=math.hypot(*budget.values()))
    dependent = checks.independence(*correlations)
    findings = [
        *dependent,
        # Movement makes the line miss the darks too, through no fault of theirs.
        *(clipped if dependent else unsuitable),
        *checks.stray_light(bins, pattern, dark.frames),
        *checks.curve_shape(transfer, bins.offset),
        *checks.faulty_pixels(bins),
        *checks.brightness(flicker, changed),
        *checks.steadiness(drift, read_noise, line.gain, bright.repeats + dark.repeats),
        *checks.periodic_noise(pickup, read_noise),
    ]
    if not any(finding.serious for finding in findings):
        findings += checks.precision(line.gain, line.gain_error, tolerance)
    base = conclude(
        line,
        sorted(findings, key=lambda finding: not finding.serious),
        budget=budget,
        darkest=bins.offset,
        offset=bins.offset,
        read_noise=read_noise,
        method="classical",
        cutoff=None,
        frames=bright.frames,
        tolerance=tolerance,
        evidence=_evidence(bright, bins, recording),
    )
    return ClassicalCalibration(
        **members(base),
        dark_frames=dark.frames,
        bad_pixels=int(bins.tally[PixelLabel.OUTLIER] + bins.tally[PixelLabel.BAD_DARK]),
        flicker=flicker,
        offset_drift=drift,
        offset_pattern=pattern,
        response_pattern=probe.response_pattern(bright, dark, bins, recording.used),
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


def _budget(line: Line, transfer: Transfer, correlations: list[probe.Uncertain]) -> dict[str, float]:
    """The fit's own error, and the faults that were detected but tolerated, in ADU per photon."""
    free, gain = transfer.free, abs(line.gain)
    return {
        "statistics": line.gain_error,
        "dark_level": checks.significant(probe.Uncertain(line.gain - free.gain, free.error(1))),
        "nonlinearity": gain * transfer.nonlinearity / 2,
        "narrow_range": gain * UNSEEN_NONLINEARITY * (not transfer.gradient),
        "correlated_noise": gain * math.hypot(*map(checks.significant, correlations)),
    }


def _evidence(bright: StackMoments, bins: Bins, recording: Recording) -> functools.partial[Evidence]:
    points, transfer = recording.curve, recording.transfer
    variance = bins.dark_variance + points.excess
    measured_error = np.abs(variance) * np.sqrt(2 / (recording.freedom * points.count))
    error = np.where(transfer.used, transfer.weights**-0.5, measured_error)
    columns = [bins.offset + points.signal, variance, error]
    used = transfer.used
    if not transfer.gradient:  # the darks are then the line's other end
        columns = list(np.column_stack(([bins.offset, bins.dark_variance, 0], columns)))
        used = np.append(True, used)
    curve = Curve(columns[0], columns[1], columns[2], used)
    step = math.ceil(max(bright.shape) / MAP_PREVIEW_SIDE)
    image = np.add(bright.moments[0, ::step, ::step], bright.pedestal, dtype=np.float64)
    fitted = bins.by_label(recording.used).take(bins.labels[::step, ::step])
    return functools.partial(
        Evidence, curve, preview=Preview(image, fitted, (bright.shape[0], bright.shape[1]))
    )
