"""Saved calibrations: which is whose, and whether each holds for its channel."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from photoncal._base import CalibrationError, Finding
from photoncal._base.mode import Mode
from photoncal._base.pixels import SITES
from photoncal._io import Channel, Source
from photoncal._io.modes import mode_of
from photoncal._result.agreement import IN_PHOTONS, compare, gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult, Response, overall
from photoncal._series.known import match, read_folder

# They describe a use of a calibration, and would be stale in the next.
OF_ONE_USE = ("loaded", "contradicted", "converted", "mosaic")
# Detail that varies from frame to frame gives these, and then passes for changes of gain too.
MIMICKING = ("undersampled", "correlated_noise")


class Saved(NamedTuple):
    path: Path | None  # unless it was given in Python
    calibration: Calibration
    doubt: str = ""  # why it may be another detector's; it is then refused unless the pixels confirm it
    why: str = ""  # it was chosen from a folder
    pooled: bool = False  # from this source's own channels

    @property
    def channel(self) -> str:
        """Empty in a file from a release that saved none."""
        return self.calibration._origin.channel


def with_saved(
    source: Source, given: Sequence[Path | Calibration], stack: ExitStack
) -> tuple[Source, dict[Channel, Saved]]:
    """One calibration for a folder of fields says that they are one detector's, which is then checked."""
    if not given:
        return source, {}
    if folders := [each for each in given if isinstance(each, Path) and each.is_dir()]:
        if len(folders) < len(given):
            raise ValueError("give saved calibrations either as files or as a folder, but not both")
        known = [each for folder in folders for each in read_folder(folder)]
        matches = {channel: match(channel, known) for channel in source.channels}
        return source, {
            channel: Saved(found.path, found.calibration, doubt, why)
            for channel, (found, why, doubt) in matches.items()
        }
    saved = [
        Saved(each, Calibration.load(each)) if isinstance(each, Path) else Saved(None, each) for each in given
    ]
    try:
        return source, dict(zip(source.channels, _match(saved, source), strict=True))
    except CalibrationError as apart:
        if not source.may_pool:
            raise
        try:
            return with_saved(stack.enter_context(source.pooled()), given, stack)
        except CalibrationError:
            raise apart from None


def files_of(saved: dict[Channel, Saved]) -> list[Path]:
    return [each.path for each in saved.values() if each.path]


def _match(saved: list[Saved], source: Source) -> list[Saved]:
    """One for each channel: by name, and what is left over by order."""
    wholes = source.without_sites()
    if len(saved) == len(wholes.channels) < len(source.channels):  # then each serves a whole mosaic
        of_wholes = dict(zip(wholes.channels, _match(saved, wholes), strict=True))
        return [of_wholes[channel.whole or channel] for channel in source.channels]
    places = [_place_of(channel, saved) for channel in source.channels]
    # Every lone channel is called 0, so numbers say whose a calibration is only if all are there.
    if None in places or (len(set(places)) < len(saved) and "C" not in source.channels[0].axes):
        places = [None if n is None or saved[n].channel.isdecimal() else n for n in places]
    spare = [n for n in range(len(saved)) if n not in places]
    if None in places and places.count(None) != len(spare):
        names = ", ".join(channel.name for channel in source.channels)
        given = ", ".join(
            f"{each.path or 'one'}" + f" ({each.channel})" * bool(each.channel) for each in saved
        )
        raise CalibrationError(
            f"{source.name}: each channel ({names}) needs its own calibration, but there is {given}; "
            "give --calibration once for each, or choose one with --channel"
            + "; or add --mosaic"
            * any(each.channel in SITES for each in saved)
        )
    shared = {saved[n].path or id(saved[n].calibration) for n in places if n is not None}
    chosen = [saved[spare.pop(0) if n is None else n] for n in places]
    return [
        each._replace(doubt=f"It is of channel {each.channel}, not {channel.name}.")
        if (each.path or id(each.calibration)) not in shared
        and _is_name(each.channel)
        and _is_name(channel.name)
        else each
        for each, channel in zip(chosen, source.channels, strict=True)
    ]


