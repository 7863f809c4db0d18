"""``photoncal install-imagej``."""

import re
import sys
import zipfile
from pathlib import Path
from typing import Annotated

from photoncal._base.atomic import Inputs, check_file_target, drafting
from photoncal._cli.console import print_out
from photoncal._cli.imagej import MACRO, macro_version
from photoncal._cli.parameters import Argument

# ImageJ looks only into archives with an underscore in their name.
JAR = "photoncal_.jar"
SIGNATURE = b"Written by photoncal install-imagej"
# Recorded macros hold these labels, so they must not change.
MENU = {"calibrate": "Calibrate Gain...", "measure": "Count Photons...", "convert": "Copy in Photons..."}


def command(
    folder: Annotated[Path, Argument("FOLDER", "ImageJ's or Fiji's folder, or its plugins folder.")],
) -> None:
    """Add photoncal to the Plugins menu of ImageJ or Fiji."""
    target = _plugins_folder(folder) / JAR
    check_file_target(target, Inputs())
    if target.exists() and not _is_ours(target):
        raise ValueError(f"{target}: it exists, and photoncal did not write it; move it away first")
    with drafting(target) as draft:
        write_jar(draft, sys.executable)
    print_out(f"Installed {target}\nIt calls {sys.executable}")
    print_out("Restart ImageJ, and look under Plugins > photoncal.")


def write_jar(path: Path, python: str) -> None:
    """It holds only text: the menu, and the macro once for each command."""
    menu = ""
    with zipfile.ZipFile(path, "w") as jar:
        jar.comment = SIGNATURE
        for name, label in MENU.items():
            values = {"COMMAND": name, "LABEL": label, "PYTHON": python, "VERSION": macro_version()}
            start = "".join(f"var {key} = {as_literal(value)};\n" for key, value in values.items())
            jar.writestr(f"photoncal/{name}.ijm", start + MACRO.read_text("ascii"))
            menu += f'Plugins>photoncal, "{label}", ij.plugin.Macro_Runner("JAR:photoncal/{name}.ijm")\n'
        jar.writestr("plugins.config", menu)


def as_literal(text: str) -> str:
    """A string in the macro language. It is ASCII, since ImageJ reads macros in the system's encoding."""

    def by_number(match: re.Match[str]) -> str:
        units = memoryview(match[0].encode("utf-16", "surrogatepass")).cast("H")[1:]
        return f'" + fromCharCode({", ".join(map(str, units))}) + "'

    return '"' + re.sub(r'[^ -~]|["\\]', by_number, text) + '"'


def _plugins_folder(folder: Path) -> Path:
    advice = "give ImageJ's plugins folder, which File > Show Folder > Plugins opens there"
    if not folder.is_dir():
        raise ValueError(f"{folder}: there is no such folder; {advice}")
    if (folder / "plugins").is_dir():
        return folder / "plugins"
    if "plugins" not in (folder.name.lower(), folder.resolve().name.lower()):
        raise ValueError(f"{folder}: it is no plugins folder, and holds none; {advice}")
    return folder


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as jar:
            return jar.comment == SIGNATURE
    except zipfile.BadZipFile:
        return False
