"""A folder of saved calibrations, in which each channel finds that of its detector and mode."""

import datetime
from pathlib import Path
from typing import NamedTuple

from photoncal._base import CalibrationError
from photoncal._base.header import as_date
from photoncal._base.mode import Mode
from photoncal._io import Channel
from photoncal._io.modes import mode_of, named_mode
from photoncal._result import storage
from photoncal._result.agreement import gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.entries import date_of

MAX_LISTED = 3


class Known(NamedTuple):
    path: Path
    calibration: Calibration
    mode: Mode

    def distance(self, date: datetime.datetime) -> datetime.timedelta:
        fit = self.calibration
        own = date_of(fit._header.acquired or as_date(fit._origin.modified), self.path)
        return abs((own or datetime.datetime.min) - date)


class Match(NamedTuple):
    known: Known
    why: str  # as a sentence
    doubt: str  # likewise, if the headers leave any


def read_folder(folder: Path) -> list[Known]:
    """With its subfolders. Other files are passed over, but a damaged calibration is an error."""
    paths = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() == ".json")
    # Hidden files include the "._" twins that macOS leaves on shared disks.
    visible = (path for path in paths if not any(p.startswith(".") for p in path.relative_to(folder).parts))
    fits = {path: Calibration.load(path) for path in visible if storage.is_calibration(path)}
    if not fits:
        raise CalibrationError(
            f"{folder} holds no saved calibration; put one there with photoncal calibrate FILE --save"
        )
    return [Known(path, fit, named_mode(fit._header, *fit._origin[:2])) for path, fit in fits.items()]


def match(channel: Channel, known: list[Known]) -> Match:
    """Of those that the headers allow: the most alike, then a reliable one, then the nearest in date."""
    mode = mode_of(channel)
    allowed = [each for each in known if not _objections(mode, each.mode)]
    if not allowed:
        nearest = sorted(known, key=lambda each: len(_objections(mode, each.mode)))[:MAX_LISTED]
        reasons = (f"{' and '.join(_objections(mode, each.mode))} as in {each.path}" for each in nearest)
        raise CalibrationError(
            f"{_title(channel)}: no saved calibration is of its detector and mode. "
            f"It has {'; '.join(reasons)}. Save one for this mode, or name a file with --calibration"
        )

    def rank(each: Known) -> tuple[bool, int, bool]:
        return each.mode.channel != mode.channel, len(mode.unshared(each.mode)), not each.calibration.reliable

    best = [each for each in allowed if rank(each) == min(map(rank, allowed))]
    date = date_of(channel.header.acquired, channel.source) or datetime.datetime.now()
    chosen = min(best, key=lambda each: each.distance(date))
    doubt = _doubt(mode, chosen.mode)
    rival = next((each for each in best if gains_differ(each.calibration, chosen.calibration)), None)
    if rival and (doubt or not mode.instrument):
        raise CalibrationError(
            f"{_title(channel)}: its header does not say whether {chosen.path} or {rival.path} is of its "
            "detector, and they differ in gain. Name the file with --calibration"
        )
    why = "It was chosen by the detector and mode" if mode.is_recorded else "No header says whose it is"
    return Match(chosen, why + f", as the nearest in date of {len(best):,}" * (len(best) > 1) + ".", doubt)


def _objections(mode: Mode, saved: Mode) -> list[str]:
    if mode.is_recorded != saved.is_recorded:
        own = mode.described()
        return [f"{own}, not an empty header" if own else "an empty header, not a record of the detector"]
    # A channel's name is the user's choice, so it decides only where the detector has none.
    named = bool(mode.instrument and saved.instrument) or not (mode.channel and saved.channel)
    other = mode.channel != saved.channel and not named
    return mode.conflicts(saved) + [f"channel {mode.channel}, not {saved.channel}"] * other


def _doubt(mode: Mode, saved: Mode) -> str:
    if mode.channel != saved.channel:
        return f"It is of channel {saved.channel}." if saved.channel else "It is of another channel."
    unshared = mode.unshared(saved)
    return f"Only one of the two headers records {', '.join(unshared)}." if unshared else ""


def _title(channel: Channel) -> str:
    return channel.source + f": channel {channel.name}" * (channel.name != "0")
