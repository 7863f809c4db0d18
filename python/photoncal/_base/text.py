"""Numbers and users' names as text."""

import html
import math
import unicodedata

LINE_WIDTH = 100
PLAIN_SPELLINGS = {"±": "+/-", "×": "x", "²": "^2", "√": "sqrt ", "µ": "u", "…": "..."}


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


def as_cell(text: str) -> str:
    """On one line, and with an apostrophe in front if a spreadsheet would take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def width(text: str) -> int:
    """In a terminal, where East Asian characters take two places and accents none."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def spell_out(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which gives ASCII for what a console or pipe cannot take."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(PLAIN_SPELLINGS.get(c) or c.encode("unicode_escape").decode() for c in lacking), error.end


def escape_html(text: str) -> str:
    """Text that stays text in a notebook or a Qt panel."""
    # Jupyter typesets what lies between two dollar signs of one text node.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _exponent(value: float, *, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
