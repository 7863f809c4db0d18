"""The method's options as given on the command line, where mask and dark frames are files."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from photoncal._api import calibrate
from photoncal._calibration import Calibration
from photoncal._cli.options import one_or_two, usage
from photoncal._errors import CalibrationError
from photoncal._findings import Finding
from photoncal._io import Channel, Selection, Source, open_source
from photoncal._io.sample import number_in_file, read_sample
from photoncal._options import Cutoff, Tiles, check_options
from photoncal._pixels import Pixels


class Keywords(TypedDict):
    """The options of `calibrate` that are plain values."""

    method: str
    cutoff: Cutoff | None
    tiles: Tiles
    cross: bool
    offset: float | None
    read_noise: float | None
    saturation: float | None
    threads: int | None


@dataclass(frozen=True)
class Settings:
    keywords: Keywords
    mask: Pixels | None
    dark: Source | None
    files: tuple[Path, ...]  # that hold the mask and the dark frames

    def dark_frames(self, channel: Channel) -> Pixels | None:
        dark = self.dark_channel(channel)
        return None if dark is None else read_sample(dark)[0]

    def dark_channel(self, channel: Channel) -> Channel | None:
        """The dark file's channel of the same name, or else number. A single channel serves for all."""
        if self.dark is None:
            return None
        darks = self.dark.channels
        numbered = [dark for dark in darks if dark.index == channel.index]
        for matches in (
            [dark for dark in darks if dark.name == channel.name],
            [dark for dark in numbered if dark.scene == channel.scene],
            numbered,
            darks,
        ):
            if len(matches) == 1:
                return matches[0]
        raise CalibrationError(f"{self.dark.name} has {len(darks)} channels, but none named {channel.name!r}")

    def calibrate(self, channel: Channel) -> Calibration:
        """Calibrate a channel from all of its frames, or a sample if they are very many."""
        stack, sampled = read_sample(channel)
        try:
            result = calibrate(stack, mask=self.mask, dark=self.dark_frames(channel), **self.keywords)
        except CalibrationError as error:
            causes = " ".join(finding.message for finding in channel.findings if finding.serious)
            raise CalibrationError(f"{error}. {causes}" if causes else str(error)) from None
        found = tuple(_renumbered(finding, channel, sampled=bool(sampled)) for finding in result.findings)
        return replace(result, findings=channel.findings + sampled + found)


def _renumbered(finding: Finding, channel: Channel, *, sampled: bool) -> Finding:
    """`calibrate` counts the frames that it was given, but the user knows those of the file."""

    def in_file(match: re.Match[str]) -> str:
        return f"{'by' if sampled else 'at'} frame {number_in_file(channel, int(match[1]))}"

    return replace(finding, message=re.sub(r"at frame (\d+)", in_file, finding.message))


@contextmanager
def open_settings(
    selection: Selection,
    *,
    method: str = "auto",
    cutoff: str | None = None,
    tiles: str = "3",
    cross: bool = True,
    offset: float | None = None,
    read_noise: float | None = None,
    saturation: float | None,
    mask: str | None,
    dark: str | None,
    threads: int | None,
) -> Iterator[Settings]:
    """Check the options, then open the files that they name, cropped to the selected region."""
    with usage():
        keywords = Keywords(
            method=method,
            cutoff=None if cutoff is None else one_or_two("--cutoff", cutoff, float),
            tiles=one_or_two("--tiles", tiles, int),
            cross=cross,
            offset=offset,
            read_noise=read_noise,
            saturation=saturation,
            threads=threads,
        )
        stand_in = np.ones((1, 1))
        check_options(
            mask=None if mask is None else stand_in, dark=None if dark is None else stand_in, **keywords
        )
    with ExitStack() as stack:
        masks, darks = (
            None if name is None else _open_beside(name, selection, stack) for name in (mask, dark)
        )
        files = tuple(file for source in (masks, darks) if source for file in source.files)
        yield Settings(keywords, None if masks is None else _only_frame(masks), darks, files)


def _open_beside(name: str, selection: Selection, stack: ExitStack) -> Source:
    """The options --axes and --dataset apply to this file too, if it cannot be read without them."""
    plain = Selection(region=selection.region)
    try:
        return stack.enter_context(open_source(name, plain))
    except CalibrationError:
        return stack.enter_context(
            open_source(name, replace(plain, axes=selection.axes, dataset=selection.dataset))
        )


def _only_frame(source: Source) -> Pixels:
    if (count := sum(map(len, source.channels))) > 1:
        raise CalibrationError(f"{source.name}: a mask is one grey image, but this holds {count:,}")
    return source.channels[0].read(0)
