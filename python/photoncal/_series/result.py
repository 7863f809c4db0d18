"""The result of `calibrate_series`."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from photoncal._calibration import Calibration
from photoncal._errors import CalibrationError
from photoncal._running.tracker import Change
from photoncal._series.history import Overview
from photoncal._series.rows import Row, as_array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Stretch:
    """The frames from `first` to `last`, both included, between two changes."""

    first: int
    last: int
    calibration: Calibration | None  # None if they yield no estimate


@dataclass(frozen=True)
class Course:
    """How one channel fared."""

    file: str
    channel: str
    changes: tuple[Change, ...]
    stretches: tuple[Stretch, ...]
    overview: Overview
    calibration: Calibration | None = None
    failure: str = ""  # why there is no calibration
    drift: tuple[float, float] | None = None

    def pooled(self) -> Calibration:
        if self.calibration is None:
            raise CalibrationError(self.failure)
        return self.calibration

    def to_dict(self) -> dict[str, Any]:
        drift, drift_error = self.drift or (None, None)
        return {
            "file": self.file,
            "channel": self.channel,
            **self.pooled().to_dict(),
            "offset_drift": drift,
            "offset_drift_error": drift_error,
            "changes": [asdict(change) for change in self.changes],
            "stretches": [
                {"first": s.first, "last": s.last, "calibration": s.calibration and s.calibration.to_dict()}
                for s in self.stretches
            ],
        }


class Series:
    """Gain and offset through a time-lapse, as returned by `calibrate_series`.

    Channels are never pooled. If there are several, take one from `channels` first; only `rows` covers all.
    Frames are numbered as in the source, from 0, whatever part was chosen.
    """

    __module__ = "photoncal"

    def __init__(self, courses: Sequence[Course], rows: Callable[[], Iterable[Row]]) -> None:
        self._courses = tuple(courses)
        self._rows = rows

    @property
    def channels(self) -> dict[str, "Series"]:
        """A series for each channel, by name."""
        return {course.channel: Series([course], self._rows) for course in self._courses}

    @functools.cached_property
    def rows(self) -> NDArray[Any]:
        """A structured array with a row for each frame; if they went to a CSV, it is read on first use.

        The fields are ``file``, ``channel``, ``frame``, ``mean``, ``gain``, ``gain_error``,
        ``zero_noise_offset``, ``reliable`` and ``findings``. ``pandas.DataFrame(series.rows)`` works.
        """
        names = {course.channel for course in self._courses}
        return as_array(row for row in self._rows() if row.channel in names)

    @property
    def calibration(self) -> Calibration:
        """Pooled over all frames. It is not ``reliable`` if there are `changes`."""
        return self._only().pooled()

    @property
    def changes(self) -> tuple[Change, ...]:
        """The frames at which the gain, or the offset alone, changed."""
        return self._only().changes

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        """The frames between changes, each with its ``first`` and ``last`` frame and its ``calibration``."""
        return self._only().stretches

    @property
    def offset_drift(self) -> float | None:
        """ADU by which the zero-noise offset crept from the first frame to the last, apart from changes.

        None if too few rows are reliable, or if offset and read noise were both given.
        """
        return (self._only().drift or (None, None))[0]

    @property
    def offset_drift_error(self) -> float | None:
        """The standard error of `offset_drift`."""
        return (self._only().drift or (None, None))[1]

    def to_dict(self) -> dict[str, Any]:
        """All but the rows as plain values, as in ``photoncal series --json``."""
        return self._only().to_dict()

    def plot(self) -> "Figure":
        """Draw gain, offset and brightness over time, with the changes marked. Needs the ``plot`` extra."""
        from photoncal._plot.series import plot_series

        return plot_series(self._only())

    def __repr__(self) -> str:
        parts = (f"{c.channel!r}: {c.overview.rows} frames, {len(c.changes)} changes" for c in self._courses)
        return f"<Series of {self._courses[0].file!r}; channel {'; channel '.join(parts)}>"

    def __str__(self) -> str:
        from photoncal._series.display import series_as_text

        return series_as_text(self._courses)

    def _repr_html_(self) -> str:
        from photoncal._series.display import series_as_html

        return series_as_html(self._courses)

    def _only(self) -> Course:
        if len(self._courses) > 1:
            names = [course.channel for course in self._courses]
            raise ValueError(
                f"each channel has its own result; choose one of {names}, as in series.channels[{names[0]!r}]"
            )
        return self._courses[0]
