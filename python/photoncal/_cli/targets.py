"""The names of the files that commands write, and what they may replace."""

import errno
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from photoncal._base.atomic import Inputs, check_file_target
from photoncal._base.system import check_replaceable
from photoncal._io.formats import SUFFIXES
from photoncal._result.entries import Result

# Leaves room for the rest of a name within the 255 bytes that file systems allow.
MAX_TAG_BYTES = 120


def claim(target: Path, inputs: Inputs) -> Path:
    """Allow a small output to replace an earlier one, but no input and no image.

    In ``--save *.tif``, with the name forgotten, the first image would otherwise be lost.
    """
    check_file_target(target, inputs)
    if target.exists() and target.suffix.lower() in SUFFIXES:
        with target.open("rb") as file:
            if b"Matplotlib" not in file.read(256):
                raise FileExistsError(errno.EEXIST, "an image has this name; choose another", str(target))
    check_replaceable(target)
    return target


def claim_maps(target: Path, inputs: Inputs) -> Path:
    """Maps may replace earlier maps, but no other image."""
    from photoncal._result.maps_file import holds_maps

    check_file_target(target, inputs)
    return target if target.is_file() and holds_maps(target) else claim(target, inputs)


def tagged(path: Path, tag: str) -> Path:
    return path.with_name(f"{path.stem}-{tag}{path.suffix}") if tag else path


def name_tags(results: Sequence[Result]) -> list[str]:
    """A part of a file name for each result, unique even where the file system ignores case."""
    tags: list[str] = []
    taken: set[str] = set()
    numbers: Counter[str] = Counter()
    for result in results:
        text = Path(result.file).stem.removesuffix(".ome") + (
            "" if result.only_channel else f"-{result.channel}"
        )
        text = (result.label or "pool") if len(result.parts) > 1 else text
        tag = base = re.sub(r"[^\w-]+", "_", text).encode()[:MAX_TAG_BYTES].decode(errors="ignore") or "_"
        while tag.casefold() in taken:
            numbers[base.casefold()] += 1
            tag = f"{base}-{numbers[base.casefold()] + 1}"
        taken.add(tag.casefold())
        tags.append(tag)
    return tags
