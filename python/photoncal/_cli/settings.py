"""The method's options as given on the command line, where mask and dark frames are files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from photoncal._base import CalibrationError, Pixels
from photoncal._base.options import Options, check_mask
from photoncal._cli.flags import MethodFlags
from photoncal._io import Channel, Selection, Source, open_source
from photoncal._io.sample import read_sample


@dataclass(frozen=True)
class Settings:
    options: Options  # with the mask, but without dark frames, which depend on the channel
    dark: Source | None
    files: tuple[Path, ...]  # that hold the mask and the dark frames

    def options_for(self, channel: Channel) -> Options:
        dark = self.dark_channel(channel)
        return self.options if dark is None else replace(self.options, dark=read_sample(dark).stack)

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


@contextmanager
def open_settings(given: MethodFlags, selection: Selection) -> Iterator[Settings]:
    """Open the files of the mask and the dark frames, cropped to the selected region."""
    with ExitStack() as stack:
        masks, darks = (
            None if name is None else _open_beside(name, selection, stack)
            for name in (given.mask, given.dark)
        )
        files = tuple(file for source in (masks, darks) if source for file in source.files)
        usable = None if masks is None else check_mask(_only_frame(masks))
        yield Settings(replace(given.options, mask=usable, dark=None), darks, files)


def _open_beside(name: str, selection: Selection, stack: ExitStack) -> Source:
    """The options that say how to read a file apply to this file too, if it cannot be read without them."""
    plain = Selection(region=selection.region)
    try:
        return stack.enter_context(open_source(name, plain, one_detector=True))
    except CalibrationError:
        told = replace(plain, axes=selection.axes, dataset=selection.dataset)
        if selection.shape is not None:
            told = replace(told, axes=None, shape=selection.shape[-2:], dtype=selection.dtype)
        return stack.enter_context(open_source(name, told, one_detector=True))


def _only_frame(source: Source) -> Pixels:
    if (count := sum(map(len, source.channels))) > 1:
        raise CalibrationError(f"{source.name}: a mask is one grey image, but this holds {count:,}")
    return source.channels[0].read(0)
