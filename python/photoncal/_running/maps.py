"""Streams darks, flats and a movie into `PixelMaps`. Each is read once."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.header import NO_HEADER, Header
from photoncal._base.mode import header_conflicts
from photoncal._base.options import Options
from photoncal._base.pixels import as_array, as_frame
from photoncal._base.progress import Progress, counted
from photoncal._base.threads import in_background
from photoncal._io import Channel
from photoncal._io.sample import SAMPLE_PIXELS
from photoncal._methods.classical.stack import StackMoments, frames_in_batch, read_stack
from photoncal._methods.classical.transfer import calibrate_moments
from photoncal._methods.maps import darks, flats, movie
from photoncal._result.agreement import DISAGREEING_ERRORS, compare
from photoncal._result.calibration import Calibration
from photoncal._result.maps import PixelMaps
from photoncal._running.stack import calibrate_stack

# The first so many frames of a movie give its gain.
SAMPLE_FRAMES = 256
# So many frames are checked each time that the movie has grown by this factor.
CHECKED_FRAMES, CHECK_SPACING = 6, 1.5
# Frames are copies if so many of their rows are equal.
COMPARED_ROWS = 8


class Stack(NamedTuple):
    """Frames that stay intact once yielded, and what their reader knows."""

    frames: Iterable[ArrayLike]
    header: Header = NO_HEADER
    findings: tuple[Finding, ...] = ()
    start: tuple[int, int] = (0, 0)  # of the selected region
    whole: tuple[int, int] | None = None  # the frames' shape without it

    @classmethod
    def of(
        cls, frames: Iterable[ArrayLike], options: Options, files: ExitStack, progress: Progress | None = None
    ) -> "Stack":
        """`files` keeps a channel's source open, and must close the stack before it."""
        if not isinstance(channel := frames, Channel):
            return cls(frames)
        if options.threads > 1:
            ahead = in_background(channel.read, range(len(channel)), 1, frames_in_batch(channel.frame_bytes))
            frames = files.enter_context(closing(ahead))
        whole = channel.source_sizes["Y"], channel.source_sizes["X"]
        return cls(
            counted(frames, progress or Progress()), channel.header, channel.findings, channel.corner, whole
        )


def check_kinds(kinds: Iterable[str], options: Options) -> None:
    given = set(kinds)
    if not given & {"dark", "movie"}:
        raise ValueError("maps need dark frames, or else a movie; flats count only beside darks")
    if "flat" in given and "dark" not in given:
        raise ValueError("flats need dark frames too, since a pixel's response counts from its own offset")
    if "dark" in given and (options.offset, options.read_noise) != (None, None):
        raise ValueError("dark frames supply the offset and the read noise, so leave those numbers out")


def make_maps(stacks: dict[str, Stack], options: Options) -> PixelMaps:
    """`stacks` has any of "dark", "flat" and "movie" that `check_kinds` allows."""
    first_kind, first = next(iter(stacks.items()))
    for kind, stack in stacks.items():
        _check_alike(kind, stack.header, first_kind, first.header)
    # Pixels that are not finite become NaN in the maps.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        maps = _of_exposures(stacks, options) if "dark" in stacks else None
        if "movie" in stacks:
            maps = _of_movie(stacks["movie"].frames, maps, options)
    assert maps is not None
    noticed = (finding for stack in stacks.values() for finding in stack.findings if finding.serious)
    findings = tuple(dict.fromkeys([*noticed, *maps.findings]))
    return replace(maps, findings=findings, _header=first.header, _whole=first.whole, _start=first.start)


def _of_exposures(stacks: dict[str, Stack], options: Options) -> PixelMaps:
    dark = _moments(stacks["dark"], None, options)
    maps = darks.of_darks(dark)
    if "flat" not in stacks:
        return maps
    flat = _moments(stacks["flat"], dark, options)
    return flats.with_gain(
        maps, flat, dark, calibrate_moments(flat, dark, options, (), stacks["flat"].header)
    )


def _moments(stack: Stack, dark: StackMoments | None, options: Options) -> StackMoments:
    """Too few frames get the advice for maps, and not that for photon transfer."""
    kind, least = ("flat", flats.MIN_FLAT_FRAMES) if dark else ("dark", darks.MIN_DARK_FRAMES)
    frames = iter(stack.frames)
    if len(first := list(itertools.islice(frames, 2))) < 2:
        raise darks.too_few(kind, len(first), least, "a mean of frames does not serve")
    return read_stack(
        itertools.chain(first, frames), dark=dark, mask=None, threads=options.threads, spikes=dark is None
    )


def _of_movie(frames: Iterable[ArrayLike], known: PixelMaps | None, options: Options) -> PixelMaps:
    rest = _without_repeats(map(as_frame, frames))
    first = list(itertools.islice(rest, 2))
    if len(first) < 2:
        raise darks.too_few("movie", len(first), movie.MIN_MOVIE_FRAMES, "an image is no movie")
    if known is not None and first[0].shape != known.shape:
        raise CalibrationError(
            f"the movie has shape {first[0].shape} and the dark frames {known.shape}; record both with the "
            "same region and binning"
        )
    first += itertools.islice(rest, max(min(SAMPLE_PIXELS // first[0].size, SAMPLE_FRAMES) - 2, 0))
    sample = as_array(first)
    del first
    if known is not None:
        options = replace(options, offset=known._flattener.offset, read_noise=known._flattener.variance**0.5)
    fit = calibrate_stack(sample, options)
    quiet = movie.read_movie(
        itertools.chain(sample, _checked(rest, len(sample), fit, options)), sample, fit, options.threads
    )
    return movie.of_movie(quiet, fit) if known is None else movie.with_movie(known, quiet, fit)


def _without_repeats(frames: Iterator[Pixels]) -> Iterator[Pixels]:
    """A frame and its copy would differ by no noise at all."""
    before = None
    for frame in frames:
        rows = frame[:: max(len(frame) // COMPARED_ROWS, 1)]
        if before is None or not np.array_equal(rows, before, equal_nan=frame.dtype.kind == "f"):
            yield frame
        before = rows


def _checked(frames: Iterator[Pixels], number: int, fit: Calibration, options: Options) -> Iterator[Pixels]:
    """Holds a few frames against the first ones' fit: now and then, and at the end."""
    plain = replace(options, offset=None, read_noise=None)
    recent: deque[Pixels] = deque(maxlen=CHECKED_FRAMES)
    due = number * CHECK_SPACING
    for frame in itertools.chain(frames, [None]):
        if frame is not None:
            number += 1
            recent.append(frame)
            yield frame
        if len(recent) > 1 and (frame is None or number > due):
            due, own = number * CHECK_SPACING, None
            with suppress(CalibrationError):
                own = calibrate_stack(list(recent), plain)
            holds, reason = compare(fit, own, DISAGREEING_ERRORS, options.tolerance)
            if holds is False and fit.reliable:
                raise CalibrationError(
                    f"the gain or the offset changes within the movie: of the frames before {number:,}, "
                    f"{reason}. Choose a part of it (--frames)"
                )


def _check_alike(kind: str, header: Header, first_kind: str, first: Header) -> None:
    conflicts = header_conflicts(header, first)
    if header.corner and first.corner and header.corner != first.corner:
        conflicts.append(f"the corner {header.corner}, not {first.corner}")
    if conflicts:
        raise CalibrationError(
            f"the {kind} frames have {', and '.join(conflicts)} as the {first_kind} ones do; record all in "
            "one camera mode and region"
        )
