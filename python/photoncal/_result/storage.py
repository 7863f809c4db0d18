"""The saved calibration: one JSON object with a format version."""

import json
import math
from pathlib import Path
from typing import Any, TypeGuard

from photoncal._base import CalibrationError
from photoncal._base.atomic import drafting
from photoncal._base.options import StrPath

FORMAT = "photoncal calibration"
VERSION = 1
# A real file has about a kilobyte.
MAX_BYTES = 2**20


def write(path: StrPath, fields: dict[str, Any]) -> None:
    """Write the file whole or not at all, so that a full disk cannot destroy an earlier one."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **fields}, indent=2, allow_nan=False)
    with drafting(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def is_calibration(path: Path) -> bool:
    """Whether it means to be one, sound or not."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return FORMAT.encode() in file.read(MAX_BYTES).replace(b"\0", b"")  # which also reads UTF-16


def read(path: StrPath) -> "Fields":
    with Path(path).open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise CalibrationError(f"{path} is not a saved calibration: it is larger than {MAX_BYTES:,} bytes")
    if not content.strip():
        raise CalibrationError(f"{path} is not a saved calibration: it is empty")
    try:
        # Given bytes, the decoder recognises UTF-8, UTF-16 and byte-order marks by itself.
        values = json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError:
        raise CalibrationError(
            f"{path} is not a saved calibration: it is not UTF-8 text. If it was edited, save it as UTF-8"
        ) from None
    except (ValueError, RecursionError) as error:
        raise CalibrationError(f"{path} is not a saved calibration: it is not valid JSON ({error})") from None
    if not isinstance(values, dict) or values.get("format") != FORMAT:
        raise CalibrationError(f"{path} is not a saved calibration; make one with --save or Calibration.save")
    fields = Fields(values, path)
    if (version := fields.count("version")) > VERSION:
        raise CalibrationError(
            f"{path} has format version {version}, but only up to {VERSION} can be read; upgrade photoncal"
        )
    return fields


class Fields:
    """Reads a JSON object's values by their expected type. Errors name the file and the field."""

    def __init__(self, values: dict[str, Any], path: StrPath) -> None:
        self._values = values
        self._path = path

    def __contains__(self, name: str) -> bool:
        return self._values.get(name) is not None

    def number(self, name: str, *, least: float = -math.inf) -> float:
        value = self._values.get(name)
        if not _is_number(value) or value < least:
            raise self.invalid(
                name, "a finite number" + (f" of at least {least:g}" if least > -math.inf else "")
            )
        return float(value)

    def optional_number(self, name: str, *, least: float = -math.inf) -> float | None:
        if name in self._values and self._values[name] is None:
            return None
        return self.number(name, least=least)

    def numbers(self, name: str) -> tuple[float, ...]:
        """A list of numbers, or a lone one."""
        value = self._values.get(name)
        values: list[Any] = value if isinstance(value, list) else [value]
        if not all(map(_is_number, values)):
            raise self.invalid(name, "finite numbers")
        return tuple(map(float, values))

    def sizes(self) -> dict[str, float]:
        """All the values, which are numbers of at least zero."""
        return {name: self.number(name, least=0) for name in self._values}

    def count(self, name: str) -> int:
        if not self.number(name, least=0).is_integer():
            raise self.invalid(name, "a whole number")
        return int(self._values[name])

    def text(self, name: str) -> str:
        if not isinstance(value := self._values.get(name), str):
            raise self.invalid(name, "text")
        return value

    def texts(self, name: str) -> list[str]:
        values = self._values.get(name)
        if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
            raise self.invalid(name, "a list of texts")
        return values

    def named_texts(self) -> dict[str, str]:
        """All the values."""
        return {name: self.text(name) for name in self._values}

    def flag(self, name: str) -> bool:
        if not isinstance(value := self._values.get(name), bool):
            raise self.invalid(name, "true or false")
        return value

    def record(self, name: str) -> "Fields":
        if not isinstance(value := self._values.get(name), dict):
            raise self.invalid(name, "an object")
        return Fields(value, self._path)

    def records(self, name: str) -> list["Fields"]:
        values = self._values.get(name)
        if not isinstance(values, list) or not all(isinstance(value, dict) for value in values):
            raise self.invalid(name, "a list of objects")
        return [Fields(value, self._path) for value in values]

    def invalid(self, name: str, expected: str) -> CalibrationError:
        seen = f"is {self._values[name]!r:.60}" if name in self._values else "is missing"
        return CalibrationError(f'{self._path} is damaged: "{name}" should be {expected}, but {seen}')


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float) and abs(value) < 1e308


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        raise ValueError("a field appears twice")
    return values
