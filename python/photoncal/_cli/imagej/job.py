"""Turns the macro's request into a command, and what that gives into lines for the macro to act on."""

import csv
import importlib.util
import math
import re
import shlex
import textwrap
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from photoncal._base.atomic import Inputs, drafting
from photoncal._base.system import check_name
from photoncal._cli.console import FAILED, UNRELIABLE
from photoncal._cli.targets import claim
from photoncal._io.record import recorded_unit

Line = tuple[str, ...]

# ImageJ's dialogs and its Log do not wrap lines.
WIDTH = 90
# Ends the name of one channel's saved calibration.
CHANNEL_TAG = re.compile(r"-C\d+$")
# The dialogs' fields that are a flag's value, by their names in a macro.
FIELDS = ("offset", "em_gain", "background", "radius")
# What the dialogs call the flags that the advice names.
NAMES = {
    "--offset": '"Offset"',
    "--em-gain": '"EM gain"',
    "--radius": '"Radius"',
    "--regions": '"Regions"',
    "--background": '"Background"',
    "--calibration": '"Calibration"',
    "--channel": '"Channel"',
    "--detected": '"Detected photons"',
    "--force": '"Accept an unreliable result"',
}
# The CSV's columns that depend on the gain.
COUNTS = ("photons", "shot_error", "calibration_error", "background")
COLUMNS: Line = ("Region", *map(str.capitalize, COUNTS), "Reliable", "Channel", "Slice", "Frame", "Pixels")
COLUMNS += ("Excess_noise", "Image", "Findings")
# Findings that leave a count reliable, but would be overlooked in the Log.
NOTEWORTHY = ("below_background", "multiplication")
# How Z Project begins its titles. The pixels need not show what was done.
PROJECTIONS = {
    "AVG_": "an average. Its photons are then those of all the averaged planes together.",
    **dict.fromkeys(
        ("MAX_", "MIN_", "MED_", "STD_"),
        "a projection whose noise is no longer the detector's. Its gain and photons are then wrong. "
        'Use the raw stack, or project it with "Sum Slices".',
    ),
}


