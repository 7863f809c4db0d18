"""The flags that several commands share, and the reading of their text."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from photoncal._base.options import TOLERANCE, Options, check_options
from photoncal._cli.parameters import OPTIONS, OUTPUT, Flag, FlagGroup
from photoncal._io import Selection
from photoncal._result.multiplication import Multiplication, stated

Number = TypeVar("Number", int, float)


_KNOWN, _METHOD, _PART = (
    "What you know (once, or once for each channel)",
    "Method",
    "Part of the file (counting from 0)",
)
MethodFlag = Annotated[
    Literal["auto", "paper"], Flag("--method", None, _METHOD, "auto (the default), or the published method.")
]
PlotFlag = Annotated[Path | None, Flag("--plot", "FILE", OUTPUT, "Draw the evidence: .png, .pdf or .svg.")]
CalibrationFlag = Annotated[
    list[Path] | None,
    Flag(
        "--calibration",
        "PATH",
        OPTIONS,
        "A saved calibration, once for each channel, or a folder to pick from; by default estimated.",
    ),
]
MapsFlag = Annotated[
    list[Path] | None,
    Flag("--maps", "FILE", OPTIONS, "Pixel maps to apply, from photoncal maps; once, or for each channel."),
]
PoolFlag = Annotated[
    bool, Flag("--pool", None, OPTIONS, "One fit of all files and channels that share a detector and mode.")
]


def make_multiplication(
    *,
    em_gain: Annotated[
        float | None, Flag("--em-gain", "G", OPTIONS, "An EMCCD's multiplication; by default the header's.")
    ] = None,
    excess_noise: Annotated[
        float | None,
        Flag("--excess-noise", "F2", OPTIONS, "F² of a count: by default 2 with an EM gain, else 1."),
    ] = None,
) -> Multiplication:
    return stated(em_gain, excess_noise)


def make_selection(
    *,
    channel: Annotated[
        str | None, Flag("--channel", "N|NAME", _PART, "One channel; by default each in turn.")
    ] = None,
    position: Annotated[
        str | None, Flag("--position", "N|NAME", _PART, "One stage position or scene.")
    ] = None,
    z: Annotated[int | None, Flag("--z", "N", _PART, "One plane.")] = None,
    frames: Annotated[
        str | None, Flag("--frames", "START:STOP", _PART, "Time points from START up to, but without, STOP.")
    ] = None,
    stride: Annotated[int | None, Flag("--stride", "N", _PART, "Every Nth time point.")] = None,
    region: Annotated[str | None, Flag("--region", "Y0:Y1,X0:X1", _PART, "Rows and columns.")] = None,
    axes: Annotated[
        str | None, Flag("--axes", "LETTERS", _PART, "What the axes are, such as TCYX or YXT.")
    ] = None,
    dataset: Annotated[
        str | None, Flag("--dataset", "NAME", _PART, "The array in a file that holds several.")
    ] = None,
    shape: Annotated[
        str | None, Flag("--shape", "Y,X", _PART, "Rows and columns of a file without a header.")
    ] = None,
    dtype: Annotated[
        str | None, Flag("--dtype", "TYPE", _PART, "Its pixel type, such as uint16, or >u2 if big-endian.")
    ] = None,
    mosaic: Annotated[
        bool | None,
        Flag(
            "--mosaic/--no-mosaic", None, _PART, "A colour mosaic's four sites as channels; or by the header."
        ),
    ] = None,
) -> Selection:
    times = None if frames is None else _range("--frames", frames, "10:200")
    if stride is not None:
        if stride < 1 or (times and times.step is not None):
            raise ValueError(
                f"--stride is at least 1, and --frames then has no step of its own; not {stride}"
            )
        times = slice(times.start, times.stop, stride) if times else slice(None, None, stride)
    sides = [_range("--region", side, "0:256,100:356") for side in region.split(",")] if region else []
    if region is not None and (len(sides) != 2 or region.count(":") != 2):
        raise ValueError(f"--region is rows and columns, such as 0:256,100:356, not {region!r}")
    return Selection(
        channel=_number_or_name(channel),
        position=_number_or_name(position),
        z=z,
        frames=times,
        region=(sides[0], sides[1]) if sides else None,
        axes=axes,
        dataset=dataset,
        shape=None if shape is None else _sizes(shape),
        dtype=dtype,
        mosaic=mosaic,
    )


class MethodFlags(NamedTuple):
    options: Options  # checked before any file is opened
    threads: int | None  # as given
    by_channel: tuple[Options, ...] = ()  # if a flag was given several times; `options` is then the last


def make_method_flags(
    *,
    offset: Annotated[list[float] | None, Flag("--offset", "ADU", _KNOWN, "The level without light.")] = None,
    read_noise: Annotated[
        list[float] | None, Flag("--read-noise", "ADU", _KNOWN, "The standard deviation without light.")
    ] = None,
    saturation: Annotated[
        list[float] | None, Flag("--saturation", "ADU", _KNOWN, "Leave out pixels from this level up.")
    ] = None,
    mask: Annotated[
        list[str] | None, Flag("--mask", "FILE", _KNOWN, "An image that is 0 where pixels are left out.")
    ] = None,
    dark: Annotated[
        list[str] | None, Flag("--dark", "FILE", _KNOWN, "Dark frames, for the offset and read noise.")
    ] = None,
    method: MethodFlag = "auto",
    cutoff: Annotated[
        list[str] | None,
        Flag("--cutoff", "K|KY,KX", _METHOD, "Where only noise is left, as a fraction of Nyquist."),
    ] = None,
    tiles: Annotated[
        str, Flag("--tiles", "N|NY,NX", _METHOD, "Tiles along each side (paper; default 3).")
    ] = "3",
    cross: Annotated[
        bool, Flag("--cross/--no-cross", None, _METHOD, "Leave out the spectrum's axes (paper; default on).")
    ] = True,
    threads: Annotated[
        int | None, Flag("--threads", "N", _METHOD, "By default one for each core, up to 8.")
    ] = None,
    tolerance: Annotated[
        float, Flag("--tolerance", "SHARE", _METHOD, "The largest error of a reliable gain (default 0.05).")
    ] = TOLERANCE,
) -> MethodFlags:
    bands = [_one_or_two("--cutoff", each, float) for each in cutoff or ()]
    counts = _one_or_two("--tiles", tiles, int)
    given: list[list[Any]] = [each or [None] for each in (bands, offset, read_noise, saturation, mask, dark)]
    channels = max(map(len, given))
    if any(len(values) not in (1, channels) for values in given):
        raise ValueError("give each option once, or once for each channel; here they differ in number")
    by_channel = tuple(
        check_options(method, band, counts, cross, level, noise, top, usable, darks, threads, tolerance)
        for band, level, noise, top, usable, darks in zip(
            *(values * (channels // len(values)) for values in given), strict=True
        )
    )
    return MethodFlags(by_channel[-1], threads, by_channel if channels > 1 else ())


MultiplicationGroup = Annotated[Multiplication, FlagGroup(make_multiplication)]
PartGroup = Annotated[Selection, FlagGroup(make_selection)]
MethodGroup = Annotated[MethodFlags, FlagGroup(make_method_flags)]


def check_pool(given: MethodFlags, calibration: object = None) -> None:
    if given.options.method != "auto":
        raise ValueError("--pool applies only to the default method")
    if calibration:
        raise ValueError("give only one of --pool and --calibration")


def pair(option: str, text: str) -> tuple[float, float]:
    if not isinstance(found := _one_or_two(option, text, float), tuple):
        raise ValueError(f"{option} is two numbers with a comma between them, not {text!r}")
    return found


def _one_or_two(option: str, text: str, kind: Callable[[str], Number]) -> Number | tuple[Number, Number]:
    """A number, or a pair written as ``y,x``."""
    try:
        first, *rest = map(kind, text.split(",", 1))
    except ValueError:
        noun = "whole number" if kind is int else "number"
        raise ValueError(f"{option} is a {noun}, or two with a comma between them, not {text!r}") from None
    return (first, rest[0]) if rest else first


def _range(option: str, text: str, example: str) -> slice:
    try:
        ends = [int(part) if part.strip() else None for part in text.split(":", 2)]
        return slice(*ends) if len(ends) > 1 else slice(int(text), int(text) + 1 or None)
    except ValueError:
        raise ValueError(f"{option} takes whole numbers, such as {example}, not {text!r}") from None


def _sizes(text: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, re.split("[,x×]", text)))
    except ValueError:
        raise ValueError(
            f"--shape takes whole numbers, such as 512,640 for rows and columns, not {text!r}"
        ) from None


def _number_or_name(text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text
