"""The result of `calibrate_series`."""

import bisect
import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from photoncal._base import CalibrationError
from photoncal._base.text import with_error
from photoncal._result import pickles
from photoncal._result.calibration import UNMEASURED, Calibration
from photoncal._result.change import Change, with_gains
from photoncal._result.report import Report, as_html, as_text, verdict
from photoncal._result.rows import ROWS, Overview, Row, as_array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The JSON and `Series.stretches` have them all.
MAX_STRETCHES_SHOWN = 20


@dataclass(frozen=True)
class Stretch:
    """The frames from `first` to `last`, both included, between two changes."""

    first: int
    last: int
    calibration: Calibration | None  # None if they yield no estimate

    __module__ = "photoncal"


@dataclass(frozen=True)
class ChannelResult:
    """All that a series found in one channel."""

    file: str
    channel: str
    changes: tuple[Change, ...]
    stretches: tuple[Stretch, ...]
    overview: Overview
    calibration: Calibration | None = None
    failure: str = ""  # why there is no calibration
    drift: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        # Here, so that results from older checkpoints and pickles get their gains too.
        fits = [stretch.calibration for stretch in self.stretches]
        object.__setattr__(self, "changes", tuple(map(with_gains, self.changes, fits, fits[1:])))

    def pooled(self) -> Calibration:
        if self.calibration is None:
            raise CalibrationError(self.failure)
        return self.calibration

    def calibration_at(self, frame: int) -> Calibration:
        """That of its stretch; or the pooled one, if the stretch has none that gives photons."""
        stretch = self.stretches[
            max(bisect.bisect_right(self.stretches, frame, key=lambda s: s.first) - 1, 0)
        ]
        return stretch.calibration if stretch.calibration and stretch.calibration.gain > 0 else self.pooled()

    def to_dict(self) -> dict[str, Any]:
        drift, drift_error = self.drift or (None, None)
        return {
            "file": self.file,
            "channel": self.channel,
            **self.pooled().to_dict(),
            "offset_drift": drift,
            "offset_drift_error": drift_error,
            "changes": [asdict(change) for change in self.changes],
            "stretches": stretch_dicts(self.stretches),
        }

    def report(self, title: str) -> Report:
        if self.calibration is None:
            return Report(failure=self.failure, title=title)
        reliable = round(self.overview.reliable[:, ROWS].sum())
        drift = f"{with_error(*self.drift)} ADU from first to last frame" if self.drift else "not measured"
        details = [
            ("Frames", f"{self.overview.rows:,}, {reliable:,} with a reliable row"),
            ("Offset drift", drift),
            ("Changes", f"{len(self.changes):,}" if self.changes else "none"),
        ]
        details += stretch_rows(self.stretches) if self.changes else []
        return self.calibration._report()._replace(details=details, title=title)


# One calibration for all of a channel's frames, or one for each stretch between changes.
Response = Calibration | ChannelResult


def overall(response: Response) -> Calibration:
    """After a change, the pooled one."""
    return response if isinstance(response, Calibration) else response.pooled()


def stretch_dicts(stretches: Sequence[Stretch]) -> list[dict[str, Any]]:
    return [
        {"first": s.first, "last": s.last, "calibration": s.calibration and s.calibration.to_dict()}
        for s in stretches
    ]


def stretch_rows(stretches: Sequence[Stretch]) -> list[tuple[str, str]]:
    rows = [(f"Frames {s.first}-{s.last}", _one_line(s.calibration)) for s in stretches[:MAX_STRETCHES_SHOWN]]
    more = len(stretches) - MAX_STRETCHES_SHOWN
    return rows + [("", f"and {more:,} more stretches")] * (more > 0)


def _one_line(fit: Calibration | None) -> str:
    if fit is None:
        return "no estimate"
    offset = with_error(fit.zero_noise_offset, fit.zero_noise_offset_error)
    numbers = f"{with_error(fit.gain, fit.gain_error)}, zero-noise offset {offset}"
    text = f"gain {numbers if fit._is_measured else UNMEASURED}, {verdict(fit.reliable)}"
    causes = ", ".join(finding.code for finding in fit.findings if finding.serious)
    return f"{text} ({causes})" if causes else text


class Series:
    """Gain and offset through a time-lapse, as returned by `calibrate_series`.

    Channels are never pooled. If there are several, take one from `channels` first; only `rows` covers all.
    Frames are numbered as in the source, from 0, whatever part was chosen.
    """

    __module__ = "photoncal"

    def __init__(self, results: Sequence[ChannelResult], rows: Callable[[], Iterable[Row]]) -> None:
        self._results = tuple(results)
        self._rows = rows

    @property
    def channels(self) -> dict[str, "Series"]:
        """A series for each channel, by name."""
        return {result.channel: Series([result], self._rows) for result in self._results}

    @functools.cached_property
    def rows(self) -> NDArray[Any]:
        """A structured array with a row for each frame; if they went to a CSV, it is read on first use.

        The fields are ``file``, ``channel``, ``frame``, ``mean``, ``gain``, ``gain_error``,
        ``zero_noise_offset``, ``reliable`` and ``findings``. ``pandas.DataFrame(series.rows)`` works.
        """
        names = {result.channel for result in self._results}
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

    def __getstate__(self) -> pickles.State:
        """With the rows themselves, since their CSV may not go where the pickle goes."""
        try:
            rows: Any = self.rows
        except (CalibrationError, OSError) as error:
            rows = error
        results = [vars(result) | {"overview": vars(result.overview)} for result in self._results]
        return pickles.versioned({"results": results, "rows": rows})

    def __setstate__(self, state: pickles.State) -> None:
        if pickles.is_plain(state):
            results = (each | {"overview": Overview(**each["overview"])} for each in state["results"])
            self._results = tuple(ChannelResult(**fields) for fields in results)
            self._rows = functools.partial(_unpickled_rows, state["rows"])
        else:
            self._results, self._rows = state.get("_results") or state["_courses"], state["_rows"]

    def __repr__(self) -> str:
        parts = (f"{c.channel!r}: {c.overview.rows} frames, {len(c.changes)} changes" for c in self._results)
        return f"<Series of {self._results[0].file!r}; channel {'; channel '.join(parts)}>"

    def __str__(self) -> str:
        return "\n\n".join(map(as_text, self._reports()))

    def _repr_html_(self) -> str:
        return f"<div>{''.join(map(as_html, self._reports()))}</div>"

    def _reports(self) -> list[Report]:
        several = len(self._results) > 1
        return [result.report(f"Channel {result.channel}" if several else "") for result in self._results]

    def _only(self) -> ChannelResult:
        if len(self._results) > 1:
            names = [result.channel for result in self._results]
            raise ValueError(
                f"each channel has its own result; choose one of {names}, as in series.channels[{names[0]!r}]"
            )
        return self._results[0]


def _unpickled_rows(rows: NDArray[Any] | Exception) -> Iterable[Row]:
    if isinstance(rows, Exception):
        raise rows
    return map(Row._make, rows.tolist())
