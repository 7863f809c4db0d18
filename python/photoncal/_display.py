"""A calibration in words, for terminals, notebooks, plots and napari."""

import html
import math
import textwrap

from photoncal._calibration import Calibration

LINE_WIDTH = 100
GREEN, RED = "#2e9e5b", "#e5533d"


def as_text(calibration: Calibration) -> str:
    """The summary as plain text."""
    table = [*rows(calibration), ("Verdict", verdict(calibration))]
    width = max(len(label) for label, _ in table)
    lines = [f"{label:{width}}  {value}" for label, value in table]
    for finding in calibration.findings:
        text = printable(f"{'!' if finding.serious else '-'} {finding.code}: {finding.message}")
        lines.append(textwrap.fill(text, LINE_WIDTH, subsequent_indent="  "))
    return "\n".join(lines)


def as_html(calibration: Calibration) -> str:
    """The summary in HTML that both Jupyter and Qt render, on light and dark backgrounds."""
    table = [(label, escape_html(value)) for label, value in rows(calibration)]
    table.append(("Verdict", verdict_as_html(calibration)))
    cells = "".join(
        f'<tr><th align="left" style="text-align:left;padding-right:1em">{label}</th>'
        f'<td style="text-align:left">{value}</td></tr>'
        for label, value in table
    )
    findings = "".join(
        f'<p style="max-width:50em"><b{f" style=color:{RED}" if finding.serious else ""}>'
        f"{escape_html(finding.code)}</b>: {escape_html(finding.message)}</p>"
        for finding in calibration.findings
    )
    return f"<div><table>{cells}</table>{findings}</div>"


def rows(calibration: Calibration) -> list[tuple[str, str]]:
    """Labels and values with units; the verdict and the findings are not among them."""
    gain, error = calibration.gain, calibration.gain_error
    offset = with_error(calibration.zero_noise_offset, calibration.zero_noise_offset_error)
    table = [
        ("Gain", f"{with_error(gain, error)} ADU per photon"),
        ("1 / gain", f"{with_error(1 / gain, abs(error / gain / gain))} photons per ADU (e-/ADU)"),
        ("Zero-noise offset", f"{offset} ADU"),
    ]
    if calibration.offset is not None:
        table.append(("Offset", f"{calibration.offset:.6g} ADU"))
    if (noise := calibration.read_noise) is not None:
        electrons = f" = {rounded(noise / gain)} e-" if gain > 0 else ""
        table.append(("Read noise", f"{rounded(noise)} ADU{electrons}"))
    if details := getattr(calibration, "_details", None):
        table += details()
    table.append(("Method", _method(calibration)))
    return table


def verdict(calibration: Calibration) -> str:
    return "reliable" if calibration.reliable else "NOT RELIABLE"


def verdict_as_html(calibration: Calibration) -> str:
    return f'<b style="color:{GREEN if calibration.reliable else RED}">{verdict(calibration)}</b>'


def with_error(value: float, error: float) -> str:
    """``2.191 ± 0.012``: the error to two digits, and the value to the same decimal place."""
    if not (math.isfinite(value) and 0 < error < math.inf) or error < 1e-9 * abs(value):
        return f"{value:.6g} ± {error:.2g}"
    place = _exponent(error, digits=2) - 1
    size = _exponent(max(abs(value), error), digits=9)
    if -4 <= size < 7:
        decimals = max(-place, 0)
        return f"{round(value, -place):z.{decimals}f} ± {round(error, -place):.{decimals}f}"
    decimals = max(size - place, 0)
    return f"({value / 10.0**size:z.{decimals}f} ± {error / 10.0**size:.{decimals}f})e{size}"


def rounded(value: float) -> str:
    """Three digits, without an exponent for ordinary ADU values."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:z.3g}"


def printable(text: str) -> str:
    """Text on one line, with control characters spelled out so that they cannot act."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def escape_html(text: str) -> str:
    """Text that stays text in a notebook or a Qt panel."""
    # Jupyter typesets what lies between two dollar signs of one text node.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _exponent(value: float, *, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _method(calibration: Calibration) -> str:
    parts = [printable(calibration.method), f"{calibration.frames:,} frame{'s' * (calibration.frames != 1)}"]
    if isinstance(cutoff := calibration.cutoff, tuple):
        parts.append(f"cut-off {cutoff[0]:.3g} (y) and {cutoff[1]:.3g} (x) of Nyquist")
    elif cutoff is not None:
        parts.append(f"cut-off {cutoff:.3g} of Nyquist")
    return ", ".join(parts)
