"""ScanImage's settings, in all its versions' spellings."""

import re
from collections.abc import Iterable
from datetime import datetime

import tifffile

from photoncal._base.header import Header, as_number, recorded
from photoncal._io.readers.origin import date_in
from photoncal._io.scene import Volumes

FRAME_NUMBER = re.compile(r"(?:frameNumbers|Frame Number)\s*=\s*(\d+)")


def pages_of_first_frame(descriptions: Iterable[str]) -> int:
    """The channels of a frame share its number. 1 unless a second frame follows among these pages."""
    numbers = [found and found[1] for found in map(FRAME_NUMBER.search, descriptions)]
    return next((n for n, number in enumerate(numbers) if number != numbers[0]), 1) if all(numbers) else 1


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
        if "hStackManager.enable = false" in self._text:
            return None
        slices = self._number("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
        # Frames are averaged as they come, whatever their plane.
        if is_fast := self._is_fast:
            total, repeats = self._fast_volume(slices)
            if total % self._averaged:
                return None
            period, repeats = total // self._averaged, max(repeats // self._averaged, 1)
        else:
            repeats = max(
                self._number("framesPerSlice", "acqNumFrames", "numberOfFrames") // self._averaged, 1
            )
            period = slices * repeats
        # The first starts anew with each slice of a slow stack. The last is what "Frame Number" ends in.
        keys = ("frameNumberAcquisition", "frameNumbers", "Number")
        counted = self._numbers(*keys[not is_fast and "stackMode" in self._values :])
        first = max(counted[0] - 1, 0) // self._averaged if counted else None
        return Volumes(period, repeats, ((first, frames),), is_fast) if period > repeats else None

    @property
    def _is_fast(self) -> bool:
        if "stackMode" in self._values:
            return "fast" in self._values["stackMode"]
        return re.search(r"(hFastZ\.enable|fastZEnable) = (true|1)", self._text) is not None

    def _fast_volume(self, slices: int) -> tuple[int, int]:
        """Its frames with those of the flyback, and how many in a row are of one slice."""
        if "numFramesPerVolumeWithFlyback" in self._values:
            return max(self._number("numFramesPerVolumeWithFlyback"), slices), self._number("framesPerSlice")
        discards = re.search(r"(?i)DiscardFlybackFrames = (true|1)", self._text)
        flyback = sum(self._numbers("numDiscardFlybackFrames", "fastZNumDiscardFrames")) if discards else 0
        # Before those releases, this number included them.
        return max(self._number("numFramesPerVolume"), slices + flyback), 1

    def headers(self) -> tuple[Header, ...]:
        is_sum = self._values.get("logAverageDisableDivide", "").strip() in ("true", "1")
        return tuple(
            recorded(
                averaged=None if is_sum else self._averaged,
                summed=self._averaged if is_sum else None,
                settings={
                    key: self._values.get(key)
                    for key in (
                        f"pmtOffsetChannel{n}",
                        f"pmtOffsetStdDevChannel{n}",
                        f"pmtOffsetAutoSubtractChannel{n}",
                        f"inputVoltageRange{n}",
                    )
                }
                | self._inputs(n),
                acquired=self._start,
                samples=self._samples(n),
                dwell_time=self._dwell_time(self._samples(n)),
            )
            for n in self.saved or [0]
        )

    def _inputs(self, channel: int) -> dict[str, str | None]:
        """The photomultipliers need not be wired in the channels' order, so all their gains are kept."""
        gains = re.search(r"hPmts\.gains\s*=\s*([^\r\n]*)", self._text)
        ranges = re.findall(r"\[[^][]*\]", self._values.get("channelInputRange", ""))
        return {
            "channelInputRange": ranges[channel - 1] if 0 < channel <= len(ranges) else None,
            "hPmts.gains": gains[1] if gains and re.search(r"\d", gains[1]) else None,
        }

    @property
    def _start(self) -> datetime | None:
        epoch = re.findall(r"[\d.]+", self._values.get("epoch", ""))
        return date_in(" ".join(epoch), "%Y %m %d %H %M %S") or date_in(
            self._values.get("triggerTimeString"), "%m/%d/%Y %H:%M:%S"
        )

    def _dwell_time(self, samples: list[int]) -> float:
        """In a resonant scan, that of a column with the mean gain."""
        mean = as_number(self._values.get("scanPixelTimeMean") or self._values.get("pixelTime"))
        if not samples or not min(samples):
            return mean
        return mean * len(samples) ** 2 / (sum(samples) * sum(1 / count for count in samples))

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
