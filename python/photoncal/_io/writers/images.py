"""Arranges a source's channels as OME images: one for each scene and position."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base import Pixels
from photoncal._base.pixels import SITES
from photoncal._base.text import printable
from photoncal._io import Channel, Source
from photoncal._io.record import RECORD_FORMAT, RECORD_VERSION, Unit
from photoncal._result.calibration import Calibration
from photoncal._result.series import ChannelResult

# One calibration for all of a channel's frames, or one for each stretch between changes.
Response = Calibration | ChannelResult


@dataclass(frozen=True)
class Image:
    """One position of one scene, in photons."""

    name: str
    sizes: dict[str, int]  # along those of T, Z and C that the source has, in its order
    position: int
    channels: list[Channel]
    calibrations: list[dict[Channel, Response]]  # for each channel: its own, or those of its four sites
    source: str
    unit: Unit
    on_frame: Callable[[], object]

    @property
    def channel_names(self) -> list[str]:
        return list(map(_name, self.channels))

    def frames(self) -> Iterator[tuple[dict[str, int], Pixels]]:
        """Each frame with its place, in the order of `sizes`. Frames that the source lacks are NaN."""
        for index in np.ndindex(*self.sizes.values()):
            place = dict(zip(self.sizes, index, strict=True))
            channel, responses = self.channels[place.get("C", 0)], self.calibrations[place.get("C", 0)]
            found = channel.find({**place, "P": self.position})
            photons = np.empty(channel.shape, np.float32)
            if found is None:
                photons.fill(np.nan)
            else:
                frame = channel.read(found)
                for part, response in responses.items():
                    if isinstance(response, ChannelResult):
                        response = response.calibration_at(channel.number(found))
                    site = part.site if part is not channel else ()
                    self._convert(response, frame[*site, ...], photons[*site, ...])
                    self.on_frame()
            yield place, photons

    def _convert(self, calibration: Calibration, frame: Pixels, out: Pixels) -> None:
        if self.unit is Unit.ANSCOMBE:
            calibration.anscombe(frame, out=out)
        else:
            calibration.to_photons(frame, detected=self.unit is Unit.DETECTED, out=out)

    def record(self) -> dict[str, Any]:
        """How the counts were made, to be stored with them."""
        return {
            "format": RECORD_FORMAT,
            "version": RECORD_VERSION,
            "source": self.source,
            "unit": self.unit.value,
            "calibrations": [
                {"channel": _name(part), **_described(response)}
                for responses in self.calibrations
                for part, response in responses.items()
            ],
        }


def _name(channel: Channel) -> str:
    return printable(channel.name.removeprefix(f"{channel.scene}/"))


def _described(response: Response) -> dict[str, Any]:
    if isinstance(response, Calibration):
        return response.to_dict()
    return response.pooled().to_dict() | {"stretches": response.to_dict()["stretches"]}


def plan_images(
    source: Source, calibrations: Sequence[Response], *, unit: Unit, on_frame: Callable[[], object]
) -> list[Image]:
    scenes: defaultdict[str, dict[Channel, dict[Channel, Response]]] = defaultdict(dict)
    sites = Counter(channel.whole for channel in source.channels)
    for channel, calibration in zip(source.channels, calibrations, strict=True):
        # A mosaic's sites go back in place, unless only one was chosen.
        whole = channel.whole if channel.whole and sites[channel.whole] == len(SITES) else channel
        scenes[channel.scene].setdefault(whole, {})[channel] = calibration
    images = []
    file = Path(source.name).name
    for scene, responses in scenes.items():
        channels = list(responses)
        extent = {axis: max(channel.extent[axis] for channel in channels) for axis in channels[0].sizes}
        positions = extent.pop("P", 1)
        axes = channels[0].axes.replace("S", "C" if len(channels) > 1 else "")
        sizes = {axis: extent.get(axis, len(channels)) for axis in axes if axis in "TZC"}
        for position in range(positions):
            name = printable(scene or file) + (f" position {position}" if positions > 1 else "")
            images.append(
                Image(name, sizes, position, channels, list(responses.values()), file, unit, on_frame)
            )
    return images
