"""Users' text in pictures, in whichever installed fonts can draw it."""

import contextlib
import functools

from matplotlib import font_manager, rcParams

from photoncal._base.text import printable

# Matplotlib's own stand-in, which draws a box for every character.
LAST_RESORT = "Last Resort"


def plain(text: str) -> str:
    """With what no font can draw spelled out. Draw it in its `families`, with ``parse_math=False``."""
    return "".join(
        c.encode("unicode_escape").decode() if _family_for(c) is None else c for c in printable(text)
    )


def families(text: str) -> list[str]:
    """The usual ones, then any others that this text needs."""
    return [*rcParams["font.family"], *dict.fromkeys(filter(None, map(_family_for, text)))]


def _family_for(character: str) -> str | None:
    """Empty if the usual font has it."""
    if character.isascii() or ord(character) in _glyphs(font_manager.findfont(font_manager.FontProperties())):
        return ""
    return _search(ord(character))


@functools.cache
def _search(code: int) -> str | None:
    upright = {
        font.name for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400)
    }
    for name in sorted(upright, key=lambda name: ("Sans" not in name, name)):
        if not name.startswith(LAST_RESORT) and code in _glyphs_of_family(name):
            return name
    return None


@functools.cache
def _glyphs_of_family(name: str) -> frozenset[int]:
    with contextlib.suppress(OSError, RuntimeError, ValueError):  # a font that was removed or is damaged
        return _glyphs(
            font_manager.findfont(font_manager.FontProperties(family=[name]), fallback_to_default=False)
        )
    return frozenset()


@functools.cache
def _glyphs(font: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font).get_charmap())
