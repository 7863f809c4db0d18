"""Saved calibrations for ``convert``: which is whose, and whether each holds for its channel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding
from photoncal._io import Channel, Source
from photoncal._result.agreement import IN_PHOTONS, compare, gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult

# They describe a use of a calibration, and would be stale in the next.
OF_ONE_USE = ("loaded", "contradicted", "converted")


class Saved(NamedTuple):
    path: Path
    calibration: Calibration

    @property
    def channel(self) -> str:
        """Empty in a file from a release that saved none."""
        return self.calibration._origin.channel


def match(paths: Sequence[Path], source: Source) -> list[Saved]:
    """One for each channel: by name, and what is left over by order."""
    saved = [Saved(path, Calibration.load(path)) for path in paths]
    places = [_place_of(channel, saved) for channel in source.channels]
    if None in places:
        # Every lone channel is called 0, so numbers say whose a calibration is only if all are there.
        places = [None if n is None or saved[n].channel.isdecimal() else n for n in places]
    spare = [n for n in range(len(saved)) if n not in places]
    if None in places and places.count(None) != len(spare):
        names = ", ".join(channel.name for channel in source.channels)
        given = ", ".join(
            f"{each.path} ({each.channel})" if each.channel else str(each.path) for each in saved
        )
        raise CalibrationError(
            f"{source.name}: each channel ({names}) needs its own calibration, but there is {given}; "
            "give --calibration once for each, or choose one with --channel"
        )
    return [saved[spare.pop(0) if n is None else n] for n in places]


def checked(saved: Saved, channel: Channel, own: Calibration | ChannelResult | None) -> Calibration:
    """With the reader's findings, and with what the channel's own noise says of it."""
    given = saved.calibration
    kept = tuple(finding for finding in given.findings if finding.code not in OF_ONE_USE)
    noticed = tuple(finding for finding in channel.findings if finding not in kept)
    origin = ", channel ".join(filter(None, given._origin)) if given._origin.file else ""
    loaded = f"This calibration was loaded from {saved.path}" + f", and measured on {origin}" * bool(origin)
    holds, verdict = _verdict(given, own)
    found = [Finding("loaded", f"{loaded}. {verdict}" if holds else f"{loaded}.")]
    if not holds:
        found.append(Finding("contradicted", verdict, serious=True))
    return replace(given, findings=(*found, *noticed, *kept))


def _place_of(channel: Channel, saved: list[Saved]) -> int | None:
    """A calibration named without a scene serves that channel of every scene."""
    names = [each.channel for each in saved]
    for name in (channel.name, channel.name.removeprefix(f"{channel.scene}/")):
        if name in names:
            return names.index(name)
    return None


def _verdict(given: Calibration, own: Calibration | ChannelResult | None) -> tuple[bool, str]:
    """False only if the pixels speak against it."""
    if isinstance(own, ChannelResult):
        for stretch in own.stretches:
            holds, reason = compare(given, stretch.calibration)
            if not holds:
                verb = "do not confirm" if holds is None else "contradict"
                return False, (
                    f"The detector's response changes within this file, and the pixels of frames "
                    f"{stretch.first}-{stretch.last} {verb} it: "
                    f"{reason}. Leave out --calibration, or choose a stretch with --frames."
                )
        return True, "The pixels of every stretch agree with it."
    holds, reason = compare(given, own)
    if own is not None and (
        mixed := [f for f in own.findings if f.code in ("frames_disagree", "detectors_differ")]
    ):
        return False, f"No one calibration holds for all of these frames. {mixed[0].message}"
    if holds is None:
        return True, f"These pixels cannot confirm it, as {reason}."
    if holds:
        return True, f"These pixels agree with it: {reason}."
    advice = "Use a calibration of this detector in this mode, or leave out --calibration."
    if own is not None and own.reliable and not gains_differ(own, IN_PHOTONS):
        advice = "They may be in photons already."
    return False, f"These pixels contradict it: {reason}. {advice}"
