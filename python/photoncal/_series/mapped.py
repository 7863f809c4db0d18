"""Pixel maps for a source: where each channel lies in them, and whether they are its sensor's."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photoncal._base import CalibrationError, Finding
from photoncal._base.mode import header_conflicts
from photoncal._base.options import Options
from photoncal._io import Channel, Source
from photoncal._result.maps import PixelMaps
from photoncal._result.series import Response, overall
from photoncal._series.saved import Saved

# So many frames, and so many of their rows and columns, show whether the maps' pattern is theirs.
PROBED_FRAMES, PROBED_SIDE = 8, 512
# Removing a pattern that the frames hold less than half of makes them worse.
MIN_SHARE, SIGMAS = 0.5, 5.0
# A pixel less the mean of its neighbours has so many times the variance of white noise.
FINEST_VARIANCE = 9 / 8


def maps_for(source: Source, given: Sequence[Path | PixelMaps]) -> dict[Channel, PixelMaps]:
    """One serves all channels, or else each has its own. They are cropped to the channel's frames."""
    wholes = source.without_sites().channels
    if len(given) not in (0, 1, len(wholes)):
        raise CalibrationError(
            f"{source.name}: there are {len(given)} maps for {len(wholes)} channels; give --maps once, or "
            "once for each"
        )
    loaded = [(str(each), PixelMaps.load(each)) if isinstance(each, Path) else ("", each) for each in given]
    found = {}
    for channel in source.channels if given else ():
        name, maps = loaded[wholes.index(channel.whole or channel) % len(loaded)]
        try:
            found[channel] = _placed(channel, maps)
            _check(channel, found[channel])
        except CalibrationError as error:
            raise CalibrationError(f"{source.name}: the maps {name}".rstrip() + f" {error}") from None
    return found


def with_dark_level(options: Options, channel: Channel, maps: PixelMaps | None) -> Options:
    """Maps from dark frames stand in for those, unless the user gave a dark level."""
    given = options.offset, options.read_noise, options.dark
    if maps is None or maps.offset is None or any(each is not None for each in given):
        return options
    own = maps._flattener
    if maps.variance is None:
        return replace(options, offset=own.offset)
    variance = own.variance + own.offset_pattern * (len(channel) == 1)
    return replace(options, offset=own.offset, read_noise=math.sqrt(variance))


def with_offset(saved: Saved | None, maps: PixelMaps | None) -> Saved | None:
    if saved is None or maps is None or maps.offset is None or saved.calibration.offset is not None:
        return saved
    return saved._replace(calibration=replace(saved.calibration, offset=maps._flattener.offset))


def check_against(response: Response, maps: PixelMaps | None) -> None:
    """An unreliable calibration has a finding of its own."""
    fit = overall(response)
    if maps is not None and fit.reliable and (mismatch := maps._mismatch(fit)):
        raise CalibrationError(mismatch)


def applied(maps: PixelMaps) -> Finding:
    names = {"offset": "offset", "variance": "read noise", "gain": "response"}
    known = [words for name, words in names.items() if getattr(maps, name) is not None]
    return Finding("mapped", f"Maps were applied, for each pixel's own: {', '.join(known)}.")


def _placed(channel: Channel, maps: PixelMaps) -> PixelMaps:
    """By the corners on the sensor if both headers give one, and else by the frames' own rows and columns."""
    own, theirs = channel.header.corner, maps._header.corner
    frame = channel.source_sizes["Y"], channel.source_sizes["X"]
    if own and theirs:
        shift = [own[n] - theirs[n] - maps._start[n] for n in (0, 1)]
    elif frame == maps.shape:
        shift = [0, 0]
    elif maps._whole == frame:  # they are a region of such frames
        shift = [-maps._start[0], -maps._start[1]]
    elif own and not any(maps._start):  # they are taken for the whole sensor, which the pixels then check
        shift = list(own)
    else:
        raise CalibrationError(
            f"are of {_size(maps.shape)} pixels, but its frames have {_size(frame)}, and no header says "
            "where those lie on the sensor. Crop the maps alike, with photoncal maps --region"
        )
    sides = [slice(r.start + by, r[-1] + by + 1, r.step) for r, by in zip(channel.window, shift, strict=True)]
    if any(side.start < 0 or side.stop > length for side, length in zip(sides, maps.shape, strict=True)):
        rows, columns = (f"{side.start}:{side.stop}" for side in sides)
        raise CalibrationError(
            f"have {_size(maps.shape)} pixels, but its frames lie in rows {rows} and columns {columns} of "
            "them"
        )
    return maps[sides[0], sides[1]]


