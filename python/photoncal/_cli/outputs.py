"""The files that commands write beside their summary: saved calibrations, plots and exports."""

import errno
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from photoncal._base import require
from photoncal._base.atomic import check_target, drafting
from photoncal._base.system import check_replaceable
from photoncal._base.text import printable
from photoncal._cli.console import Outcome, Result, print_json, print_note, print_out, print_report
from photoncal._cli.flags import OUTPUT, FlagGroup, PlotFlag, flag
from photoncal._io.formats import SUFFIXES
from photoncal._result.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
# Leaves room for the rest of a name within the 255 bytes that file systems allow.
MAX_TAG_BYTES = 120


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What was asked for. Wrong usage is refused on construction, before any work is done."""

    json: Annotated[bool, flag("--json", None, OUTPUT, "Print JSON in place of the summary.")] = False
    save: Annotated[Path | None, flag("--save", "FILE", OUTPUT, "Save the calibration as JSON.")] = None
    plot: PlotFlag = None
    export: Annotated[
        str | None,
        flag(
            "--export", "PROGRAM", OUTPUT, "Settings for picasso, thunderstorm, smap, decode, pyme or imagej."
        ),
    ] = None
    export_to: Annotated[
        Path | None, flag("--export-to", "FILE", OUTPUT, "Write them here, not to the screen.")
    ] = None
    em_gain: Annotated[
        float | None, flag("--em-gain", "G", OUTPUT, "An EMCCD's multiplication, for --export.")
    ] = None
    excess_noise: Annotated[
        float | None,
        flag("--excess-noise", "F2", OUTPUT, "F² for --export: by default 2 with --em-gain, else 1."),
    ] = None

    def __post_init__(self) -> None:
        if self.export is not None:
            self._export(Calibration(gain=1, gain_error=0, zero_noise_offset=0, zero_noise_offset_error=0))
        elif (self.export_to, self.em_gain, self.excess_noise) != (None, None, None):
            raise ValueError("--export-to, --em-gain and --excess-noise apply only with --export")
        if self.plot is not None and self.plot.suffix.lower() not in PLOT_SUFFIXES:
            raise ValueError(f"--plot must end in {', '.join(PLOT_SUFFIXES)}, not {self.plot.name!r}")
        paths = [path for path in (self.save, self.plot, self.export_to) if path is not None]
        if len({path.resolve() for path in paths}) < len(paths) or not all(path.name for path in paths):
            raise ValueError("--save, --plot and --export-to each need a file name of their own")
        if self.plot is not None:
            require("matplotlib", extra="plot", purpose="--plot")

    def show(self, result: Result) -> None:
        """Print a result as soon as it is known. An export has standard output to itself."""
        if not self.json:
            print_report(
                result.calibration._report()._replace(title=result.title),
                to_stderr=self.export is not None and self.export_to is None,
            )

    def finish(self, outcome: Outcome, inputs: Sequence[Path], *, several: bool) -> None:
        """Write the files and print the JSON. With `several` results, each gets names of its own."""
        records = [result.to_dict() for result in outcome.results]
        tags = name_tags(outcome.results) if several else [""] * len(records)
        for result, record, tag in zip(outcome.results, records, tags, strict=True):
            if self.save is not None:
                with outcome.attempt(result.title):
                    save_calibration(result.calibration, tagged(self.save, tag), inputs)
            if self.plot is not None:
                with outcome.attempt(result.title):
                    from photoncal._plot.calibration import plot_calibration

                    figure = plot_calibration(result.calibration, title=result.title)
                    save_figure(figure, tagged(self.plot, tag), inputs)
            if self.export is not None:
                with outcome.attempt(result.title):
                    record["export"] = self._export(result.calibration)
                    self._deliver(record["export"], result, tag, inputs)
        if self.json:
            print_json(records)

    def _export(self, calibration: Calibration) -> str:
        return calibration.export(self.export or "", em_gain=self.em_gain, excess_noise=self.excess_noise)

    def _deliver(self, text: str, result: Result, tag: str, inputs: Sequence[Path]) -> None:
        text = text.rstrip("\n") + "\n"
        if self.export_to is not None:
            with drafting(target := claim(tagged(self.export_to, tag), inputs)) as draft:
                draft.write_text(text, encoding="utf-8", newline="\n")
            print_note(f"Saved {target}")
        elif not self.json:
            print_out(f"==> {printable(result.title)} <==\n{text}\n" if tag else text, newline=False)


OutputGroup = Annotated[Outputs, FlagGroup(Outputs)]
OutputGroupWithoutExport = Annotated[Outputs, FlagGroup(Outputs, ("json", "save", "plot"))]


def save_figure(figure: "Figure", target: Path, inputs: Sequence[Path]) -> None:
    with drafting(claim(target, inputs)) as draft:
        figure.savefig(draft, format=target.suffix.lower()[1:])
    print_note(f"Saved {target}")


def save_calibration(calibration: Calibration, target: Path, inputs: Sequence[Path]) -> None:
    calibration.save(claim(target, inputs))
    print_note(f"Saved {target}")


def claim(target: Path, inputs: Sequence[Path]) -> Path:
    """Allow a small output to replace an earlier one, but no input and no image.

    In ``--save *.tif``, with the name forgotten, the first image would otherwise be lost.
    """
    check_target(target, inputs)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "this is a folder; give a file name", str(target))
    if target.exists() and target.suffix.lower() in SUFFIXES:
        with target.open("rb") as file:
            if b"Matplotlib" not in file.read(256):
                raise FileExistsError(errno.EEXIST, "an image has this name; choose another", str(target))
    check_replaceable(target)
    return target


def tagged(path: Path, tag: str) -> Path:
    return path.with_name(f"{path.stem}-{tag}{path.suffix}") if tag else path


def name_tags(results: Sequence[Result]) -> list[str]:
    """A part of a file name for each result, unique even where the file system ignores case."""
    tags: list[str] = []
    taken = set()
    for result in results:
        text = Path(result.file).stem.removesuffix(".ome") + (
            "" if result.only_channel else f"-{result.channel}"
        )
        tag = base = re.sub(r"[^\w-]+", "_", text).encode()[:MAX_TAG_BYTES].decode(errors="ignore") or "_"
        number = 1
        while tag.casefold() in taken:
            number += 1
            tag = f"{base}-{number}"
        taken.add(tag.casefold())
        tags.append(tag)
    return tags
