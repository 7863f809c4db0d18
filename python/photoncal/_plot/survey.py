"""One detector's gain and offset, file by file or by date."""

from collections.abc import Callable
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from photoncal._plot.charts import SIGMAS
from photoncal._plot.page import BAD, DATA, LEFT_OUT, PAGE_WIDTH, label
from photoncal._result.ageing import History, Trend
from photoncal._result.calibration import Calibration
from photoncal._result.survey import Group

HEIGHT = 3.4  # inches
# Gains further apart than this factor are from several detectors, and need a logarithmic axis.
MAX_LINEAR_RANGE = 10
MAX_LABELLED = 20


def plot_group(group: Group, odd: list[int]) -> Figure:
    """`odd` are places among the survey's entries."""
    figure = Figure(figsize=(PAGE_WIDTH, HEIGHT), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    history = group.history or History(0, {})
    xs: dict[int, Any] = dict(group.dates) or {place: place + 1 for place in group.results}
    sound = group.reliable

    def draw(axes: Axes, name: str, trend: Trend | None, value: Callable[[Calibration], Any]) -> None:
        if sound:
            values, errors = zip(*(value(group.results[place].calibration) for place in sound), strict=True)
            bars = [SIGMAS * error for error in errors]
            axes.errorbar([xs[n] for n in sound], values, bars, fmt="o", ms=3.5, lw=0.7, color=DATA)
        if trend:
            usual = [xs[place] for place in sound if place not in odd]
            axes.plot([min(usual), max(usual)], trend, color=BAD, lw=1.2, label="drift" * (axes is left))
        axes.margins(y=0.12)
        if group.dates:
            locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
            axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        label(axes, "", _axis(group), name)

    draw(left, "gain (ADU per photon)", history.gain, lambda fit: (fit.gain, fit.gain_error))
    if history.read_noise:
        draw(right, "read noise (ADU)", history.read_noise, _read_noise)
    else:
        draw(right, "zero-noise offset (ADU)", history.zero_noise_offset, _offset)
    gains = {place: result.calibration.gain for place, result in group.results.items()}
    if sound and max(gains[n] for n in sound) > MAX_LINEAR_RANGE * min(gains[n] for n in sound):
        left.set_yscale("log")
        left.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    if group.history and not history.gain:
        left.axhline(history.median, color=DATA, lw=0.8, ls="--", zorder=1, label="median")
    _mark_odd(left, [(place + 1, xs[place], gains[place]) for place in odd])
    _mark_unreliable(left, [(xs[n], gains[n]) for n in gains.keys() - sound], zoom=bool(sound))
    if left.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper left", ncols=4, frameon=False)
    return figure


def _axis(group: Group) -> str:
    if not group.dates:
        return "number in the table"
    stated = [bool(result.calibration._header.acquired) for result in group.results.values()]
    if all(stated):
        return "date in the header"
    return "date in the header, or else of the file" if any(stated) else "when the file was last changed"


def _offset(fit: Calibration) -> tuple[float, float]:
    return fit.zero_noise_offset, fit.zero_noise_offset_error


def _read_noise(fit: Calibration) -> tuple[float, float]:
    noise = fit.read_noise or 0
    return noise, (noise**2 + fit.gain * fit.zero_noise_offset_error) ** 0.5 - noise


def _mark_odd(axes: Axes, points: list[tuple[int, Any, float]]) -> None:
    if points:
        _, places, gains = zip(*points, strict=True)
        axes.plot(places, gains, "o", ms=11, mfc="none", mew=1.5, color=BAD, label="odd")
    for number, place, gain in points if len(points) <= MAX_LABELLED else ():
        axes.annotate(
            f"no. {number}", (place, gain), (9, 0), textcoords="offset points", va="center", color=BAD
        )


def _mark_unreliable(axes: Axes, points: list[tuple[Any, float]], *, zoom: bool) -> None:
    """With `zoom` they do not widen the axis, and those beyond it stand on its edge."""
    if points:
        low, high = axes.set_ylim(axes.get_ylim()) if zoom else (-float("inf"), float("inf"))
        places, gains = [place for place, _ in points], [min(max(gain, low), high) for _, gain in points]
        (line,) = axes.plot(places, gains, "x", color=LEFT_OUT, label="not reliable")
        line.set(clip_on=False, in_layout=False)
