"""The results for many files and channels, sorted by detector and mode."""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from photoncal._base.mode import Mode, labels
from photoncal._base.text import rounded
from photoncal._result.ageing import MIN_COMPARED, History, history_of
from photoncal._result.entries import Entry, Failure, Result, date_of
from photoncal._result.report import verdict

# Files that were written within less time than this may just have been copied.
MIN_DATE_RANGE = datetime.timedelta(days=1)
# Where no header names the detector, gains with a larger median deviation are from several, and none is odd.
MAX_SPREAD = 0.15


class Group(NamedTuple):
    """The results of one detector in one mode, by their places among the entries."""

    mode: Mode
    label: str  # what tells it from the other groups; it may be empty
    results: dict[int, Result]
    dates: dict[int, datetime.datetime]  # empty if they say nothing; the order of the files then stands in
    history: History | None  # of the reliable ones, if they can be compared

    @property
    def reliable(self) -> list[int]:
        return [place for place, result in self.results.items() if result.calibration.reliable]

    def drifts(self) -> Iterator[str]:
        """A sentence for each."""
        if (history := self.history) is None:
            return
        span = "from the first file to the last"
        if dates := [self.dates[place] for place in self.reliable if self.dates]:
            span = f"between {min(dates):%Y-%m-%d} and {max(dates):%Y-%m-%d}"
        if gain := history.gain:
            yield (
                f"The gain drifts by {gain.last / gain.first - 1:+.1%} {span}: from {gain.first:.4g} to "
                f"{gain.last:.4g} ADU per photon."
            )
        if noise := history.read_noise:
            yield f"The read noise drifts from {rounded(noise.first)} to {rounded(noise.last)} ADU {span}."
        if offset := history.zero_noise_offset:
            cause = (
                "falls, or the read noise rises"
                if offset.last < offset.first
                else "rises, or the read noise falls"
            )
            yield (
                f"The zero-noise offset drifts from {offset.first:.4g} to {offset.last:.4g} ADU {span}. "
                f"So the offset {cause}; dark frames tell which."
            )

    def remarks(self) -> list[str]:
        """The drifts, and any other way in which the results fail to agree."""
        if self.history is None or (gains := self.history.scatter) is None:
            return list(self.drifts())
        return [
            f"The gains differ by far more than their errors, from {rounded(gains[0])} to "
            f"{rounded(gains[1])} ADU per photon. The files are of several detectors or settings, or the "
            "detector has changed."
        ]


class Survey:
    """Compares like with like."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        self.names_channels = any(entry.channel not in ("", "0") for entry in entries)
        self.groups = _groups({place: each for place, each in enumerate(entries) if isinstance(each, Result)})
        self.group_of = {place: group for group in self.groups for place in group.results}
        self.reliable = {place for group in self.groups for place in group.reliable}
        self.odd: dict[int, float] = {}  # by place among the entries: the gain over the usual one, less one
        for group in self.groups:
            places = group.reliable
            self.odd |= {places[n]: miss for n, miss in (group.history.odd if group.history else {}).items()}

    def counts(self) -> str:
        """Such as ``11 reliable (1 odd), 2 not reliable, 1 with no result``."""
        failed = sum(isinstance(entry, Failure) for entry in self.entries)
        drifting = sum(len(group.reliable) for group in self.groups if any(group.drifts()))
        unlike = sum(len(group.reliable) for group in self.groups if group.history and group.history.scatter)
        kinds = {"odd": len(self.odd), "in a drift": drifting, "unlike each other": unlike}
        notes = [f"{count:,} {words}" for words, count in kinds.items() if count]
        parts = {
            "reliable" + f" ({', '.join(notes)})" * bool(notes): len(self.reliable),
            "not reliable": len(self.entries) - len(self.reliable) - failed,
            "with no result": failed,
        }
        return ", ".join(f"{count:,} {words}" for words, count in parts.items() if count) or "no results"

    def marks(self, place: int) -> dict[str, object]:
        """What the comparison adds to an entry's JSON."""
        group = self.group_of.get(place)
        return {"odd": place in self.odd, "drift": list(group.drifts()) if group else []}

    def remark(self, place: int) -> str:
        """The verdict on an entry with its cause, in a few words."""
        entry = self.entries[place]
        if isinstance(entry, Failure):
            return "no result"
        if (off := self.odd.get(place)) is not None:
            history = self.group_of[place].history
            usual = "the trend" if history and history.gain else "the median"
            how = f"{abs(off):.0%} {'above' if off > 0 else 'below'} {usual}"
            return f"reliable, but ODD: {how if 0.5 < off + 1 < 2 else 'of another detector or setting?'}"
        causes = ", ".join(dict.fromkeys(f.code for f in entry.calibration.findings if f.serious))
        return verdict(entry.calibration.reliable) + f": {causes}" * bool(causes)


def _groups(results: dict[int, Result]) -> list[Group]:
    members: defaultdict[Mode, dict[int, Result]] = defaultdict(dict)
    for place, result in results.items():
        members[result.mode or Mode(channel=result.channel)][place] = result
    names = labels(members)
    return [_compared(Group(mode, names[mode], own, _dates(own), None)) for mode, own in members.items()]


def _dates(results: dict[int, Result]) -> dict[int, datetime.datetime]:
    acquired = {place: result.calibration._header.acquired for place, result in results.items()}
    dates = {place: date for place in results if (date := date_of(acquired[place], results[place].file))}
    if len(dates) < len(results):
        return {}
    least = datetime.timedelta() if all(acquired.values()) else MIN_DATE_RANGE
    return dates if max(dates.values()) - min(dates.values()) > least else {}


def _compared(group: Group) -> Group:
    places = group.reliable
    fits = [group.results[place].calibration for place in places]
    if len(fits) < MIN_COMPARED:
        return group
    times = [(group.dates[n] - group.dates[places[0]]).total_seconds() if group.dates else n for n in places]
    history = history_of(fits, np.array(times, float))
    logs = np.log([fit.gain for fit in fits])
    unrelated = not group.mode.instrument and np.median(abs(logs - np.median(logs))) > MAX_SPREAD
    return group._replace(history=history._replace(odd={}) if unrelated else history)
