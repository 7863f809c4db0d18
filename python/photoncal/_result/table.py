"""A survey as a table: compact for a terminal, and in full as CSV."""

import csv
import io
import itertools
import math
import os
from typing import Any

from photoncal._base.mode import Mode
from photoncal._base.text import as_cell, printable, with_error
from photoncal._result.calibration import UNMEASURED
from photoncal._result.entries import Entry, Failure, modified
from photoncal._result.rows import DIGITS
from photoncal._result.survey import Survey

CSV_VERSION = 1
NUMBERS = (
    "gain",
    "gain_error",
    "photons_per_adu",
    "zero_noise_offset",
    "zero_noise_offset_error",
    "offset",
    "read_noise",
    "summed_gain",
    "summed_gain_error",
    "excess_noise",
    "excess_noise_error",
    "frames",
)
COLUMNS = (
    "file",
    "channel",
    "reliable",
    "odd",
    *NUMBERS,
    "method",
    "modified",
    "findings",
    "reason",
    "version",
    "tolerance",
    "detector",
    "settings",
    "acquired",
    "drift",
)
# By its byte-order mark, Excel knows it for UTF-8.
HEADING = ("\ufeff" + ",".join(COLUMNS)).encode()
# What the tables of all releases begin with.
CSV_START = b"".join(HEADING.partition(b"version")[:2])


def compact(survey: Survey) -> list[tuple[str, ...]]:
    """The heading, then a row for each entry. Channels and modes have a column only if they say anything."""
    folder = _shared_folder([entry.file for entry in survey.entries])
    files = f"File in {printable(folder)}" if folder else "File"
    rows = [(files, "Channel", "Mode", "Gain (ADU/photon)", "Zero-noise offset", "Verdict")]
    modes = legend(survey)
    for place, entry in enumerate(survey.entries):
        gain = offset = ""
        if not isinstance(entry, Failure):
            fit = entry.calibration
            gain = with_error(fit.gain, fit.gain_error) if fit._is_measured else UNMEASURED
            offset = with_error(fit.zero_noise_offset, fit.zero_noise_offset_error) * fit._is_measured
        rows.append(
            (
                printable(entry.file.removeprefix(folder)),
                printable(entry.channel),
                modes.get(_described(entry), ""),
                gain,
                offset,
                printable(survey.remark(place)),
            )
        )
    shown = [True, survey.names_channels, bool(modes), True, True, True]
    return [tuple(itertools.compress(row, shown)) for row in rows]


def legend(survey: Survey) -> dict[str, str]:
    """Each detector and mode that a header records, with the number that stands for it in the table."""
    found = dict.fromkeys(filter(None, map(_described, survey.entries)))
    return {words: str(number) for number, words in enumerate(found, 1)}


def _described(entry: Entry) -> str:
    if isinstance(entry, Failure):
        return ""
    return printable(Mode.of(entry.calibration._header, "").described())


def as_csv(survey: Survey) -> bytes:
    writer = csv.DictWriter(text := io.StringIO(), COLUMNS, lineterminator="\n")
    writer.writerows(_row(survey, place) for place in range(len(survey.entries)))
    return HEADING + b"\n" + text.getvalue().encode()


def _shared_folder(files: list[str]) -> str:
    """As it was typed, with its last separator."""
    first = files[0] if files else ""
    folders = (first[: end + 1] for end in reversed(range(len(first))) if first[end] in ("/", os.sep))
    return next((folder for folder in folders if all(file.startswith(folder) for file in files)), "")


def _row(survey: Survey, place: int) -> dict[str, Any]:
    entry = survey.entries[place]
    row = {
        "file": as_cell(entry.file),
        "channel": as_cell(entry.channel),
        "odd": place in survey.odd,
        "modified": modified(entry.file),
        "version": CSV_VERSION,
    }
    if isinstance(entry, Failure):
        return row | {"reliable": False, "reason": as_cell(entry.reason)}
    fit = entry.calibration
    numbers = {
        name: value for name in NUMBERS if (value := getattr(fit, name)) is not None and math.isfinite(value)
    }
    return row | {
        **{name: f"{value:.{DIGITS}g}" for name, value in numbers.items()},
        "reliable": fit.reliable,
        "method": fit.method,
        "detector": as_cell(fit._header.instrument),
        "settings": as_cell(Mode.of(fit._header, "").words()),
        "acquired": fit._header.acquired.replace("T", " "),
        "drift": " ".join(survey.group_of[place].drifts()),
        "tolerance": fit.tolerance,
        "findings": " ".join(dict.fromkeys(finding.code for finding in fit.findings)),
        "reason": as_cell(" ".join(finding.message for finding in fit.findings if finding.serious)),
    }
