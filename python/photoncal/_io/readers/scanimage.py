"""ScanImage's settings, in all its versions' spellings."""

import re

import tifffile

from photoncal._base.header import Header, recorded
from photoncal._io.scene import Volumes


class Settings:
    """Channels alternate page by page; then come frames, slices and volumes."""

    def __init__(self, page: tifffile.TiffPage) -> None:
        self._text = f"{page.description}\n{page.software}"
        self._values = dict(re.findall(r"(\w+)\s*=\s*([^\r\n]*)", self._text))
        self.saved = self._numbers("channelSave", "channelsSave") or [
            n for n in range(1, 5) if self._numbers(f"savingChannel{n}") == [1]
        ]
        self.channels = len(self.saved) or self._number("numberOfChannelsSave")

    def volumes(self, frames: int) -> Volumes | None:
        # Since 2016 the number of slices is kept even while stacks are switched off.
        slices = self._number("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
        if slices == 1 or "hStackManager.enable = false" in self._text:
            return None
        if re.search(r"(hFastZ\.enable|fastZEnable) = (true|1)", self._text):
            slices, repeats = max(self._number("numFramesPerVolume"), slices), 1
        else:
            repeats = max(
                self._number("framesPerSlice", "acqNumFrames", "numberOfFrames") // self._averaged, 1
            )
        # The last of these is what "Frame Number" ends in.
        counted = self._numbers("frameNumberAcquisition", "frameNumbers", "Number")
        first = max(counted[0] - 1, 0) // self._averaged if counted else None
        return Volumes(slices, repeats, ((first, frames),))

    def headers(self) -> tuple[Header, ...]:
        return tuple(
            recorded(
                averaged=self._averaged,
                settings={
                    key: self._values.get(key)
                    for key in (f"pmtOffsetChannel{n}", f"pmtOffsetStdDevChannel{n}")
                },
                samples=self._samples(n),
            )
            for n in self.saved or [0]
        )

    def _samples(self, channel: int) -> list[int]:
        """Of each column of a resonant scan; none if they were summed, which leaves the gain even."""
        mask = re.search(r"hScan2D\.mask\s*=\s*\[([\d;, ]*)\]", self._text)
        # One flag for all channels, or one for each; and on vDAQ hardware a setting of the channel.
        flags = re.findall(r"true|false|\d", self._values.get("maskDisableAveraging", ""))
        summed = flags[channel - 1 : channel] or flags[:1]
        summed += re.findall(rf"virtualChannelSettings__{channel}\.disableDivide\s*=\s*(\w+)", self._text)
        if mask is None or "linear" in self._values.get("scanMode", "") or {"true", "1"} & set(summed):
            return []
        return [int(count) for count in re.findall(r"\d{1,9}", mask[1])]

    @property
    def _averaged(self) -> int:
        if self._numbers("averaging") == [1] and "numAvgFramesSave" not in self._values:
            return self._number("numberOfFrames")
        return self._number("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")

    def _numbers(self, *names: str) -> list[int]:
        value = next((self._values[name] for name in names if name in self._values), "")
        return [int(number) for number in re.findall(r"\d+", value.partition(".")[0])]

    def _number(self, *names: str) -> int:
        return max([1, *self._numbers(*names)[:1]])
