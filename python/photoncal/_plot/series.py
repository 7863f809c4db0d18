"""Lays out the picture of a series: gain, offset and brightness over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from photoncal._base import Floats
from photoncal._base.text import with_error
from photoncal._plot.page import BAD, DATA, FIT, LEFT_OUT, headline, label, new_page
from photoncal._result.rows import FRAME, GAIN, MEAN, OFFSET, ROWS
from photoncal._result.series import ChannelResult

HEIGHT = 6.0  # inches
# More labels would run into each other.
MAX_LABELLED = 12


def plot_series(result: ChannelResult, *, title: str | None = None, brief: bool = False) -> Figure:
    pooled = result.pooled()
    count = len(result.changes)
    heading = f"{count:,} change{'s' * (count > 1)}: use the calibration of each stretch"
    page = new_page(
        heading if count else headline(pooled),
        reliable=pooled.reliable,
        title=title,
        findings=() if brief else pooled.findings,
        height=HEIGHT,
    )
    gain, offset, mean = page.subplots(3, sharex=True, height_ratios=[3, 2, 1.2])
    reliable, unreliable = (_averages(result.overview.reliable), _averages(result.overview.unreliable))
    each = "each frame" if result.overview.width == 1 else f"mean of {result.overview.width:,} frames"
    size = 5 if len(result.overview.reliable) < 200 else 2.5
    for axes, column in [(gain, GAIN), (offset, OFFSET), (mean, MEAN)]:
        axes.plot(reliable[FRAME], reliable[column], "o", color=DATA, ms=size, mew=0, label=each)
        if column != MEAN:
            _draw_stretches(axes, result, column)
        _draw_unreliable(
            axes, unreliable[FRAME], unreliable[column], size, zoom=reliable.size > unreliable.size
        )
        axes.ticklabel_format(useOffset=False, style="plain", axis="x")
        axes.ticklabel_format(useOffset=False, axis="y")
        for change in result.changes:
            axes.axvline(change.frame - 0.5, color=BAD, lw=1, ls="--", zorder=1)
    _name_changes(gain, result)
    drift = f": drift {with_error(*result.drift)} ADU" if result.drift else ""
    label(gain, "Gain", "", "ADU per photon")
    label(offset, f"Zero-noise offset{drift}", "", "ADU")
    label(mean, "Mean of the frame", "Frame", "ADU")
    mean.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    gain.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0, fontsize=9)
    return page


def _averages(bins: Floats) -> Floats:
    sums = bins[bins[:, ROWS] > 0].T
    return np.asarray(sums / sums[ROWS])


def _draw_stretches(axes: Axes, result: ChannelResult, column: int) -> None:
    """One line with gaps, which stays quick however many stretches there are."""
    points = []
    for stretch in result.stretches:
        if (fit := stretch.calibration) is not None:
            value = fit.gain if column == GAIN else fit.zero_noise_offset
            error = fit.gain_error if column == GAIN else fit.zero_noise_offset_error
            points += [(stretch.first - 0.5, value, error), (stretch.last + 0.5, value, error), (np.nan,) * 3]
    frames, values, errors = np.reshape(points, (-1, 3)).T
    name = "stretch" if result.changes else "pooled"
    axes.plot(frames, values, color=FIT, lw=1.5, label=f"{name}, ± standard error")
    axes.fill_between(frames, values - errors, values + errors, color=FIT, alpha=0.15, lw=0)


def _draw_unreliable(axes: Axes, frames: Floats, values: Floats, size: float, *, zoom: bool) -> None:
    """With `zoom`, they do not widen the axis. Those beyond it or without a value are arrows on its edge."""
    if frames.size == 0:
        return
    if not zoom:
        axes.update_datalim(np.column_stack([frames, values]))
        axes.autoscale_view()
    low, high = axes.set_ylim(axes.get_ylim())
    above, below = values > high, ~(values >= low)
    shown = np.where(above, high, np.where(below, low, values))
    for marker, chosen in [("x", ~above & ~below), ("^", above), ("v", below)]:
        name = "not reliable" if marker == "x" else None
        (line,) = axes.plot(frames[chosen], shown[chosen], marker, color=LEFT_OUT, ms=size + 1, label=name)
        line.set(clip_on=False, in_layout=False)


def _name_changes(axes: Axes, result: ChannelResult) -> None:
    for change in result.changes if len(result.changes) <= MAX_LABELLED else ():
        axes.annotate(
            f"{change.kind}, frame {change.frame}",
            (change.frame - 0.5, 1),
            xycoords=axes.get_xaxis_transform(),
            xytext=(3, -2),
            textcoords="offset points",
            rotation=90,
            va="top",
            color=BAD,
            size=9,
        )
