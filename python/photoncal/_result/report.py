"""A result in words. Results say what to show; this lays it out for terminals, notebooks and napari."""

import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

from photoncal._base import Finding
from photoncal._base.text import LINE_WIDTH, escape_html, printable, width

GREEN, RED = "#2e9e5b", "#e5533d"

Rows = Sequence[tuple[str, ...]]  # each a label, then its values


class Report(NamedTuple):
    rows: Rows = ()
    reliable: bool = False
    findings: Sequence[Finding] = ()
    details: Rows = ()  # a second table, below the findings
    failure: str = ""  # why there is no result; it is shown in place of all the rest
    title: str = ""


def verdict(reliable: bool) -> str:
    return "reliable" if reliable else "NOT RELIABLE"


def verdict_as_html(reliable: bool) -> str:
    return f'<b style="color:{GREEN if reliable else RED}">{verdict(reliable)}</b>'


def as_text(
    report: Report, heading: Callable[[str], str] = str, judge: Callable[[bool], str] = verdict
) -> str:
    """A terminal passes its own `heading` and `judge`, to colour the title and the verdict."""
    rows = [*report.rows, ("Verdict", judge(report.reliable))]
    lines = aligned(rows)
    for finding in report.findings:
        text = printable(f"{'!' if finding.serious else '-'} {finding.code}: {finding.message}")
        lines.append(textwrap.fill(text, LINE_WIDTH, subsequent_indent="  "))
    if report.details:
        lines += ["", *aligned([*rows, *report.details])[len(rows) :]]
    text = printable(f"No result: {report.failure}") if report.failure else "\n".join(lines)
    return f"{heading(printable(report.title))}\n{textwrap.indent(text, '  ')}" if report.title else text


def aligned(rows: Rows) -> list[str]:
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell + " " * (room - width(cell)) for cell, room in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]


def as_html(report: Report) -> str:
    """HTML that both Jupyter and Qt render, on light and dark backgrounds."""
    title = f"<h4>{escape_html(report.title)}</h4>" if report.title else ""
    if report.failure:
        return f"<div>{title}<p>No result: {escape_html(report.failure)}</p></div>"
    findings = "".join(
        f'<p style="max-width:50em"><b{f" style=color:{RED}" if finding.serious else ""}>'
        f"{escape_html(finding.code)}</b>: {escape_html(finding.message)}</p>"
        for finding in report.findings
    )
    table = _html_table(report.rows, ("Verdict", verdict_as_html(report.reliable)))
    return f"<div>{title}{table}{findings}{_html_table(report.details)}</div>"


def _html_table(rows: Rows, *marked_up: tuple[str, str]) -> str:
    cells = "".join(
        f'<tr><th align="left" style="text-align:left;padding-right:1em">{label}</th>'
        f'<td style="text-align:left">{value}</td></tr>'
        for label, value in [*((label, escape_html(value)) for label, value in rows), *marked_up]
    )
    return cells and f"<table>{cells}</table>"