class Job:
    def __init__(
        self,
        folder: Path,
        request: dict[str, str],
        run: Callable[[list[str]], tuple[int, str, str]],
        beat: Callable[[], None],
    ) -> None:
        self._folder, self._request, self._run, self._beat = folder, request, run, beat
        self._name = _file_name(request["title"])
        self._shape = tuple(int(request[axis]) for axis in ("frames", "slices", "channels"))
        self._channels = [str(n + 1) for n in range(self._shape[2])]
        if chosen := request.get("channel", "").removeprefix("all"):
            if chosen not in self._channels:
                raise ValueError(f"There is no channel {chosen}; they count from 1 to {self._shape[2]}.")
            self._channels = [chosen]

    def reply(self) -> Iterator[Line]:
        command = self._request["command"]
        # Ours come last, so that the user's cannot redirect an output.
        arguments = [command, self._name, *split_options(self._request["more"]), *self._options()]
        self._join_planes()
        steps = {"calibrate": self._calibrate, "measure": self._measure, "convert": self._convert}
        yield from steps[command](arguments)
        if kind := PROJECTIONS.get(self._request["title"][:4]):
            yield "warning", _plain(f"By its title this image is {kind}")

    def _options(self) -> list[str]:
        request, options = self._request, []
        for field in FIELDS:
            if field == "em_gain" and request.get("detected") == "0":
                continue  # effective photons do not depend on it
            text = request.get(field, "").strip()
            values = text.split() if field == "offset" else [text] * bool(text)
            if field == "offset" and len(values) == self._shape[2]:
                values = [values[int(channel) - 1] for channel in self._channels]
            options += [f"--{field.replace('_', '-')}={value}" for value in values]
        if name := request.get("calibration"):
            for channel in self._channels:
                path = self._of_channel(name, channel)
                shared = not (path.exists() or CHANNEL_TAG.search(Path(name).stem))
                options.append(f"--calibration={_absolute(name) if shared else path}")
        if request["command"] != "measure" and request["bounds"]:
            options.append(f"--region={request['bounds']}")
            options.append("--mask=../selection.tif")
        return options

    def _of_channel(self, name: str, channel: str) -> Path:
        """camera.json, or any channel's camera-C1.json, stands for the files of all channels."""
        path = _absolute(name)
        if self._shape[2] == 1:
            return path
        return path.with_stem(CHANNEL_TAG.sub("", path.stem) + f"-C{channel}")

    def _join_planes(self) -> None:
        def planes() -> Iterator[NDArray[Any]]:
            for number in range(math.prod(self._shape)):
                path = self._folder / f"plane-{number + 1}.tif"
                if str(number % self._shape[2] + 1) in self._channels:
                    plane = tifffile.imread(path)
                    # ImageJ hands signed 16-bit pixels over as floats.
                    yield plane.astype(np.int16) if self._request["signed"] == "1" else plane
                path.unlink()
                self._beat()

        first = tifffile.imread(self._folder / "plane-1.tif")
        names: dict[str, Any] = {"Channel": {"Name": self._channels}}  # ImageJ counts them from 1
        (self._folder / "image").mkdir()
        tifffile.imwrite(
            self._folder / "image" / self._name,
            planes(),
            shape=(*self._shape[:2], len(self._channels), *first.shape),
            dtype=np.int16 if self._request["signed"] == "1" else first.dtype,
            photometric="minisblack",
            bigtiff=True,
            ome=True,
            metadata={"axes": "TZCYX"} | (names if self._shape[2] > 1 else {}),
        )

    def _calibrate(self, arguments: list[str]) -> Iterator[Line]:
        if (name := self._request["save"]) and not name.lower().endswith(".json"):
            raise ValueError(f"The name of a saved calibration must end in .json, unlike {name}.")
        status, report, errors = yield from self._report([*arguments, "--save=../saved.json"], picture=True)
        yield from self._pictures("Gain")
        for channel in self._channels if name else ():
            if saved := self._output("saved", channel, ".json"):
                with drafting(target := claim(self._of_channel(name, channel), Inputs())) as draft:
                    draft.write_bytes(saved.read_bytes())
                yield "log", f"Saved {target}"
        if status:
            yield "warning" if report else "refusal", _why("There is no reliable gain", report, errors)

    def _measure(self, arguments: list[str]) -> Iterator[Line]:
        regions = self._request["regions"]
        arguments += [f"--regions={_absolute(regions)}", "--csv=../rows.csv"]
        status, report, errors = yield from self._report(arguments, picture=self._request["picture"] == "1")
        accepted = self._request["accept"] == "1"
        if not any(accepted or row["reliable"] == "True" for row in self._rows()):
            yield "refusal", _why("Nothing was counted", report, errors)
            return
        yield "columns", *COLUMNS
        all_reliable = not status
        for row in self._rows():
            reliable = row["reliable"] == "True"
            all_reliable &= reliable
            # The CSV guards names such as "+ drug" against spreadsheets, with an apostrophe.
            region = self._request.get("region_name") or re.sub(r"^'(?=\s*[=+@-])", "", row["region"])
            channel = row["channel"] if len(self._channels) > 1 else self._channels[0]
            place = channel, str(max(int(row["z"]) + 1, 0)), str(int(row["time"]) + 1)
            counts = [(row[key] if reliable or accepted else "") or "NaN" for key in COUNTS]
            about = row["excess_noise"] or "NaN", self._request["title"], row["findings"] or "none"
            yield "row", region, *counts, str(int(reliable)), *place, row["pixels"], *about
        yield from self._pictures("Regions")
        if not all_reliable:
            left = "are marked as such" if accepted else "are left out"
            yield "warning", _why(f"Some counts are not reliable, and {left}", report, errors)
        elif _findings(report):
            yield "warning", _why("Check these counts", report, errors)

    def _rows(self) -> Iterator[dict[str, str]]:
        if (path := self._folder / "rows.csv").exists():
            with path.open(encoding="utf-8-sig", newline="") as file:
                yield from csv.DictReader(file)

    def _convert(self, arguments: list[str]) -> Iterator[Line]:
        arguments += ["../photons.ome.tif", *["--force"] * (self._request["accept"] == "1")]
        arguments += ["--detected"] * (self._request["detected"] == "1")
        status, report, errors = yield from self._report(arguments, picture=False)
        if not (written := self._folder / "photons.ome.tif").exists():
            yield "refusal", _why("No copy was made", report, errors)
            return
        (self._folder / "image" / self._name).unlink()
        copy = self._folder / "copy.tif"
        unit = self._rewrite(written, copy)
        title = f"{Path(self._request['title']).stem} in {unit}" + " (NOT RELIABLE)" * bool(status)
        yield "copy", str(copy), title, _plain(report)

    def _rewrite(self, source: Path, target: Path) -> str:
        """As ImageJ's own kind of TIFF, which opens without Bio-Formats. Returns the unit."""
        with tifffile.TiffFile(source) as file:
            sizes = dict(zip(file.series[0].axes, file.series[0].shape, strict=True))
            assert file.ome_metadata is not None
            unit = recorded_unit(tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Description"])

            def planes() -> Iterator[NDArray[Any]]:
                for page in file.pages:
                    yield page.asarray()
                    self._beat()

            shape = tuple(sizes.get(axis, 1) for axis in "TZCYX")
            metadata = {"axes": "TZCYX", "mode": "grayscale"}
            tifffile.imwrite(target, planes(), shape=shape, dtype="f4", imagej=True, metadata=metadata)
        source.unlink()
        return unit

    def _report(self, arguments: list[str], *, picture: bool) -> Generator[Line, None, tuple[int, str, str]]:
        """Runs the command, and logs its words. Returns its status, report and errors."""
        if picture and importlib.util.find_spec("matplotlib") is None:
            yield (
                "log",
                'For a picture, run this in the photoncal source folder: pip install ".[plot]"',
            )
        elif picture:
            arguments = [*arguments, "--plot=../picture.png"]
        status, report, messages = self._run(arguments)
        # The table of counts is left to the Results, which withhold those that are not reliable.
        report = re.sub(r"(?m)^  Region  .*\n(.+\n)*\n?", "", report).strip()
        notes = re.sub(r"(?m)^(Saved \.\.|Wrote \.\.|Usage: |Try '|.*, \S+ left$).*\n", "", messages).strip()
        if status not in (0, FAILED, UNRELIABLE) and not notes:
            notes = f"Error: photoncal ended with the status {status}, perhaps for lack of memory."
        if self._request["command"] != "measure" and self._request["bounds"]:
            yield "log", "In the selection:"
        yield "log", _plain(f"{report}\n{notes}") + "\n"
        return status, report, notes

    def _pictures(self, subject: str) -> Iterator[Line]:
        for channel in self._channels:
            if path := self._output("picture", channel, ".png"):
                title = self._request["title"] + f", channel {channel}" * (self._shape[2] > 1)
                yield "picture", str(path), f"{subject} of {title}"

    def _output(self, stem: str, channel: str, suffix: str) -> Path | None:
        """The commands add the file's and the channel's names, if there are several."""
        pattern = f"{stem}-*-{channel}{suffix}" if len(self._channels) > 1 else stem + suffix
        return next(self._folder.glob(pattern), None)


def split_options(text: str) -> list[str]:
    """At spaces outside quotes. A backslash is part of a Windows path, and no escape."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        return list(words)
    except ValueError:
        raise ValueError(f'"More options" lacks a closing quotation mark: {text}') from None


def _absolute(name: str) -> Path:
    return Path(name).expanduser().absolute()


def _file_name(title: str) -> str:
    """Reports and pictures show it, so it is as near to the title as any file system allows."""
    name = re.sub(r"[^\w .()+-]", "_", re.sub(r"(?i)(\.ome)?\.\w{1,5}$", "", title))[:50].strip(" .-")
    try:
        check_name(Path(name))
    except OSError:
        name = ""
    return f"{name or 'image'}.tif"


def _plain(text: str) -> str:
    """For a proportional font, and with the dialogs' words for the flags."""
    text = re.sub(r"\n {4,}", " ", text.strip())
    text = re.sub(r"(?m)^(  \S+(?: \S+)*)  +", r"\1: ", text)
    text = text.replace("add --force", "tick --force").replace("follow the advice above", "follow the advice")
    text = re.sub(r"(?<!\S)--[a-z-]+|(?<=\()--[a-z-]+", lambda flag: NAMES.get(flag[0], flag[0]), text)
    return "\n".join(
        textwrap.fill(line, WIDTH, subsequent_indent="    ") or " " for line in text.splitlines()
    )


def _findings(report: str) -> list[str]:
    """The serious and the noteworthy ones, under their channels' titles."""
    pattern, parts = rf"(?m)^  (?:! |- (?:{'|'.join(NOTEWORTHY)}): ).*(?:\n {{4}}.*)*", []
    for block in report.split("\n\n"):
        if found := re.findall(pattern, block):
            parts += [block.splitlines()[0], *found, ""]
    return parts


def _why(headline: str, report: str, notes: str) -> str:
    parts = _findings(report)
    parts += re.findall(r"(?m)^Error: (.*)", notes) or [notes] * (not parts)
    return _plain("\n".join([f"{headline}.", "", *parts]))
