"""Picks from a series' rows the few frames that may have another response, too briefly to make a stretch."""

import heapq

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from photoncal._base import Floats
from photoncal._result.rows import Row

# The median of so many rows on either side follows a lasting change, and passes over a brief one.
NEIGHBOURS = 6
# Median absolute deviations, about three standard deviations. A false suspect costs only one fit.
SUSPICIOUS_DEVIATIONS = 4.5
MAX_OUTLIERS = 32


class Suspects:
    """Takes constant memory. Frames are identified by the index of their row."""

    def __init__(self) -> None:
        self._gains, self._means = _Outliers(), _Outliers()

    def add(self, rows: list[Row]) -> None:
        self._gains.add(np.array([row.gain for row in rows]))
        # A change of gain or offset also moves the mean, which is far more precise.
        self._means.add(np.array([row.mean for row in rows]))

    @property
    def orders(self) -> set[int]:
        """A row's gain rests on the frame before it too."""
        earlier = {max(order - 1, 0) for order in self._gains.orders}
        return (
            earlier | self._gains.orders | self._means.orders | {order for _, order in self._means.extremes}
        )


class _Outliers:
    """The values that are furthest from their neighbours; and the lowest and the highest of all."""

    def __init__(self) -> None:
        self._count = 0
        self._last: Floats = np.empty(0)
        self._furthest: list[tuple[float, int]] = []
        self.extremes: list[tuple[float, int]] = []

    @property
    def orders(self) -> set[int]:
        return {order for _, order in self._furthest}

    def add(self, new: Floats) -> None:
        both = np.concatenate([self._last, new])
        known = np.flatnonzero(np.isfinite(both))
        values, orders = both[known], known + self._count - len(self._last)
        if known.size:
            windows = sliding_window_view(np.pad(values, NEIGHBOURS, "reflect"), 2 * NEIGHBOURS + 1)
            off = np.abs(values - np.median(windows, axis=1))
            odd = (off > SUSPICIOUS_DEVIATIONS * np.median(off)) & (orders >= self._count)
            found = zip(off[odd].tolist(), orders[odd].tolist(), strict=True)
            self._furthest = heapq.nlargest(MAX_OUTLIERS, [*self._furthest, *found])
            ends = self.extremes + [
                (float(values[n]), int(orders[n])) for n in (values.argmin(), values.argmax())
            ]
            self.extremes = [min(ends), max(ends)]
        self._count, self._last = self._count + len(new), both[-NEIGHBOURS:]
