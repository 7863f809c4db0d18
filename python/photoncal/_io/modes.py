"""The detector and mode of a channel, from its header and its name."""

from pathlib import Path

from photoncal._base.header import Header
from photoncal._base.mode import Mode
from photoncal._base.pixels import SITES
from photoncal._io.channel import Channel
from photoncal._io.formats import SUFFIXES
from photoncal._io.names import named_channel
from photoncal._io.split import COLOURS


def mode_of(channel: Channel) -> Mode:
    file, name = channel.scene or channel.source, channel.name.removeprefix(f"{channel.scene}/")
    if Path(name).suffix.lower() in SUFFIXES:  # in a folder, files of one channel lend it their name
        file, name = name, "0"
    return named_mode(channel.header, file, name)


def kind_of(channel: Channel) -> Mode:
    """Its mode with its pixel type, which tells detectors apart where no header does."""
    return mode_of(channel).with_setting("pixels", channel.dtype.name)


def named_mode(header: Header, file: str, channel: str) -> Mode:
    """Every lone channel is called 0, so its page or its file's name must say which it is."""
    site = next((part for part in (*SITES, *COLOURS) if f" {channel}".endswith(f" {part}")), "")
    if channel == "0":
        channel = named_channel(file) or header.detector or channel
    return Mode.of(header, channel, site)
