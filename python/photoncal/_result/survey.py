"""The results for many files and channels, and which of them stand out."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from photoncal._base.text import rounded
from photoncal._result.agreement import gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.report import Report, verdict
from photoncal._result.series import ChannelResult

# Of two results, neither is the odd one.
MIN_COMPARED = 3
# An odd gain is further from the median than so many median deviations, which is four standard ones.
ODD_DEVIATIONS = 6.0


class Result(NamedTuple):
    file: str
    channel: str
    calibration: Calibration
    only_channel: bool = True
    series: ChannelResult | None = None  # if every frame was followed; `calibration` is then the pooled one
    compare: Sequence[Calibration] = ()  # further fits for the picture

    @property
    def title(self) -> str:
        return channel_title(self.file, self.channel, only=self.only_channel)

    def report(self) -> Report:
        if self.series is not None:
            return self.series.report(self.title)
        return self.calibration._report()._replace(title=self.title)

    def to_dict(self) -> dict[str, Any]:
        return {"file": self.file, "channel": self.channel, **(self.series or self.calibration).to_dict()}


class Failure(NamedTuple):
    """A file or a channel that gave no result."""

    file: str
    channel: str  # empty if the file could not be opened
    reason: str
    only_channel: bool = True

    @property
    def title(self) -> str:
        return channel_title(self.file, self.channel or "0", only=self.only_channel)

    def report(self) -> Report:
        return Report(failure=self.reason, title=self.title)

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "channel": self.channel,
            "gain": None,
            "reliable": False,
            "findings": [],
            "error": self.reason,
        }


Entry = Result | Failure


class Survey:
    """Gains are compared among the reliable results for channels of one name."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        groups: defaultdict[str, dict[int, Calibration]] = defaultdict(dict)
        for place, entry in enumerate(entries):
            if isinstance(entry, Result) and entry.calibration.reliable:
                groups[entry.channel][place] = entry.calibration
        self.reliable = {place for fits in groups.values() for place in fits}
        self.names_channels = any(entry.channel not in ("", "0") for entry in entries)
        self.medians: dict[str, float] = {}
        self.odd: dict[int, float] = {}  # by place among the entries: the gain over the median, less one
        for name, fits in groups.items():
            if len(fits) >= MIN_COMPARED:
                self._compare(name, fits)

    def counts(self) -> str:
        """Such as ``11 reliable (1 odd), 2 not reliable, 1 with no result``."""
        failed = sum(isinstance(entry, Failure) for entry in self.entries)
        parts = {
            "reliable" + f" ({len(self.odd):,} odd)" * bool(self.odd): len(self.reliable),
            "not reliable": len(self.entries) - len(self.reliable) - failed,
            "with no result": failed,
        }
        return ", ".join(f"{count:,} {words}" for words, count in parts.items() if count) or "no results"

    def remark(self, place: int) -> str:
        """The verdict on an entry with its cause, in a few words."""
        entry = self.entries[place]
        if isinstance(entry, Failure):
            return "no result"
        if (off := self.odd.get(place)) is not None:
            how = (
                f"{rounded(off + 1)} times"
                if off > 1
                else f"{abs(off):.0%} {'above' if off > 0 else 'below'}"
            )
            return f"reliable, but ODD: {how} the median"
        causes = ", ".join(dict.fromkeys(f.code for f in entry.calibration.findings if f.serious))
        return verdict(entry.calibration.reliable) + f": {causes}" * bool(causes)

    def _compare(self, name: str, fits: dict[int, Calibration]) -> None:
        self.medians[name] = median = float(np.median([fit.gain for fit in fits.values()]))
        spread = np.median([abs(fit.gain - median) for fit in fits.values()])
        typical = min(fits.values(), key=lambda fit: abs(fit.gain - median))
        for place, fit in fits.items():
            if abs(fit.gain - median) > ODD_DEVIATIONS * spread and gains_differ(fit, typical):
                self.odd[place] = fit.gain / median - 1


def channel_title(file: str, channel: str, *, only: bool) -> str:
    return file if only and channel == "0" else f"{file}, channel {channel}"
