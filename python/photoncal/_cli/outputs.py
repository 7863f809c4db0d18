"""What commands give besides their exit status: the summary, saved calibrations, pictures and exports."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from photoncal._base import require
from photoncal._base.atomic import Inputs, claim_own, drafting
from photoncal._cli.console import Outcome, print_json, print_note, print_out, print_report, print_table
from photoncal._cli.flags import PlotFlag
from photoncal._cli.parameters import OUTPUT, Flag, FlagGroup
from photoncal._cli.targets import claim, name_tags, tagged
from photoncal._result.bundle import bundle
from photoncal._result.calibration import Calibration
from photoncal._result.entries import Entry, Result
from photoncal._result.export import PROGRAMS
from photoncal._result.survey import Survey
from photoncal._result.table import CSV_START, as_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
REPORT_SUFFIXES = (".html", ".htm")
TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx")


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What was asked for. Wrong usage is refused on construction, before any work is done."""

    json: Annotated[bool, Flag("--json", None, OUTPUT, "Print JSON in place of the summary.")] = False
    save: Annotated[Path | None, Flag("--save", "FILE", OUTPUT, "Save the calibration as JSON.")] = None
    plot: PlotFlag = None
    csv: Annotated[Path | None, Flag("--csv", "FILE", OUTPUT, "Write a row for each file and channel.")] = (
        None
    )
    report: Annotated[
        Path | None, Flag("--report", "FILE", OUTPUT, "Write one HTML page with all results and pictures.")
    ] = None
    export: Annotated[
        str | None,
        Flag("--export", "PROGRAM", OUTPUT, f"Settings for one of {', '.join(PROGRAMS)}."),
    ] = None
    export_to: Annotated[
        Path | None, Flag("--export-to", "FILE", OUTPUT, "Write them here, not to the screen.")
    ] = None
    em_gain: Annotated[
        float | None, Flag("--em-gain", "G", OUTPUT, "An EMCCD's multiplication, for --export.")
    ] = None
    excess_noise: Annotated[
        float | None,
        Flag("--excess-noise", "F2", OUTPUT, "F² for --export: by default 2 with --em-gain, else 1."),
    ] = None

    def __post_init__(self) -> None:
        if self.export is not None:
            self._export(Calibration.from_values(gain=1, offset=0))
        elif (self.export_to, self.em_gain, self.excess_noise) != (None, None, None):
            raise ValueError("--export-to, --em-gain and --excess-noise apply only with --export")
        if len({path.resolve() for path in self.paths}) < len(self.paths) or not all(
            p.name for p in self.paths
        ):
            raise ValueError(
                "--save, --plot, --csv, --report and --export-to each need a file name of their own"
            )
        for option, path, suffixes in [
            ("--plot", self.plot, PLOT_SUFFIXES),
            ("--report", self.report, REPORT_SUFFIXES),
            ("--csv", self.csv, (".csv",)),
        ]:
            if path is not None and path.suffix.lower() not in suffixes:
                raise ValueError(f"{option} must end in {', '.join(suffixes)}, not {path.name!r}")
        if self.has_pictures:
            require("matplotlib", extra="plot", purpose="--plot" if self.plot else "--report")
        if self.save is not None and (suffix := self.save.suffix.lower()) in TABLE_SUFFIXES + REPORT_SUFFIXES:
            meant = "a table, use --csv" if suffix in TABLE_SUFFIXES else "a page, use --report"
            print_note(f"Warning: --save writes JSON, also to {self.save.name}. For {meant}")

    @property
    def paths(self) -> list[Path]:
        return [p for p in (self.save, self.plot, self.csv, self.report, self.export_to) if p is not None]

    @property
    def has_pictures(self) -> bool:
        return self.plot is not None or self.report is not None

    def check(self, inputs: Inputs) -> None:
        """Refuse a name for the table or the report now, and not after all the work."""
        if self.csv is not None:
            claim_own(self.csv, inputs, CSV_START, "table")
        if self.report is not None:
            from photoncal._plot.html import PAGE_START

            claim_own(self.report, inputs, PAGE_START.encode(), "report")

    def show(self, entry: Entry) -> None:
        """Print a result as soon as it is known."""
        if not self.json and isinstance(entry, Result):
            print_report(entry.report(), to_stderr=self._exports_to_screen)

    def show_table(self, outcome: Outcome) -> None:
        if not self.json and outcome.entries:
            print_table(Survey(outcome.entries), to_stderr=self._exports_to_screen)

    def finish(
        self,
        outcome: Outcome,
        inputs: Inputs,
        *,
        several: bool,
        with_failures: bool = False,
        compared: bool = False,
        pooled: Sequence[Result] = (),
    ) -> None:
        """Write the files and print the JSON. With `several` results, each gets names of its own.

        The `pooled` results go only to files.
        """
        results = outcome.results
        exports = self._write_each(results, outcome, inputs, several=several)
        for result in pooled:
            self.show(result)
        self._write_each(pooled, outcome, inputs, several=len(pooled) > 1)
        self._write_survey(outcome, inputs)
        if self.json:
            entries = outcome.entries if with_failures else results
            rows = [e.to_dict() | ({"export": exports[id(e)]} if id(e) in exports else {}) for e in entries]
            survey = Survey(entries) if compared else None
            print_json([row | survey.marks(place) if survey else row for place, row in enumerate(rows)])
        elif self._exports_to_screen and exports:
            texts = [(result.title, exports[id(result)]) for result in results if id(result) in exports]
            print_out(bundle(self.export or "", texts) if several else texts[0][1], newline=False)

    def _write_each(
        self, results: Sequence[Result], outcome: Outcome, inputs: Inputs, *, several: bool
    ) -> dict[int, str]:
        """The files that hold one result. Returns the exports, by the results' `id`."""
        exports: dict[int, str] = {}
        for result, tag in zip(results, name_tags(results) if several else [""] * len(results), strict=True):
            if self.save is not None:
                with outcome.attempt(result.title):
                    _save(result, tagged(self.save, tag), inputs)
            if self.plot is not None:
                with outcome.attempt(result.title):
                    _plot(result, tagged(self.plot, tag), inputs)
            if self.export is not None:
                with outcome.attempt(result.title):
                    exports[id(result)] = text = self._export(result.calibration)
                    if self.export_to is not None:
                        _write(claim(tagged(self.export_to, tag), inputs), text.encode())
        return exports

    @property
    def _exports_to_screen(self) -> bool:
        """An export has standard output to itself."""
        return self.export is not None and self.export_to is None

    def _export(self, calibration: Calibration) -> str:
        return calibration.export(self.export or "", em_gain=self.em_gain, excess_noise=self.excess_noise)

    def _write_survey(self, outcome: Outcome, inputs: Inputs) -> None:
        with outcome.attempt():
            self.check(inputs)  # a folder's files are known only now
            if self.csv is not None:
                _write(self.csv, as_csv(Survey(outcome.entries)))
            if self.report is not None:
                from photoncal._plot.html import as_page

                _write(self.report, as_page(Survey(outcome.entries)).encode())


OutputGroup = Annotated[Outputs, FlagGroup(Outputs)]
OutputGroupWithoutExport = Annotated[Outputs, FlagGroup(Outputs, ("json", "save", "plot", "report"))]


def _write(target: Path, content: bytes) -> None:
    with drafting(target) as draft:
        draft.write_bytes(content)
    print_note(f"Saved {target}")


def _plot(result: Result, target: Path, inputs: Inputs) -> None:
    from photoncal._plot.pictures import plot_result

    save_figure(plot_result(result), target, inputs)


def save_figure(figure: "Figure", target: Path, inputs: Inputs) -> None:
    with drafting(claim(target, inputs)) as draft:
        figure.savefig(draft, format=target.suffix.lower()[1:])
    print_note(f"Saved {target}")


def _save(result: Result, target: Path, inputs: Inputs) -> None:
    """After a change, each stretch too."""
    files = {target: result.calibration}
    for stretch in result.series.stretches if result.series and result.series.changes else ():
        if stretch.calibration is not None:
            files[tagged(target, f"frames-{stretch.first}-{stretch.last}")] = stretch.calibration
    for path, calibration in files.items():
        calibration.save(claim(path, inputs))
        print_note(f"Saved {path}")
