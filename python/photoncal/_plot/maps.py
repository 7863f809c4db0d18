"""The picture of pixel maps: each above its histogram."""

import math

import numpy as np
from matplotlib.figure import Figure

from photoncal._plot.page import DATA, PAGE_WIDTH, label, new_page
from photoncal._result.maps import UNITS, PixelMaps
from photoncal._result.report import verdict

HEIGHT, MIN_WIDTH = 5.6, 7.0  # inches
# Pixels along the longer side that a panel can show, and the share at either end that sets no colour.
MAX_SIDE, TAIL = 512, 0.005
BINS = 80


def plot_maps(maps: PixelMaps, *, title: str | None = None) -> Figure:
    planes = {name: plane for name in UNITS if (plane := getattr(maps, name)) is not None}
    rows, columns = maps.shape
    page = new_page(
        f"Maps of {rows} × {columns} pixels, {maps.noisy.sum():,} noisy: {verdict(maps.reliable)}",
        reliable=maps.reliable,
        title=title,
        findings=maps.findings,
        height=HEIGHT,
        width=max(PAGE_WIDTH * len(planes) / len(UNITS), MIN_WIDTH),
    )
    grid = page.add_gridspec(2, len(planes), height_ratios=[2.4, 1])
    step = math.ceil(max(maps.shape) / MAX_SIDE)
    for place, (name, plane) in enumerate(planes.items()):
        values, above, below = plane[np.isfinite(plane)], *(page.add_subplot(grid[n, place]) for n in (0, 1))
        low, high = np.quantile(values, [TAIL, 1 - TAIL])
        extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
        image = above.imshow(
            plane[::step, ::step], vmin=low, vmax=high, extent=extent, interpolation="nearest"
        )
        page.colorbar(image, ax=above, shrink=0.8)
        label(above, f"{name.capitalize()} ({UNITS[name]})", "x (pixels)", "y (pixels)")
        # A few hot pixels would leave all others in one bin.
        limits = max(values.min(), low - (high - low)), min(values.max(), high + (high - low))
        counts, edges = np.histogram(values.clip(*limits).astype(np.float64), BINS)
        below.stairs(counts, edges, fill=True, color=DATA)
        below.set_yscale("log")
        label(below, "", f"{name} ({UNITS[name]})", "pixels")
    return page
