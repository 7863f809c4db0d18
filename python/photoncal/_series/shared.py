"""The channels and fields of one source that share a detector and mode, and so a calibration."""

import contextlib
from collections import defaultdict

from photoncal._base import CalibrationError
from photoncal._base.mode import Mode
from photoncal._io import Channel, Source
from photoncal._io.modes import kind_of
from photoncal._running.images import ImagePool, of_channel, open_spool
from photoncal._running.settings import Settings
from photoncal._series.saved import Saved


def with_pooled(source: Source, settings: Settings) -> dict[Channel, Saved]:
    """A channel that is alone, or that disagrees with its pool, is missing here and so calibrates itself."""
    groups: defaultdict[Mode, list[Channel]] = defaultdict(list)
    for channel in source.channels:
        groups[settings.within(channel, kind_of(channel))].append(channel)
    found: dict[Channel, Saved] = {}
    for channels in (group for group in groups.values() if len(group) > 1):
        with open_spool() as spool, contextlib.suppress(CalibrationError):
            pool = ImagePool(spool)
            for channel in channels:
                pool.add(of_channel(channel.name, channel, settings))
            fit, left_out = pool.fit()
            if any(finding.code == "detectors_differ" for finding in fit.findings):
                continue
            saved = Saved(None, fit, pooled=True)
            found |= {channel: saved for number, channel in enumerate(channels) if number not in left_out}
    return found
