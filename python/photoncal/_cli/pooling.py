"""``--pool``: sorts files and channels by detector and mode, and fits each group once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from photoncal._base import CalibrationError
from photoncal._base.mode import Mode, labels
from photoncal._cli.console import EXPECTED_ERRORS, reason_for
from photoncal._io import Source
from photoncal._io.modes import kind_of
from photoncal._result.entries import Entry, Failure, Part, Result, channel_title
from photoncal._running.images import Image, ImagePool, of_channel, open_spool
from photoncal._running.settings import Settings


class Measured(NamedTuple):
    file: str
    channel: str
    only_channel: bool
    kind: Mode
    image: Image


def measure_channels(source: Source, settings: Settings) -> Iterator[Measured | Failure]:
    only = len(source.channels) == 1
    for channel in source.channels:
        try:
            image = of_channel(channel_title(source.name, channel.name, only=only), channel, settings)
        except EXPECTED_ERRORS as error:
            yield Failure(source.name, channel.name, reason_for(error, source.name), only)
        else:
            yield Measured(source.name, channel.name, only, settings.within(channel, kind_of(channel)), image)


def pooled_entries(found: Iterable[Measured | Entry]) -> list[Entry]:
    """The failures, and then an entry for each group."""
    entries: list[Entry] = []
    members: defaultdict[Mode, list[tuple[str, str, bool]]] = defaultdict(list)
    with open_spool() as spool:
        pools: defaultdict[Mode, ImagePool] = defaultdict(lambda: ImagePool(spool))
        for each in found:
            if isinstance(each, Measured):
                pools[each.kind].add(each.image)
                members[each.kind].append((each.file, each.channel, each.only_channel))
            else:
                entries.append(each)
        names = labels(pools)
        return entries + [_entry(pool, members[kind], kind, names[kind]) for kind, pool in pools.items()]


def _entry(pool: ImagePool, members: list[tuple[str, str, bool]], kind: Mode, label: str) -> Entry:
    files, channels, alone = (list(dict.fromkeys(column)) for column in zip(*members, strict=True))
    file = files[0] + f" and {len(files) - 1:,} more" * (len(files) > 1)
    channel = " + ".join(channels)
    try:
        fit, left_out = pool.fit()
    except CalibrationError as error:
        return Failure(file, channel, str(error), all(alone))
    parts = [Part(name, own, number not in left_out) for number, (name, own, _) in enumerate(members)]
    return Result(file, channel, fit, all(alone), mode=kind, parts=parts, label=label)
