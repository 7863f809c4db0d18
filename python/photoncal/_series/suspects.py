"""Picks from a series' rows the few frames that may have another gain, for too short to make a stretch."""

import heapq

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from photoncal._result.rows import Row

# The median of so many rows on either side follows a lasting change, and passes over a brief one.
NEIGHBOURS = 6
# Suspects cost only a fit each, so the bar is low: in standard errors of a row.
SUSPICIOUS_ERRORS = 3.0
MAX_SUSPECTS = 32


class Suspects:
    """Its memory does not grow with the rows. Frames are known by their order among those."""

    def __init__(self) -> None:
        self._count = 0
        self._last = np.empty((0, 2))  # the gain and the error of the rows before
        self._odd: list[tuple[float, int]] = []
        self._by_mean: list[tuple[float, int]] = []

    def add(self, rows: list[Row]) -> None:
        if not rows:
            return
        fits = np.concatenate([self._last, [(row.gain, row.gain_error) for row in rows]])
        first = self._count - len(self._last)
        known = np.flatnonzero(np.isfinite(fits).all(axis=1) & (fits[:, 1] > 0))
        if known.size:
            gains, errors = fits[known].T
            usual = np.median(
                sliding_window_view(np.pad(gains, NEIGHBOURS, "reflect"), 2 * NEIGHBOURS + 1), axis=1
            )
            off = np.abs(gains - usual) / errors
            new = (off > SUSPICIOUS_ERRORS) & (known >= len(self._last))
            found = zip(off[new].tolist(), (first + known[new]).tolist(), strict=True)
            self._odd = heapq.nlargest(MAX_SUSPECTS, [*self._odd, *found])
        means = self._by_mean + [
            (row.mean, n) for n, row in enumerate(rows, self._count) if np.isfinite(row.mean)
        ]
        self._by_mean = [min(means), max(means)] if means else []
        self._count, self._last = self._count + len(rows), fits[-NEIGHBOURS:]

    @property
    def orders(self) -> list[int]:
        """A row rests on the frame before it too. A gain shows in the mean, so its extremes are added."""
        odd = {max(order - back, 0) for _, order in self._odd for back in (0, 1)}
        return sorted(odd | {order for _, order in self._by_mean})
