"""What the names of a folder's files say about which belong to one detector."""

import math
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple


def _label(words: str) -> re.Pattern[str]:
    """One of these as the last word before a number, also in camelCase."""
    return re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{words})[-_ ]?$")


# What acquisition programs write before a number in a file's name.
CHANNEL_LABEL = _label("c|ch|chn|chan|channel|w|wave|wavelength|cam|camera|cm|det|detector|pmt")
PLACE_LABEL = _label("z|zstep|slice|plane|p|pos|position|s|site|xy|tile")
TIME_LABEL = _label("t|tp|time|timepoint|frame")
# ThorImage counts two stage positions, the plane and the time, without labels.
THORIMAGE = re.compile(r"(?:^|[/\\_])Chan[A-D](?:_\d{3,}){4}\.tif$")
# MetaXpress ends every name in one.
UNIQUE_ID = re.compile(r"[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}(?=\.\w+$)")
PREVIEW = re.compile(r"(?i)(?:^|[-_ .])(?:thumb(?:nail)?s?|previews?|downsampled_x\d+)(?:$|[-_ .])")
# A counter beside a time stamp fills at most half of their combinations; a run stopped early, nearly all.
GRID_SHARE = 0.75
# A number with more values than a microscope has detectors counts frames.
MAX_DETECTORS = 8


class Group(NamedTuple):
    """Files that may be one recording, in its order."""

    name: str  # such as img_t*_ch1.tif
    files: list[Path]
    # If a number in the names could just as well tell detectors apart: the groups that this would make.
    alternative: list["Group"]


def natural_order(file: Path) -> list[int | str]:
    """2 comes before 10."""
    return [int(part) if n % 2 else part for n, part in enumerate(_parts(os.fspath(file)))]


def is_preview(name: str) -> bool:
    return PREVIEW.search(UNIQUE_ID.sub("", name)) is not None


def named_channel(file: str) -> str:
    """Such as ``ch2`` or ``ChanA``, if the file's name has that."""
    name = UNIQUE_ID.sub("", Path(file).name)
    parts = _parts(name)
    found = [
        f"{label[0].rstrip('-_ ')}{int(number)}"
        for text, number in zip(parts[::2], parts[1::2], strict=False)
        if (label := CHANNEL_LABEL.search(text))
    ]
    return " ".join([*re.findall(r"Chan[A-D](?![A-Za-z])", name), *found])


def group_files(files: list[Path]) -> list[Group]:
    root = os.path.commonpath([file.parent for file in files])
    patterns: defaultdict[tuple[str, ...], list[_Name]] = defaultdict(list)
    for file in files:
        parts = _parts(UNIQUE_ID.sub("", os.fspath(file)[len(root) :].lstrip(os.sep).replace(os.sep, "/")))
        patterns[tuple(parts[::2])].append(_Name(parts, file))
    groups = []
    for names in patterns.values():
        running, places, doubtful = _number_roles([name.parts for name in names])
        names.sort(key=lambda name: [int(name.parts[n]) for n in places])
        for title, members in _by_fixed_parts(names, running).items():
            apart = _by_fixed_parts(members, running - doubtful) if doubtful else {}
            alternative = [Group(key, _files(some), []) for key, some in apart.items()]
            groups.append(Group(title, _files(members), alternative if len(alternative) > 1 else []))
    return groups


class _Name(NamedTuple):
    parts: list[str]
    file: Path


def _parts(name: str) -> list[str]:
    """Text and numbers in turn, text first."""
    return re.split(r"([0-9]+)", name)


def _files(names: list[_Name]) -> list[Path]:
    return [name.file for name in names]


def _by_fixed_parts(names: list[_Name], running: set[int]) -> dict[str, list[_Name]]:
    groups: defaultdict[str, list[_Name]] = defaultdict(list)
    for name in names:
        groups["".join("*" if n in running else part for n, part in enumerate(name.parts))].append(name)
    return groups


def _number_roles(names: list[list[str]]) -> tuple[set[int], list[int], set[int]]:
    """Of the numbers in names of one pattern: those that count frames, and among them the planes and
    positions, and those of which that is only a guess."""
    text = names[0]
    counts = {n: len({name[n] for name in names}) for n in range(1, len(text), 2)}
    running = {n for n, count in counts.items() if count > 1 and not CHANNEL_LABEL.search(text[n - 1])}
    if THORIMAGE.search("".join(text)):
        places, times = list(counts)[-4:-1], list(counts)[-1:]
    else:
        places = sorted(n for n in running if PLACE_LABEL.search(text[n - 1]))
        times = [n for n in running if TIME_LABEL.search(text[n - 1])]
    unlabelled = running - {*places, *times}
    # Numbers that come in most combinations are separate axes, as in 488_001 and 561_001; a clock's are not.
    clock = all(len(text[n]) == 2 for n in unlabelled) and any(
        text[n - 1] in set("-:.hm") for n in unlabelled
    )
    if unlabelled and not clock and len(names) >= GRID_SHARE * math.prod(counts.values()):
        times = times or [max(unlabelled, key=lambda n: (counts[n], n))]
        running = {*places, *times}
    # Only programs pad a number to three digits, and they do it to a counter.
    padded = {n for n in running if len(text[n]) > 2 and text[n][0] == "0"}
    return running, places, {n for n in running & unlabelled - padded if counts[n] <= MAX_DETECTORS}
