"""Pictures of results. Nothing here touches pyplot, so it works without a screen and on any thread."""

from photoncal._errors import require

require("matplotlib", extra="plot", purpose="Plotting")

from photoncal._plot.calibration import plot_calibration  # noqa: E402

__all__ = ["plot_calibration"]
