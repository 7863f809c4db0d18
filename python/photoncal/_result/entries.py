"""What a command found for a file and channel: a result, or why there is none."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from photoncal._base.mode import Mode
from photoncal._result.calibration import Calibration
from photoncal._result.report import Report
from photoncal._result.series import ChannelResult


class Part(NamedTuple):
    """One of the images of a pool."""

    file: str
    channel: str
    pooled: bool  # or else it was left out


class Result(NamedTuple):
    file: str
    channel: str
    calibration: Calibration
    only_channel: bool = True
    series: ChannelResult | None = None  # if every frame was followed; `calibration` is then the pooled one
    compare: Sequence[Calibration] = ()  # further fits for the picture
    mode: Mode | None = None  # by default, only the channel's name is known
    parts: Sequence[Part] = ()  # if it is a pool
    label: str = ""  # what tells that from the other pools

    @property
    def title(self) -> str:
        if len(self.parts) > 1:
            return f"Pool of {sum(part.pooled for part in self.parts):,} images" + f" ({self.label})" * bool(
                self.label
            )
        return channel_title(self.file, self.channel, only=self.only_channel)

    def report(self) -> Report:
        if self.series is not None:
            return self.series.report(self.title)
        return self.calibration._report()._replace(title=self.title)

    def to_dict(self) -> dict[str, Any]:
        images = {"images": [part._asdict() for part in self.parts]} if self.parts else {}
        found = (self.series or self.calibration).to_dict()
        return {"file": self.file, "channel": self.channel, **found, **images}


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


def channel_title(file: str, channel: str, *, only: bool) -> str:
    return file if only and channel == "0" else f"{file}, channel {channel}"


def modified(file: str | Path) -> datetime.datetime | None:
    """When the file was last written, in local time."""
    try:
        return datetime.datetime.fromtimestamp(int(Path(file).stat().st_mtime))
    except (OSError, ValueError, OverflowError):
        return None


def date_of(acquired: str, file: str | Path) -> datetime.datetime | None:
    """The header's comes first, since copying a file may reset its own."""
    return datetime.datetime.fromisoformat(acquired) if acquired else modified(file)