def _check(channel: Channel, maps: PixelMaps) -> None:
    if conflicts := header_conflicts(maps._header, channel.header):
        raise CalibrationError(f"are of another detector or mode: they have {', and '.join(conflicts)}")
    if not maps.reliable:
        causes = " ".join(finding.message for finding in maps.findings if finding.serious)
        raise CalibrationError(f"are not reliable. {causes}".removesuffix("."))
    share, error = _pattern_share(channel, maps)
    if share < MIN_SHARE and 1 - share > SIGMAS * error:
        raise CalibrationError(
            "do not fit its pixels, which lack their fixed pattern. They may be of another camera, mode or "
            "region, or the frames were turned, mirrored or corrected already"
        )


def _pattern_share(channel: Channel, maps: PixelMaps) -> tuple[float, float]:
    """The regression of the frames' finest detail on that which the maps predict, and its standard error."""
    if min(maps.shape) < 8 or (maps.offset is None and (maps.variance is None or len(channel) < 2)):
        return 1, math.inf
    part = (slice(PROBED_SIDE),) * 2
    pairs = maps.offset is None
    starts = np.unique(np.linspace(0, len(channel) - 1 - pairs, PROBED_FRAMES).astype(int)).tolist()
    frames = np.array([[channel.read(start + n)[part] for n in range(1 + pairs)] for start in starts], float)
    with np.errstate(invalid="ignore"):
        seen, predicted, errors, weight = (_of_variance if pairs else _of_mean)(frames, maps[part])
        usable = np.isfinite(seen + predicted + errors + weight)
    x, y, weight = predicted[usable], seen[usable], weight[usable]
    # The maps' own errors are in x alone, and would lower the slope.
    known = weight @ (x * x - FINEST_VARIANCE * errors[usable])
    if not known > weight @ (x * x) / 4:
        return 1, math.inf
    share = float(weight @ (x * y) / known)
    # Neighbours share their terms, which about doubles the variance.
    return share, math.sqrt(2 * float(np.sum((weight * x * (y - share * x)) ** 2))) / float(known)


def _of_mean(frames: NDArray[Any], maps: PixelMaps) -> tuple[NDArray[Any], ...]:
    """The detail that is seen and predicted, the variance of the maps' errors, and each pixel's weight."""
    assert maps.offset is not None
    mean, response = frames.mean(axis=(0, 1)), np.broadcast_to(maps._flattener.response, maps.shape)
    light = np.maximum(_around(mean - maps.offset), 0)
    errors = 0 * light if maps.offset_error is None else _inner(maps.offset_error) ** 2
    if maps.gain is not None and maps.gain_error is not None:
        errors = errors + (light * _inner(maps.gain_error / maps.gain)) ** 2
    # Dim places show the pattern best.
    weight = 1 / (1 + light / (np.nanmedian(light) + 1e-30)) ** 2
    return _finest(mean), _finest(maps.offset) + light * _finest(response), errors, weight


def _of_variance(pairs: NDArray[Any], maps: PixelMaps) -> tuple[NDArray[Any], ...]:
    """Likewise for maps from a movie, which have only that."""
    assert maps.variance is not None
    variance = np.mean((pairs[:, 0] - pairs[:, 1]) ** 2 / 2, axis=0)
    around = _around(variance)
    errors = 0 * around if maps.variance_error is None else _inner(maps.variance_error) ** 2
    return _finest(variance), _finest(maps.variance), errors, 1 / (around + np.nanmedian(around) + 1e-30) ** 2


def _inner(plane: NDArray[Any]) -> NDArray[Any]:
    return plane[1:-1, 1:-1]


def _around(plane: NDArray[Any]) -> NDArray[Any]:
    """The mean of each inner pixel's eight neighbours."""
    rows = plane[:-2] + plane[1:-1] + plane[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] - _inner(plane)) / 8)


def _finest(plane: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(_inner(plane) - _around(plane))


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[0]} × {shape[1]}"
