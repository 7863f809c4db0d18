"""Which detector made a recording, and how it was set. Recordings of one mode share a calibration."""

from collections.abc import Iterable
from typing import NamedTuple

from photoncal._base.header import Header

# A header gives these as readings, which scatter from file to file of one mode.
READINGS = ("RDNOISE", "pmtOffset")
# A header that says anything, and nothing of these, means this. Any other setting is then unknown.
UNLESS_STATED = {"EM gain": "off", "averaged": "1", "summed": "1"}


class Mode(NamedTuple):
    instrument: str = ""
    settings: tuple[tuple[str, str], ...] = ()
    channel: str = ""  # empty where channels share a camera, or have no name

    @classmethod
    def of(cls, header: Header, channel: str, site: str = "") -> "Mode":
        """A mosaic's `site` has a gain of its own, even in a camera."""
        settings = {
            "bits": header.bit_depth,
            "EM gain": header.em_gain and f"{header.em_gain:g}",
            "averaged": header.averaged > 1 and header.averaged,
            "summed": header.summed > 1 and header.summed,
            "dwell time": header.dwell_time and f"{1e6 * header.dwell_time:.3g} µs",
            "e-/ADU": header.electrons_per_adu and f"{header.electrons_per_adu:.3g}",
        } | {name: value for name, value in header.settings if not name.startswith(READINGS)}
        stated = tuple((name, str(value)) for name, value in settings.items() if value)
        return cls(header.instrument, stated, site if header.camera else channel)

    @property
    def is_recorded(self) -> bool:
        return bool(self.instrument or self.settings)

    def with_setting(self, name: str, value: object) -> "Mode":
        return self._replace(settings=(*self.settings, (name, str(value))))

    def conflicts(self, other: "Mode") -> list[str]:
        """Such as ``Gain 2, not 1``, for all that both record and that differs. Channels are not compared."""
        if not (self.is_recorded and other.is_recorded):
            return []
        own, theirs = self._known(), other._known()
        return [
            f"{name} {value}, not {theirs[name]}"
            for name, value in own.items()
            if theirs.get(name, value) != value
        ]

    def unshared(self, other: "Mode") -> list[str]:
        """The names of what only one of the two records."""
        return sorted(self._known().keys() ^ other._known().keys())

    def words(self) -> str:
        """The settings alone."""
        return ", ".join(map(_in_words, self.settings))

    def described(self) -> str:
        """The detector, and then the settings."""
        return ", ".join(filter(None, [self.instrument, self.words()]))

    def _known(self) -> dict[str, str]:
        return (
            ({"detector": self.instrument} if self.instrument else {}) | UNLESS_STATED | dict(self.settings)
        )


def header_conflicts(header: Header, other: Header) -> list[str]:
    return Mode.of(header, "").conflicts(Mode.of(other, ""))


def _in_words(setting: tuple[str, str]) -> str:
    return " ".join(setting[::-1] if setting[0] in ("bits", "pixels") else setting)


def labels(modes: Iterable[Mode]) -> dict[Mode, str]:
    """For each, its instrument and whatever tells it from the others of that instrument. It may be empty."""
    distinct = list(dict.fromkeys(modes))

    def label(mode: Mode) -> str:
        peers = [each for each in distinct if each.instrument == mode.instrument]
        parts = [mode.instrument]
        if any(each.channel != mode.channel for each in peers):
            parts.append(mode.channel and f"channel {mode.channel}")
            peers = [each for each in peers if each.channel == mode.channel]
        parts += [_in_words(pair) for pair in mode.settings if any(pair not in p.settings for p in peers)]
        return ", ".join(filter(None, parts))

    return {mode: label(mode) for mode in distinct}
