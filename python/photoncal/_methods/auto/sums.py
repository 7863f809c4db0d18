"""The gain for sums over pixels, which is the gain at zero frequency."""

import math

from photoncal._methods.auto import priors
from photoncal._methods.auto.diagnosis import has_colour
from photoncal._methods.auto.spectrum import NoiseBand
from photoncal._methods.conclude import Line


def summed_gain(line: Line, band: NoiseBand) -> tuple[float, float]:
    """With its error. A colour that is doubtful, or too slight to name, goes only into that."""
    if not (has_colour(band) and band.summed > 0 and line.gain > 0):
        return line.gain, math.hypot(
            line.gain_error, line.gain * band.summed_error, line.gain * (band.summed - 1)
        )
    tail = band.summed - 1 - band.colour
    error = math.hypot(band.summed_error, priors.UNSEEN_SUM * tail**2 / band.colour)
    return line.gain * band.summed, math.hypot(line.gain_error * band.summed, line.gain * error)
