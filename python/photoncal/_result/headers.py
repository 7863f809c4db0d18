"""A file's header within a result: as rows of its report, and as read back from a saved one."""

import textwrap
from typing import TYPE_CHECKING

from photoncal._base.header import Header, recorded
from photoncal._base.text import printable

if TYPE_CHECKING:
    from photoncal._result.storage import Fields

# What is left of a line beside the labels.
HEADER_WIDTH = 76


def header_rows(header: Header) -> list[tuple[str, str]]:
    parts = [printable(header.instrument)] if header.instrument else []
    parts += [f"{header.bit_depth} bits"] if header.bit_depth else []
    parts += [f"EM gain {header.em_gain:g}"] if header.em_gain else []
    parts += [printable(f"{name} {value}") for name, value in header.settings]
    lines = textwrap.wrap(
        ", ".join(part.replace(" ", "\0") for part in parts), HEADER_WIDTH, break_on_hyphens=False
    )
    return [("" if n else "Header", line.replace("\0", " ")) for n, line in enumerate(lines)]


def header_from(fields: "Fields") -> Header:
    """The inverse of `Header.to_dict`."""

    def text(name: str) -> str:
        return fields.text(name) if name in fields else ""

    def flag(name: str) -> bool:
        return name in fields and fields.flag(name)

    def number(name: str) -> float | None:
        return fields.number(name, least=0) if name in fields else None

    return recorded(
        processing=fields.texts("processing") if "processing" in fields else (),
        averaged=number("averaged"),
        summed=number("summed"),
        bit_depth=number("bit_depth"),
        em_gain=number("em_gain"),
        electrons_per_adu=number("electrons_per_adu"),
        settings=fields.record("settings").named_texts() if "settings" in fields else {},
        detector=text("detector"),
        unit=text("unit"),
        integrating=flag("integrating"),
        mosaic=flag("mosaic"),
        dwell_time=number("dwell_time"),
        instrument=text("instrument"),
        camera=flag("camera"),
        acquired=text("acquired"),
    )
