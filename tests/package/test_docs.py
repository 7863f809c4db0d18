"""The README's examples run, and the manual matches the package."""

import ast
import csv
import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import yaml

import photoncal
from photoncal._result.counts import Mark
from support import ROOT
from support.cli import run
from support.series import stack

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
README = PAGES[0].read_text("utf-8")


def test_the_python_example(capsys):
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    assert names["result"].gain == pytest.approx(2, rel=0.03)
    light = 1000 * photoncal.simulate.scene("cells")
    above = light[names["labels"] == 1] - light[names["labels"] == 2].mean()
    assert names["row"]["photons"] == pytest.approx(above.sum(), rel=0.03)
    assert re.search(r"(?s)reliable.* ± [\d,]+ photons\n$", capsys.readouterr().out)


@pytest.mark.parametrize("line", re.findall(r"^photoncal .*#.*$", README, re.MULTILINE))
def test_the_commands(line, tmp_path):
    frames = stack(6, size=256)
    tifffile.imwrite(tmp_path / "cells.tif", frames[0])
    tifffile.imwrite(tmp_path / "movie.tif", frames, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(tmp_path / "labels.tif", frames[0] > 1200)
    (tmp_path / "data").mkdir()
    tifffile.imwrite(tmp_path / "data" / "cells.tif", frames[0])
    words = shlex.split(line, comments=True)
    done = subprocess.run(
        [sys.executable, "-m", *words], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    assert float(re.search(r"(\S+) ± ", done.stdout)[1]) == pytest.approx(2, rel=0.04)
    output = tmp_path / words[-1]
    if words[1] == "measure":
        assert re.search(r"\n  1 +[\d,]+ +[\d,]+ +± ", done.stdout)
    elif output.suffix == ".png":
        assert imagecodecs.png_decode(output.read_bytes()).std() > 20
    elif output.suffix == ".html":
        assert "data:image/svg+xml" in output.read_text("utf-8")
    elif output.suffix == ".csv":
        gains = [float(row["gain"]) for row in csv.DictReader(output.read_text("utf-8").splitlines())]
        assert gains == pytest.approx([2] * 6, rel=0.06)
    else:
        photons = tifffile.imread(output)
        assert np.diff(photons, axis=0).var() / 2 == pytest.approx(photons.mean(), rel=0.02)


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def assert_printed(shown, printed):
    """Other processors may differ in a last digit."""
    number = r"\d+(?:\.\d+)?"
    assert re.sub(number, "", printed).split()[: len(words := re.sub(number, "", shown).split())] == words
    for expected, found in zip(re.findall(number, shown), re.findall(number, printed), strict=False):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), rel=0.002, abs=1.01 * last_digit)


def test_the_output_that_the_readme_shows():
    assert_printed(blocks(README, "text")[0], run("demo").out)


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "practice"
    subprocess.run([sys.executable, ROOT / "examples" / "practice.py", folder], check=True)
    return folder


@pytest.mark.parametrize(
    "page", sorted((ROOT / "docs" / "tutorials").glob("*.md")), ids=lambda page: page.stem
)
def test_the_tutorials(page, practice, monkeypatch):
    """A block of text is what the command before it prints, or the end of its table."""
    monkeypatch.chdir(practice)
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        for program, *arguments in map(shlex.split, text.splitlines() if language == "console" else ()):
            if program == "mkdir":
                Path(*arguments).mkdir()
                continue
            done = run(*arguments)
            assert done.status == (3 if arguments[0] == "series" else 0)  # that movie's gain changes
        if language == "text":
            printed = done.out.replace(os.sep, "/")
            start = printed.rindex(text[:7]) if "--each" in arguments else 0
            assert_printed(text.replace(",", ""), printed[start:].replace(",", ""))


def test_the_page_on_counting(practice, monkeypatch):
    monkeypatch.chdir(practice)
    names = {}
    exec(blocks((ROOT / "docs" / "measuring.md").read_text("utf-8"), "python")[0], names)
    assert names["trace"].mean() == pytest.approx(3_000_000, rel=0.03)


def test_the_version_is_the_cited_one():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (cited["version"], run("--version").out.split()[-1]) == (photoncal.__version__,) * 2


def examples():
    for path in sorted((ROOT / "python").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if documented and ">>>" in (text := ast.get_docstring(node) or ""):
                yield pytest.param(text, id=getattr(node, "name", path.stem))


# From the source, since doctest's own search skips classes that are published under another module's name.
@pytest.mark.parametrize("text", list(examples()))
def test_the_examples_in_docstrings(text):
    names = {name: getattr(photoncal, name) for name in photoncal.__all__}
    names |= {"np": np, "Monitor": photoncal.live.Monitor}
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, "", None, 0))
    assert (failed, tried) == (0, text.count(">>>"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [t for t in targets if not t[0].exists() or (t[1] and t[1] not in anchors(t[0]))] == []


def test_every_finding_is_explained():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "python").rglob("*.py"))
    manual = (ROOT / "docs" / "findings.md").read_text("utf-8")
    codes = set(re.findall(r'Finding\(\s*"(\w+)"', source))
    codes |= {mark.name.lower() for mark in Mark}
    assert {"saturated", "lossy"} <= codes
    assert [code for code in codes if f"`{code}`" not in manual] == []


def test_every_public_name_is_explained():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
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
