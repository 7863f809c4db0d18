"""The options that several commands share, and the reading of their text."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from photoncal._io import Selection

Number = TypeVar("Number", int, float)


def _option(name: str, metavar: str | None, panel: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_KNOWN, _METHOD, _PART, _OUTPUT = "What you know", "Method", "Part of the file (counting from 0)", "Output"

Offset = Annotated[float | None, _option("--offset", "ADU", _KNOWN, "The level without light.")]
ReadNoise = Annotated[
    float | None, _option("--read-noise", "ADU", _KNOWN, "The standard deviation without light.")
]
Saturation = Annotated[
    float | None, _option("--saturation", "ADU", _KNOWN, "Leave out pixels from this level up.")
]
Mask = Annotated[
    str | None, _option("--mask", "FILE", _KNOWN, "An image that is 0 where pixels are left out.")
]
Dark = Annotated[str | None, _option("--dark", "FILE", _KNOWN, "Dark frames, for the offset and read noise.")]

Method = Annotated[
    Literal["auto", "paper"],
    _option("--method", None, _METHOD, "auto (the default), or the published method."),
]
Cutoff = Annotated[
    str | None, _option("--cutoff", "K|KY,KX", _METHOD, "Where only noise is left, as a fraction of Nyquist.")
]
Tiles = Annotated[str, _option("--tiles", "N|NY,NX", _METHOD, "Tiles along each side (paper; default 3).")]
Cross = Annotated[
    bool, _option("--cross/--no-cross", None, _METHOD, "Leave out the spectrum's axes (paper; default on).")
]
Threads = Annotated[int | None, _option("--threads", "N", _METHOD, "By default one for each core, up to 8.")]

Channel = Annotated[
    str | None, _option("--channel", "N|NAME", _PART, "One channel; by default each in turn.")
]
Position = Annotated[str | None, _option("--position", "N|NAME", _PART, "One stage position or scene.")]
Z = Annotated[int | None, _option("--z", "N", _PART, "One plane.")]
Frames = Annotated[
    str | None, _option("--frames", "START:STOP", _PART, "Time points from START up to, but without, STOP.")
]
Stride = Annotated[int | None, _option("--stride", "N", _PART, "Every Nth time point.")]
Region = Annotated[str | None, _option("--region", "Y0:Y1,X0:X1", _PART, "Rows and columns.")]
Axes = Annotated[str | None, _option("--axes", "LETTERS", _PART, "What the axes are, such as TCYX or YXT.")]
Dataset = Annotated[
    str | None, _option("--dataset", "NAME", _PART, "The array in an HDF5 file or Zarr group.")
]

Json = Annotated[bool, _option("--json", None, _OUTPUT, "Print JSON in place of the summary.")]
Save = Annotated[Path | None, _option("--save", "FILE", _OUTPUT, "Save the calibration as JSON.")]
Plot = Annotated[Path | None, _option("--plot", "FILE", _OUTPUT, "Draw the evidence: .png, .pdf or .svg.")]
Export = Annotated[
    str | None,
    _option(
        "--export", "PROGRAM", _OUTPUT, "Settings for picasso, thunderstorm, smap, decode, pyme or imagej."
    ),
]
ExportTo = Annotated[
    Path | None, _option("--export-to", "FILE", _OUTPUT, "Write them here, not to the screen.")
]
EmGain = Annotated[
    float | None, _option("--em-gain", "G", _OUTPUT, "An EMCCD's multiplication, for --export.")
]
ExcessNoise = Annotated[
    float | None,
    _option("--excess-noise", "F2", _OUTPUT, "F² for --export: by default 2 with --em-gain, else 1."),
]


@contextmanager
def usage() -> Iterator[None]:
    """A ValueError in the block is wrong usage, with exit status 2."""
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def make_selection(
    channel: str | None,
    position: str | None,
    z: int | None,
    frames: str | None,
    stride: int | None,
    region: str | None,
    axes: str | None,
    dataset: str | None,
) -> Selection:
    with usage():
        times = None if frames is None else _range("--frames", frames, "10:200")
        if stride is not None:
            if stride < 1 or (times and times.step is not None):
                raise ValueError(
                    f"--stride is at least 1, and --frames then has no step of its own; not {stride}"
                )
            times = slice(times.start, times.stop, stride) if times else slice(None, None, stride)
        sides = (
            []
            if region is None
            else [_range("--region", side, "0:256,100:356") for side in region.split(",")]
        )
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
        )


def one_or_two(option: str, text: str, kind: Callable[[str], Number]) -> Number | tuple[Number, Number]:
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


def _number_or_name(text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text
