"""Fits whichever kind of recording the bright frames are: a gradient, flats at one level, or flat pairs."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from photoncal._base import Bools, CalibrationError, Floats
from photoncal._core import PixelLabel
from photoncal._methods.classical import probe
from photoncal._methods.classical.bins import Bins
from photoncal._methods.classical.fit import Transfer, fit_transfer, has_gradient
from photoncal._methods.classical.pairs import pair_up
from photoncal._methods.classical.stack import StackMoments

# Read-noise standard deviations above the darks beyond which clipping at the bottom no longer shows.
CLEAR_OF_CLIPPING = 5.0
# Flats whose levels span this share of the signal are a series of exposures, and not a flickering lamp.
MIN_SERIES_SPAN = 0.25
# Less flicker than this would do no harm if it were a change of gain.
HARMLESS_FLICKER = 0.01


class Recording(NamedTuple):
    curve: Bins  # the points of the photon transfer curve: of pixels, or of pairs of frames
    freedom: int  # of one pixel's variance in such a point
    transfer: Transfer
    used: Bools  # for each bin of pixels, whether it is in the fit
    correlations: Callable[[Floats], list[probe.Uncertain]]  # from each point's influence on the gain
    response: float  # the relative change of the light for each ADU of level
    flicker: float
    gain_share: probe.Uncertain  # how much of the flicker is a change of gain


def fit_recording(
    bright: StackMoments, dark: StackMoments, bins: Bins, *, clipped: bool, saturation: float | None
) -> Recording:
    everywhere = np.ones(len(bins.count), bool)
    flat, signal = not has_gradient(bins, everywhere), np.average(bins.signal, weights=bins.count)
    paired = bright.frames == 2 or (flat and np.ptp(bright.levels) > MIN_SERIES_SPAN * signal)
    if (flat or paired) and (top := probe.top_clip(bright, bins)) is not None:
        saturation = top if saturation is None else min(top, saturation)

    def fit(curve: Bins, freedom: int) -> Transfer:
        clear = min(CLEAR_OF_CLIPPING * math.sqrt(bins.dark_variance), np.median(curve.signal))
        return fit_transfer(
            curve,
            freedom=freedom,
            dark_freedom=dark.freedom,
            floor=clear if clipped else -math.inf,
            ceiling=None if saturation is None else saturation - bins.offset,
        )

    if paired:
        pairs = pair_up(bright, dark, bins, np.arange(len(bins.tally)) < PixelLabel.OUTLIER)
        if pairs is None:
            raise CalibrationError(
                "no two bright frames are equally bright; record two at each level of light"
            )
        curve = pairs.as_bins(bins)
        transfer, response = fit(curve, 1), probe.level_response(bright, dark, bins, everywhere)
        return Recording(
            curve, 1, transfer, everywhere, pairs.correlations, response, pairs.flicker, pairs.gain_share()
        )

    residuals = probe.Residuals(bright, dark, bins)
    curve = replace(bins, excess=bins.excess - residuals.drift_variance(bins.signal))
    transfer = fit(curve, bright.freedom)
    variance = float(np.average(curve.excess, weights=bins.count)) + bins.dark_variance
    response = probe.level_response(bright, dark, bins, transfer.used)
    flicker = abs(response) * probe.level_spread(bright, variance)
    pairs = pair_up(bright, dark, bins, bins.by_label(transfer.used)) if flicker > HARMLESS_FLICKER else None
    share = probe.UNKNOWN if pairs is None else pairs.gain_share()
    return Recording(
        curve, bright.freedom, transfer, transfer.used, residuals.correlations, response, flicker, share
    )
