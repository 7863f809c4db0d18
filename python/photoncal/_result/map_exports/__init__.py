"""Pixel maps in the files that localisation programs read. Each program has a module here."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from photoncal._base import require
from photoncal._result.map_exports import picasso, pyme, smap, storm_analysis
from photoncal._result.map_exports.sensor import Sensor

__all__ = ["PROGRAMS", "Sensor", "export_maps", "files_for"]


class _Format(NamedTuple):
    title: str
    suffix: str
    write: Callable[[Path, Sensor], str]
    module: str | None = None  # an optional dependency
    companions: Callable[[Path], list[Path]] = lambda path: []
    needs_gain: bool = True


_FORMATS = {
    "picasso": _Format("Picasso", ".hdf5", picasso.write, module="h5py", needs_gain=False),
    "pyme": _Format("PYME", ".md", pyme.write, companions=pyme.map_files),
    "smap": _Format("SMAP", ".mat", smap.write, module="scipy.io"),
    "storm-analysis": _Format("storm-analysis", ".npy", storm_analysis.write),
}
PROGRAMS: tuple[str, ...] = tuple(_FORMATS)


def files_for(program: str, path: Path, *, has_gain: bool = True) -> list[Path]:
    """The files that `export_maps` would write, `path` first. Raises if the program or the name is wrong."""
    found = _checked(program, path)
    if found.needs_gain and not has_gain:
        raise ValueError(f"{found.title} needs each pixel's gain. Give flats with --flat.")
    return [path, *found.companions(path)]


def export_maps(program: str, path: Path, sensor: Sensor) -> str:
    """Write the maps for `program`, and return how to load them there."""
    return _checked(program, path).write(path, sensor)


def _checked(program: str, path: Path) -> _Format:
    found = _FORMATS.get(program.lower())
    if found is None:
        raise ValueError(
            f"There is no export of pixel maps for {program!r}. Choose from {', '.join(PROGRAMS)}."
        )
    if path.suffix != found.suffix:
        raise ValueError(
            f"{found.title} expects a name that ends in {found.suffix}, such as camera{found.suffix}, "
            f"not {path.name!r}."
        )
    if found.module:
        require(found.module, extra="formats", purpose=f"Exporting maps for {found.title}")
    return found
