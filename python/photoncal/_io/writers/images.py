"""Arranges a source's channels as OME images: one for each scene and position."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from photoncal._base.pixels import SITES
from photoncal._base.text import printable
from photoncal._io import Channel, Source
from photoncal._io.record import RECORD_FORMAT, RECORD_VERSION, Unit
from photoncal._result.calibration import Calibration
from photoncal._result.maps import PixelMaps
from photoncal._result.multiplication import Multiplication
from photoncal._result.series import Response, overall


@dataclass(frozen=True)
class Image:
    """One position of one scene."""

    name: str
    sizes: dict[str, int]  # along those of T, Z and C that the source has, in its order
    position: int
    parts: dict[Channel, list[Channel]]  # what is calibrated of each channel: itself, or its four sites
    source: str

    @property
    def channels(self) -> list[Channel]:
        return list(self.parts)

    @property
    def channel_names(self) -> list[str]:
        return list(map(_name, self.parts))

    @property
    def frame_shape(self) -> tuple[int, int]:
        return next(iter(self.parts)).shape

    def record(
        self,
        responses: Mapping[Channel, Response],
        unit: Unit,
        detected: Multiplication | None,
        maps: Mapping[Channel, PixelMaps],
    ) -> dict[str, Any]:
        """How the counts were made, to be stored with them."""
        return {
            "format": RECORD_FORMAT,
            "version": RECORD_VERSION,
            "source": self.source,
            "unit": unit.value,
            "calibrations": [
                {
                    "channel": _name(part),
                    **_described(responses[part]),
                    **_sums(responses[part], unit, detected),
                    **({"maps": maps[part].to_dict()} if part in maps else {}),
                }
                for parts in self.parts.values()
                for part in parts
            ],
        }


def _name(channel: Channel) -> str:
    return printable(channel.name.removeprefix(f"{channel.scene}/"))


def _described(response: Response) -> dict[str, Any]:
    if isinstance(response, Calibration):
        return response.to_dict()
    return response.pooled().to_dict() | {"stretches": response.to_dict()["stretches"]}


def _sums(response: Response, unit: Unit, detected: Multiplication | None) -> dict[str, float]:
    """How a sum above the background relates to the detected photons, unless that is a factor of 1."""
    fit = overall(response)
    name, factor = "sum_per_detected_photon", fit._adu_per_count() / fit.gain
    if detected is not None:
        name, factor = "applied_excess_noise", detected.factor(fit._header.em_gain)
    return {name: factor} if factor != 1 and unit is not Unit.ANSCOMBE else {}


def plan_images(source: Source) -> list[Image]:
    scenes: defaultdict[str, dict[Channel, list[Channel]]] = defaultdict(dict)
    sites = Counter(channel.whole for channel in source.channels)
    for channel in source.channels:
        # A mosaic's sites go back in place, unless only one was chosen.
        whole = channel.whole if channel.whole and sites[channel.whole] == len(SITES) else channel
        scenes[channel.scene].setdefault(whole, []).append(channel)
    images = []
    file = Path(source.name).name
    for scene, parts in scenes.items():
        channels = list(parts)
        extent = {axis: max(channel.extent[axis] for channel in channels) for axis in channels[0].sizes}
        positions = extent.pop("P", 1)
        axes = channels[0].axes.replace("S", "C" if len(channels) > 1 else "")
        sizes = {axis: extent.get(axis, len(channels)) for axis in axes if axis in "TZC"}
        for position in range(positions):
            name = printable(scene or file) + (f" position {position}" if positions > 1 else "")
            images.append(Image(name, sizes, position, parts, file))
    return images
