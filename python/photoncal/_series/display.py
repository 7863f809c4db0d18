"""A series in words, for terminals and notebooks."""

import textwrap
from collections.abc import Sequence

from photoncal._display import as_html, as_text, escape_html, printable, verdict, with_error
from photoncal._series.result import Course

# The JSON and `Series.stretches` have them all.
MOST_STRETCHES = 20


def details(course: Course) -> list[tuple[str, str]]:
    """Labels and values for what a series adds to its pooled calibration."""
    reliable = sum(each.rows for each in course.overview.reliable)
    drift = f"{with_error(*course.drift)} ADU from first to last frame" if course.drift else "not measured"
    table = [
        ("Frames", f"{course.overview.rows:,}, {reliable:,} with a reliable row"),
        ("Offset drift", drift),
        ("Changes", f"{len(course.changes):,}" if course.changes else "none"),
    ]
    for stretch in course.stretches[:MOST_STRETCHES] if course.changes else ():
        text = "no estimate"
        if (fit := stretch.calibration) is not None:
            offset = with_error(fit.zero_noise_offset, fit.zero_noise_offset_error)
            causes = ", ".join(finding.code for finding in fit.findings if finding.serious)
            text = f"gain {with_error(fit.gain, fit.gain_error)}, zero-noise offset {offset}, {verdict(fit)}"
            text += f" ({causes})" if causes else ""
        table.append((f"Frames {stretch.first}-{stretch.last}", text))
    if len(course.stretches) > MOST_STRETCHES:
        table.append(("", f"and {len(course.stretches) - MOST_STRETCHES:,} more stretches"))
    return table


def details_as_text(course: Course) -> str:
    table = details(course)
    width = max(len("Zero-noise offset"), *(len(label) for label, _ in table))
    return "\n".join(f"{label:{width}}  {value}" for label, value in table)


def series_as_text(courses: Sequence[Course]) -> str:
    parts = []
    for course in courses:
        text = printable(f"No result: {course.failure}")
        if course.calibration is not None:
            text = f"{as_text(course.calibration)}\n\n{details_as_text(course)}"
        titled = f"Channel {printable(course.channel)}\n{textwrap.indent(text, '  ')}"
        parts.append(titled if len(courses) > 1 else text)
    return "\n\n".join(parts)


def series_as_html(courses: Sequence[Course]) -> str:
    parts = []
    for course in courses:
        if len(courses) > 1:
            parts.append(f"<h4>Channel {escape_html(course.channel)}</h4>")
        if course.calibration is None:
            parts.append(f"<p>No result: {escape_html(course.failure)}</p>")
            continue
        cells = "".join(
            f'<tr><th style="text-align:left;padding-right:1em">{label}</th>'
            f'<td style="text-align:left">{escape_html(value)}</td></tr>'
            for label, value in details(course)
        )
        parts.append(f"{as_html(course.calibration)}<table>{cells}</table>")
    return f"<div>{''.join(parts)}</div>"
