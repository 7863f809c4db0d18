"""Saved maps: a TIFF that ImageJ opens, with a labelled page for each map and the rest as JSON.

Version 1 has only the offset and the variance.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from photoncal._base import CalibrationError
from photoncal._base.atomic import drafting
from photoncal._base.header import NO_HEADER
from photoncal._base.options import StrPath
from photoncal._result.calibration import findings_from, restored
from photoncal._result.classical import MAPS_KEY
from photoncal._result.headers import header_from
from photoncal._result.storage import Fields

VERSION = 2


def write(path: StrPath, planes: dict[str, NDArray[Any]], record: dict[str, Any]) -> None:
    info = json.dumps(record, indent=2, allow_nan=False)
    metadata = {"axes": "CYX", "mode": "grayscale", "Labels": list(planes), "Info": info, MAPS_KEY: VERSION}
    with drafting(path) as draft:
        tifffile.imwrite(draft, np.array(list(planes.values()), np.float32), imagej=True, metadata=metadata)


def holds_maps(path: Path) -> bool:
    with path.open("rb") as file:  # the description follows the first directory
        return f"\n{MAPS_KEY}=".encode() in file.read(1024)


def read(path: StrPath, known: Sequence[str]) -> dict[str, Any]:
    """The arguments of `PixelMaps`. `known` are the names that a page may have."""
    if not holds_maps(Path(path)):
        raise CalibrationError(f"{path} holds no saved maps; make them with photoncal maps --save")
    try:
        with tifffile.TiffFile(path) as file:
            metadata = file.imagej_metadata or {}
            if (version := int(metadata[MAPS_KEY])) > VERSION:
                raise CalibrationError(
                    f"{path} has format version {version}, but only up to {VERSION} can be read; upgrade "
                    "photoncal"
                )
            labels = ["offset", "variance"] if version == 1 else np.atleast_1d(metadata["Labels"]).tolist()
            page = file.pages.first
            if len(labels) * page.nbytes > file.filehandle.size:
                raise ValueError("it is cut short")
            pages = file.asarray().astype(np.float32).reshape(len(labels), *page.shape)
        record = {} if version == 1 else json.loads(metadata["Info"])
        if not isinstance(record, dict) or not set(labels) <= set(known) or pages.ndim != 3:
            raise ValueError("its pages are not those of maps")
    except (CalibrationError, MemoryError):
        raise
    except Exception as error:  # the reader raises all sorts of things on damaged files
        raise CalibrationError(f"{path} is damaged or cut short ({str(error)[:100]})") from error
    return dict(zip(labels, pages, strict=True)) | (_members(Fields(record, path)) if record else {})


def _members(fields: Fields) -> dict[str, Any]:
    def place(name: str) -> tuple[int, int]:
        found = fields.numbers(name)
        if len(found) != 2 or not all(0 <= each < 2**31 and each.is_integer() for each in found):
            raise fields.invalid(name, "a row and a column")
        return int(found[0]), int(found[1])

    header = header_from(fields.record("header")) if "header" in fields else NO_HEADER
    return {
        "frames": {kind: int(count) for kind, count in fields.record("frames").sizes().items()},
        "findings": findings_from(fields),
        "calibration": restored(fields.record("calibration")) if "calibration" in fields else None,
        "_header": replace(
            header,
            exposure=fields.optional_number("exposure", least=0),
            corner=place("corner") if "corner" in fields else None,
        ),
        "_whole": place("whole"),
        "_start": place("start"),
    }
