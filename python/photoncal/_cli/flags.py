"""The flags that several commands share, and the reading of their text."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import typer

from photoncal._base.options import TOLERANCE, Options, check_options
from photoncal._io import Selection

Number = TypeVar("Number", int, float)


def flag(name: str, metavar: str | None, panel: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_KNOWN, _METHOD, _PART, OUTPUT = (
    "What you know (once, or once for each channel)",
    "Method",
    "Part of the file (counting from 0)",
    "Output",
)
MethodFlag = Annotated[
    Literal["auto", "paper"], flag("--method", None, _METHOD, "auto (the default), or the published method.")
]
PlotFlag = Annotated[Path | None, flag("--plot", "FILE", OUTPUT, "Draw the evidence: .png, .pdf or .svg.")]


class FlagGroup(NamedTuple):
    """Annotates a command's parameter. The parameters of `make`, or `only` some, are the flags behind it."""

    make: Callable[..., Any]
    only: tuple[str, ...] = ()


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer is to see it, with each group spelled out as its flags."""
    parameters, groups = [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation.__metadata__[0], FlagGroup):
            flags = inspect.signature(group.make).parameters
            groups[name] = group.make, group.only or tuple(flags)
            parameters += [flags[each] for each in group.only or flags]
        else:
            parameters.append(parameter)

    def run(**values: Any) -> None:
        for name, (make, flags) in groups.items():
            with usage():
                values[name] = make(**{each: values.pop(each) for each in flags})
        command(**values)

    run.__doc__, run.__annotations__ = command.__doc__, {p.name: p.annotation for p in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


@contextmanager
def usage() -> Iterator[None]:
    """A ValueError in the block is wrong usage, with exit status 2."""
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def make_selection(
    *,
    channel: Annotated[
        str | None, flag("--channel", "N|NAME", _PART, "One channel; by default each in turn.")
    ] = None,
    position: Annotated[
        str | None, flag("--position", "N|NAME", _PART, "One stage position or scene.")
    ] = None,
    z: Annotated[int | None, flag("--z", "N", _PART, "One plane.")] = None,
    frames: Annotated[
        str | None, flag("--frames", "START:STOP", _PART, "Time points from START up to, but without, STOP.")
    ] = None,
    stride: Annotated[int | None, flag("--stride", "N", _PART, "Every Nth time point.")] = None,
    region: Annotated[str | None, flag("--region", "Y0:Y1,X0:X1", _PART, "Rows and columns.")] = None,
    axes: Annotated[
        str | None, flag("--axes", "LETTERS", _PART, "What the axes are, such as TCYX or YXT.")
    ] = None,
    dataset: Annotated[
        str | None, flag("--dataset", "NAME", _PART, "The array in a file that holds several.")
    ] = None,
    shape: Annotated[
        str | None, flag("--shape", "Y,X", _PART, "Rows and columns of a file without a header.")
    ] = None,
    dtype: Annotated[
        str | None, flag("--dtype", "TYPE", _PART, "Its pixel type, such as uint16, or >u2 if big-endian.")
    ] = None,
    mosaic: Annotated[
        bool | None,
        flag(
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
    offset: Annotated[list[float] | None, flag("--offset", "ADU", _KNOWN, "The level without light.")] = None,
    read_noise: Annotated[
        list[float] | None, flag("--read-noise", "ADU", _KNOWN, "The standard deviation without light.")
    ] = None,
    saturation: Annotated[
        list[float] | None, flag("--saturation", "ADU", _KNOWN, "Leave out pixels from this level up.")
    ] = None,
    mask: Annotated[
        list[str] | None, flag("--mask", "FILE", _KNOWN, "An image that is 0 where pixels are left out.")
    ] = None,
    dark: Annotated[
        list[str] | None, flag("--dark", "FILE", _KNOWN, "Dark frames, for the offset and read noise.")
    ] = None,
    method: MethodFlag = "auto",
    cutoff: Annotated[
        list[str] | None,
        flag("--cutoff", "K|KY,KX", _METHOD, "Where only noise is left, as a fraction of Nyquist."),
    ] = None,
    tiles: Annotated[
        str, flag("--tiles", "N|NY,NX", _METHOD, "Tiles along each side (paper; default 3).")
    ] = "3",
    cross: Annotated[
        bool, flag("--cross/--no-cross", None, _METHOD, "Leave out the spectrum's axes (paper; default on).")
    ] = True,
    threads: Annotated[
        int | None, flag("--threads", "N", _METHOD, "By default one for each core, up to 8.")
    ] = None,
    tolerance: Annotated[
        float, flag("--tolerance", "SHARE", _METHOD, "The largest error of a reliable gain (default 0.05).")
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


PartGroup = Annotated[Selection, FlagGroup(make_selection)]
MethodGroup = Annotated[MethodFlags, FlagGroup(make_method_flags)]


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
