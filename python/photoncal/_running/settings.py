"""Reads the mask and the dark frames where they were given as files, and fits them to each channel."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from photoncal._base import CalibrationError, Pixels
from photoncal._base.mode import Mode
from photoncal._base.options import MAX_DARK_FRAMES, Options, Unread, check_mask
from photoncal._base.pixels import as_array, as_stack, is_path
from photoncal._io import Channel, Selection, Source, open_source
from photoncal._io.sample import read_sample


@dataclass(frozen=True)
class Settings:
    options: Options  # with the mask, but without the frames of `dark`, which depend on the channel
    dark: Source | None
    files: tuple[Path, ...]  # that hold the mask and the dark frames
    region: tuple[slice, slice] | None
    by_channel: tuple["Settings", ...] = ()  # in the place of these, if each channel was given its own

    def of(self, channel: Channel | None) -> "Settings":
        """Those for this channel. With only one channel, the last value of a repeated option holds."""
        if not self.by_channel or channel is None or channel.siblings == 1:
            return self
        if len(self.by_channel) != channel.siblings:
            raise CalibrationError(
                f"an option was given {len(self.by_channel)} times, but there are {channel.siblings} "
                "channels; give it once, or once for each"
            )
        own = self.by_channel[channel.index]
        return replace(own, options=replace(own.options, threads=self.options.threads))

    def within(self, channel: Channel, mode: Mode) -> Mode:
        """Channels that were given different options cannot be pooled."""
        known = [
            (each.options.offset, each.options.read_noise, each.options.cutoff, each.files)
            for each in (*self.by_channel, self.of(channel))
        ]
        first = known.index(known[-1])
        return mode.with_setting("options", first + 1) if first else mode

    def options_for(self, channel: Channel | None, shape: tuple[int, ...] | None = None) -> Options:
        """With mask and dark frames in memory. Frames without a channel give their `shape`, for a region."""
        if (own := self.of(channel)) is not self:
            return own.options_for(channel, shape)
        shape = shape if channel is None else (channel.whole or channel).shape

        def crop(array: Any) -> Pixels:
            whole = self.region is not None and array.shape[-2:] != shape
            cropped = array[..., *(self.region or ())] if whole else array
            return as_array(cropped[..., *channel.site] if channel and channel.whole else cropped)

        mask, dark = self.options.mask, self.options.dark
        if (found := self.dark_channel(channel and (channel.whole or channel))) is not None:
            dark = read_sample(found).stack
        return replace(
            self.options,
            mask=None if mask is None else crop(mask).copy(),
            dark=None if dark is None else crop(as_stack(dark)[:MAX_DARK_FRAMES]),
        )

    def dark_channel(self, channel: Channel | None) -> Channel | None:
        """The dark file's channel of the same name, or else number. A single channel serves for all."""
        if self.dark is None:
            return None
        if channel is not None and channel.whole is not None and (found := self.dark_channel(channel.whole)):
            return found.at_site(channel.site, channel.name)
        darks = self.dark.channels
        if channel is None or not (channel.from_file or "C" in channel.axes):
            return self.dark.only_channel("these frames name none, so give that channel's dark frames alone")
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
def open_settings(
    options: Options, selection: Selection, by_channel: Sequence[Options] = ()
) -> Iterator[Settings]:
    """Open the files of the mask and the dark frames, cropped to the selected region."""
    with ExitStack() as stack:
        own = tuple(_opened(each, selection, stack) for each in by_channel)
        common = own[-1] if own else _opened(options, selection, stack)
        yield replace(
            common, files=tuple(file for each in own or (common,) for file in each.files), by_channel=own
        )


def _opened(options: Options, selection: Selection, stack: ExitStack) -> Settings:
    masks, darks = (None if name is None else _open_beside(name, selection, stack) for name in options.unread)
    files = tuple(file for source in (masks, darks) if source for file in source.files)
    usable = options.mask if masks is None else check_mask(_only_frame(masks))
    return Settings(replace(options, mask=usable, unread=Unread()), darks, files, selection.region)


def with_files_read(options: Options) -> Options:
    """For frames that come from no file."""
    with open_settings(options, Selection()) as settings:
        return settings.options_for(None)


def _open_beside(name: Any, selection: Selection, stack: ExitStack) -> Source:
    """The options that say how to read a file apply to this file too, if it cannot be read without them."""
    plain = Selection(region=selection.region, mosaic=False)
    try:
        return stack.enter_context(open_source(name, plain, one_detector=True))
    except CalibrationError:
        if not is_path(name):
            raise
        told = replace(plain, axes=selection.axes, dataset=selection.dataset)
        if selection.shape is not None:
            told = replace(told, axes=None, shape=selection.shape[-2:], dtype=selection.dtype)
        return stack.enter_context(open_source(name, told, one_detector=True))


def _only_frame(source: Source) -> Pixels:
    if (count := sum(map(len, source.channels))) > 1:
        raise CalibrationError(f"{source.name}: a mask is one grey image, but this holds {count:,}")
    return source.channels[0].read(0)