def checked(saved: Saved, channel: Channel, own: Response | None) -> Calibration:
    """With the reader's findings, and with what the channel's own noise says of it."""
    given = saved.calibration
    kept = tuple(finding for finding in given.findings if finding.code not in OF_ONE_USE)
    noticed = tuple(finding for finding in channel.findings if finding not in kept)
    origin = ", channel ".join(filter(None, given._origin[:2])) if given._origin.file else ""
    loaded = "This calibration was " + (f"loaded from {saved.path}" if saved.path else "given")
    loaded += f", and measured on {origin}" * bool(origin)
    told = ["This calibration is of a pool." if saved.pooled else f"{loaded}.", saved.why]
    if conflicts := mode_of(channel).conflicts(Mode.of(given._header, "")):
        told.append(f"But this file's header has {', and '.join(conflicts)}.")
    holds, verdict = _verdict(given, own, channel.numbering)
    if holds is None and saved.doubt:
        holds, verdict = False, f"{saved.doubt} {verdict}"
    found = [Finding("loaded", " ".join(filter(None, [*told, verdict * (holds is not False)])))]
    if holds is False:
        found.append(Finding("contradicted", verdict, serious=True))
    seen = own and overall(own)
    saturation = seen._saturation if seen else None
    return replace(
        fitted_to(channel, given),
        findings=(*found, *noticed, *kept),
        _saturation=saturation or given._saturation,
    )


def fitted_to(channel: Channel, given: Calibration) -> Calibration:
    """With the file's EM gain and columns' gains. A file without a header takes the calibration's."""
    gains = channel.column_gains or given._column_gains * (len(given._column_gains) == channel.shape[1])
    header = replace(given._header, em_gain=channel.header.em_gain or given._header.em_gain)
    return replace(given, _column_gains=gains, _header=header)


def is_reliable(response: Response) -> bool:
    """For every frame."""
    if isinstance(response, Calibration):
        return response.reliable
    sound = all(each.calibration and each.calibration.reliable for each in response.stretches)
    return sound and not mixed_frames(response.pooled(), stretches=True)


def mixed_frames(own: Calibration, *, stretches: bool) -> Finding | None:
    """What shows several responses, beyond any `stretches` that `own` was pooled from."""
    codes = {"frames_disagree", "detectors_differ", "gain_varies"}
    if "gain_drift" in own.error_budget and not stretches:
        codes.add("gain_changed")
    return next((each for each in own.findings if each.serious and each.code in codes), None)


def _is_name(channel: str) -> bool:
    return bool(channel) and not channel.rpartition("/")[2].isdecimal()


def _place_of(channel: Channel, saved: list[Saved]) -> int | None:
    """A calibration named without a scene serves that channel of every scene."""
    names = [each.channel for each in saved]
    for name in (channel.name, channel.name.removeprefix(f"{channel.scene}/")):
        if name in names:
            return names.index(name)
    return None


def _verdict(given: Calibration, own: Response | None, numbering: str) -> tuple[bool | None, str]:
    """Whether it holds, or None if the pixels cannot tell; and that in words."""
    pooled = own and overall(own)
    fits = [each.calibration for each in own.stretches] if isinstance(own, ChannelResult) else [own]
    mimicked = any(f.serious and f.code in MIMICKING for fit in fits if fit for f in fit.findings)
    if pooled and not mimicked and (mixed := mixed_frames(pooled, stretches=pooled is not own)):
        return False, f"No one calibration holds for all of these pixels. {mixed.message}"
    if isinstance(own, ChannelResult):
        verdicts = [compare(given, stretch.calibration) for stretch in own.stretches]
        if mimicked and all(holds is None for holds, _ in verdicts):
            return (
                None,
                f"These pixels cannot confirm it, or that the gain stays the same, as {verdicts[0].reason}.",
            )
        for stretch, (holds, reason) in zip(own.stretches, verdicts, strict=True):
            if not holds:
                verb = "do not confirm" if holds is None else "contradict"
                return False, (
                    f"The detector's response changes within this file, and the pixels of frames "
                    f"{stretch.first}-{stretch.last} {verb} it: {reason}. Leave out --calibration, or choose "
                    f"a part of the file.{numbering}"
                )
        return True, "The pixels of every stretch agree with it."
    holds, reason = compare(given, own)
    if holds is None:
        return None, f"These pixels cannot confirm it, as {reason}."
    if holds:
        return True, f"These pixels agree with it: {reason}."
    advice = "Use a calibration of this detector in this mode, or leave out --calibration."
    if own is not None and own.reliable and not gains_differ(own, IN_PHOTONS):
        advice = "They may be in photons already."
    return False, f"These pixels contradict it: {reason}. {advice}"
