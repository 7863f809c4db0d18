"""From the sums over regions and their backgrounds to photons and their errors. See docs/measuring.md."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photoncal._base import Floats, Pixels
from photoncal._base.header import Header
from photoncal._io.regions.spans import Ints
from photoncal._measure.apertures import Apertures
from photoncal._measure.sums import Sums
from photoncal._result.calibration import Calibration
from photoncal._result.counts import SPOILING, Mark
from photoncal._result.maps import PixelMaps


class Light(NamedTuple):
    """In effective photons. The arrays broadcast to (frames, regions), and add up over a volume's planes."""

    pixels: Floats
    area: Floats  # those pixels, each over its column's gain
    saturated: Floats  # of those pixels
    net: Floats
    variance: Floats
    background: Floats  # in the whole region
    gain_error: Floats  # what the calibration's gain leaves in `net`, with its sign
    offset_error: Floats  # likewise, of its offset
    marks: Ints


def light_in(sums: Sums, apertures: Apertures, fit: Calibration, maps: PixelMaps | None) -> Light:
    count, has_background = apertures.count, len(apertures.sizes) > apertures.count
    pixels = area = apertures.sizes[:count]
    own = (sums.values if sums.levelled is None else sums.levelled)[:, :count]
    if fit._column_gains:
        area = apertures.sums.add_up([np.broadcast_to(1 / np.array(fit._column_gains), apertures.shape)])[
            0, :count
        ]
    none = np.zeros((1, len(apertures.sizes)))
    finite = apertures.sizes - (none if sums.lacking is None else sums.lacking)
    saturated = none if sums.saturated is None else sums.saturated
    lacking = finite[:, :count] < pixels
    marks = apertures.marks | Mark.MISSING_PIXELS * lacking | Mark.SATURATED * (saturated[:, :count] > 0)

    gain = fit.summed_gain if fit._is_measured else np.nan
    factors = apertures.variance_factors(fit._summed[0])
    spread = factors[:count] * area
    dark = fit.zero_noise_offset if fit.offset is None else fit.offset
    with np.errstate(invalid="ignore", divide="ignore"):
        level: Any = dark
        if has_background:
            level = sums.values[:, count:] / finite[:, count:]
            spread = spread + factors[count:] * area * pixels / finite[:, count:]
            marks = marks | Mark.NO_BACKGROUND * ((finite[:, count:] == 0) & (pixels > 0) & ~lacking)
            marks = marks | Mark.BACKGROUND_SATURATED * (saturated[:, count:] > 0)
        net = (own - area * level) * np.where(lacking | (pixels == 0), np.nan, 1 / gain)
        # The shot noise of the net signal, plus the noise of the background and of its estimate.
        variance = net + np.maximum(level - fit.zero_noise_offset, 0) * (spread * (fit.gain / gain**2))
        offset_error = area * (0 if has_background else fit._offset_error / gain)
        if maps is not None and maps.variance is not None:
            variance = variance + _in_net(maps._flattener.excess_variance, apertures) / gain**2
        if maps is not None and maps.offset_error is not None:
            of_map = _in_net(maps._flattener.offset_variance, apertures) / gain**2
            offset_error = np.sqrt(offset_error**2 + of_map)
    return Light(
        pixels,
        area,
        saturated[:, :count],
        net,
        variance,
        (level - dark) * (area / gain),
        net * (fit.summed_gain_error / gain),
        offset_error,
        marks,
    )


def _in_net(variances: Pixels, apertures: Apertures) -> Floats:
    """What a variance of each pixel adds to that of each region's sum above its background."""
    sums, count, sizes = apertures.sums.add_up([variances])[0], apertures.count, apertures.sizes
    around = sums[count:] * (sizes[:count] / sizes[count:]) ** 2 if len(sizes) > count else 0
    return np.asarray(sums[:count] + around)


def of_volume(planes: Sequence[tuple[Ints, Light]]) -> tuple[Ints, Light]:
    """From each plane's keys and light. Each has its own background, which may change with depth."""
    keys, owners = np.unique(np.concatenate([keys for keys, _ in planes]), return_inverse=True)
    *parts, marks = (
        np.concatenate([np.broadcast_to(light[field], (1, len(own)))[0] for own, light in planes])
        for field in range(len(Light._fields))
    )
    # A section that lies outside the chosen part of the frame adds nothing.
    inside = parts[0] > 0
    pixels, area, saturated, *totals = (
        np.bincount(owners[inside], part[inside], len(keys)).astype(np.float64) for part in parts
    )
    joined = Mark.EMPTY * (pixels == 0)
    np.bitwise_or.at(joined, owners, marks & ~int(Mark.EMPTY))
    net, variance, background, gain_error, offset_error = (
        np.where(pixels > 0, total, np.nan)[None] for total in totals
    )
    return keys, Light(pixels, area, saturated, net, variance, background, gain_error, offset_error, joined)


def as_columns(light: Light, excess_noise: float, header: Header) -> dict[str, NDArray[Any]]:
    """In detected photons."""
    photons = excess_noise * light.net
    # A count of zero is still uncertain by one photon.
    error = excess_noise * np.sqrt(np.maximum(light.variance, 1))
    exposures = header.averaged * header.summed
    with np.errstate(invalid="ignore", divide="ignore"):
        # A scanner collects from a region only while its beam is there.
        seconds = header.dwell_time * light.area if header.dwell_time else header.exposure
        return {
            "pixels": light.pixels,
            "photons": photons,
            "shot_error": error,
            "calibration_error": excess_noise * np.sqrt(light.gain_error**2 + light.offset_error**2),
            "background": light.background * (excess_noise / light.pixels),
            "saturated": light.marks & Mark.SATURATED > 0,
            "signal_to_noise": photons / error,
            "photons_per_second": np.array(np.nan) if seconds is None else photons / (seconds * exposures),
            "reliable": light.marks & SPOILING == 0,
            "findings": light.marks,
            "saturated_pixels": light.saturated,
            "excess_noise": np.array(excess_noise),
        }
