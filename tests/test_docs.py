"""The README's examples run, and the manual matches the package."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import photoncal
from series_support import stack

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
README = PAGES[0].read_text()


def test_the_python_example(capsys):
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    assert names["result"].gain == pytest.approx(2, rel=0.03)
    assert np.percentile(names["photons"], 99.99) == pytest.approx(950, rel=0.2)
    assert "reliable" in capsys.readouterr().out


@pytest.mark.parametrize("line", re.findall(r"^photoncal .*#.*$", README, re.MULTILINE))
def test_the_commands(line, tmp_path):
    frames = stack(6, size=256)
    tifffile.imwrite(tmp_path / "cells.tif", frames[0])
    tifffile.imwrite(tmp_path / "movie.tif", frames, imagej=True, metadata={"axes": "TYX"})
    words = shlex.split(line, comments=True)
    subprocess.run([sys.executable, "-m", *words], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / words[-1]).stat().st_size > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [t for t in targets if not t[0].exists() or (t[1] and t[1] not in anchors(t[0]))] == []


def test_every_finding_is_explained():
    source = "".join(path.read_text() for path in (ROOT / "python").rglob("*.py"))
    manual = "".join(page.read_text() for page in PAGES)
    codes = set(re.findall(r'Finding\(\s*"(\w+)"', source))
    assert {"saturated", "lossy"} <= codes
    assert [code for code in codes if f"`{code}`" not in manual] == []


def test_every_public_name_is_explained():
    page = (ROOT / "docs" / "api.md").read_text()
    public = {name for name in dir(photoncal) if not name.startswith("_")}
    assert public - {"live", "simulate"} == set(photoncal.__all__)
    assert [name for name in public if not re.search(rf"\b{name}\b", page)] == []


def test_importing_loads_nothing_heavy():
    program = (
        "import sys, numpy; before = set(sys.modules); import photoncal; print(*set(sys.modules) - before)"
    )
    added = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout
    packages = {name.split(".")[0] for name in added.split()}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"photoncal"}
