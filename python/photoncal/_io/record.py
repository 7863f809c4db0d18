"""The record that `convert` stores with the pixels, and by which its output is known again."""

import contextlib
import json
from enum import Enum

RECORD_FORMAT = "photoncal conversion"
RECORD_VERSION = 1


class Unit(Enum):
    """Of the pixels that are written, as the record names it."""

    EFFECTIVE = "effective photons"
    DETECTED = "detected photons"
    ANSCOMBE = "Anscombe units"


def recorded_unit(record: object) -> str:
    """From a record or its JSON. Empty for anything else."""
    if isinstance(record, str) and RECORD_FORMAT in record:
        with contextlib.suppress(ValueError, RecursionError):
            record = json.loads(record)
    ours = isinstance(record, dict) and record.get("format") == RECORD_FORMAT
    return str(record.get("unit", "photons")) if ours and isinstance(record, dict) else ""
