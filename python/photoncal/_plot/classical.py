"""The diagnostics of photon transfer."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from photoncal._base.text import rounded
from photoncal._plot.page import DATA, FIT, OTHER, label
from photoncal._result.classical import ClassicalCalibration
from photoncal._result.evidence import Traces

PANELS = 5
# A map is thinned out to about this many pixels a side, which is more than a panel shows.
MAP_SIDE = 400


def draw_diagnostics(panels: list[Axes], result: ClassicalCalibration, traces: Traces) -> None:
    lamp, drift, spectrum, offsets, noise = panels
    for axes, values in [(lamp, 100 * (traces.brightness - 1)), (drift, traces.offsets)]:
        axes.plot(values, ".-", color=DATA, linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    label(lamp, f"Flicker {result.flicker:.1%}", "bright frame", "light (%)")
    label(drift, f"Offset drift {result.offset_drift:.2g} ADU", "dark frame", "offset (ADU)")

    for pickup, colour in zip(traces.spectra, (DATA, OTHER), strict=True):
        spectrum.plot(
            pickup.frequency, pickup.power, color=colour, linewidth=0.8, label=f"along {pickup.axis}"
        )
    spectrum.set_ylim(0, 1.3 * spectrum.get_ylim()[1])
    spectrum.legend(frameon=False, fontsize=8, ncols=2, loc="upper center", columnspacing=0.8, handlelength=1)
    label(spectrum, "Dark spectrum", "cycles per pixel", "power (ADU²)")

    if result.offset_map is None or result.variance_map is None:
        return
    height, width = result.offset_map.shape
    thin = (slice(None, None, max(height // MAP_SIDE, 1)), slice(None, None, max(width // MAP_SIDE, 1)))
    image = np.ma.masked_invalid(result.offset_map[thin])
    low, high = np.percentile(image.compressed(), [0.5, 99.5])
    shown = offsets.imshow(
        image, vmin=low, vmax=high, extent=(0, width, height, 0), aspect="auto", cmap="cividis"
    )
    offsets.figure.colorbar(shown, cax=offsets.inset_axes((1.03, 0, 0.05, 1)))
    label(offsets, "Offset map (ADU)", "x (pixels)", "")

    spread = np.sqrt(np.ma.masked_invalid(result.variance_map[thin]).compressed())
    noise.hist(spread, 50, range=(0, 4 * (result.read_noise or 1)), color=DATA, log=True)
    noise.axvline(result.read_noise or 0, color=FIT, linewidth=1)
    label(noise, f"Read noise {rounded(result.read_noise or 0)} ADU", "each pixel's (ADU)", "pixels sampled")
