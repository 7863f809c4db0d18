"""Pictures of results. Nothing here touches pyplot, so it works without a screen and on any thread."""

from photoncal._base import require

require("matplotlib", extra="plot", purpose="Plotting")
