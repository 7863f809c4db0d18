"""Many files at once: the table, the CSV, the report, and exports of several results."""

import base64
import csv
import errno
import io
import os
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image

from photoncal import Calibration, calibrate
from photoncal._result.entries import Result
from photoncal._result.survey import Survey
from photoncal._result.table import COLUMNS
from support import ROOT
from support.cli import run
from support.series import shoot, stack, step

pytestmark = pytest.mark.usefixtures("folder")
CHANNEL = '=1+1 <img src=x onerror="a()"> $x$ 細胞'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in range(5):
        Path(f"qc/day{n % 2}").mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(f"qc/day{n % 2}/{n}.tif", stack(2, size=192, gain=3 if n == 3 else 2, seed=n))
    Path("qc/day0/empty.tif").touch()
    tifffile.imwrite("qc/flat.tif", stack(1, image=np.ones((192, 192), "f4"))[0])
    channels = np.array([stack(2, size=192), stack(2, size=192, gain=5), np.ones((2, 192, 192), "u2")])
    tifffile.imwrite(
        "three.ome.tif", channels, metadata={"axes": "CTYX", "Channel": {"Name": ["GFP", CHANNEL, "off"]}}
    )
    return tmp_path


def rows_of(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig"))))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def images(self):
        sources = [attributes["src"].partition("base64,")[2] for tag, attributes in self.tags if tag == "img"]
        return list(map(base64.b64decode, sources))


def test_the_table_has_a_line_for_each_file():
    status, out, err = run("calibrate", "qc", "--each")
    heading, *lines, _, summary = out.replace(os.sep, "/").splitlines()
    assert (status, "empty.tif: the file is empty" in err) == (1, True)
    assert heading.startswith("File in qc/ ")
    verdicts = {line.split()[0]: line[heading.index("Verdict") :] for line in lines}
    assert re.fullmatch(r"reliable, but ODD: [45]\d% above the median", verdicts.pop("day1/3.tif"))
    assert verdicts == {
        **dict.fromkeys(["day0/0.tif", "day0/2.tif", "day0/4.tif", "day1/1.tif"], "reliable"),
        "day0/empty.tif": "no result",
        "flat.tif": "NOT RELIABLE: low_contrast",
    }
    assert summary == "5 reliable (1 odd), 1 not reliable, 1 with no result."


def test_json_has_the_failures_and_no_result_depends_on_the_threads():
    one, four = (run("calibrate", "qc", "missing", "--each", "--json", "--threads", n).json for n in (1, 4))
    assert one == four
    assert {Path(row["file"]).name: row["gain"] for row in one if "error" in row} == {
        "missing": None,
        "empty.tif": None,
    }
    reliable = [row for row in one if row["reliable"]]
    assert [row["gain"] for row in reliable] == [calibrate(row["file"]).gain for row in reliable] != []


def test_a_folder_that_may_not_be_read_stops_no_other(monkeypatch):
    def iterdir(folder, real=Path.iterdir):
        if folder.name == "day0":
            raise PermissionError(errno.EACCES, "Not for you", str(folder))
        return real(folder)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    rows = run("calibrate", "qc", "--each", "--json").json
    found = {Path(row["file"]).name: row.get("error") for row in rows}
    assert found == {"day0": "Not for you", "1.tif": None, "3.tif": None, "flat.tif": None}


def test_dark_frames_among_the_images_are_not_calibrated():
    tifffile.imwrite("qc/day1/dark.tif", stack(2, size=192, light=0))
    Path("qc/day1/3.tif").unlink()
    rows = run("calibrate", "qc/day1", "--each", "--dark", "qc/day1/dark.tif", "--json").json
    assert [(Path(row["file"]).name, round(row["offset"])) for row in rows] == [("1.tif", 100)]


def test_the_csv_has_a_row_for_each_file_and_channel_with_any_reason():
    run("calibrate", "qc", "three.ome.tif", "--each", "--csv", "all.csv")
    rows = {(Path(row["file"]).name, row["channel"]): row for row in rows_of("all.csv")}
    assert len(rows) == 10
    assert float(rows["0.tif", "0"]["gain"]) == pytest.approx(calibrate("qc/day0/0.tif").gain, rel=1e-7)
    assert [key for key, row in rows.items() if row["odd"] == "True"] == [("3.tif", "0")]
    assert float(rows["three.ome.tif", f"'{CHANNEL}"]["gain"]) == pytest.approx(5, rel=0.05)
    for key, words in [
        (("empty.tif", ""), "is empty"),
        (("three.ome.tif", "off"), "constant"),
        (("flat.tif", "0"), "evenly lit"),
    ]:
        assert (rows[key]["reliable"], words in rows[key]["reason"]) == ("False", True)
    assert rows["empty.tif", ""]["gain"] == ""


def test_the_columns_of_the_saved_sample_stay_in_place():
    rows = rows_of(ROOT / "tests/samples/table-v1.csv")
    assert (tuple(rows[0]), rows[0]["version"]) == (COLUMNS[: len(rows[0])], "1")


def test_odd_gains_are_judged_within_a_channel_and_against_its_scatter():
    def odd(*gains, error=0.01, channel="a"):
        fits = [
            Calibration(gain=g, gain_error=error, zero_noise_offset=0, zero_noise_offset_error=1)
            for g in gains
        ]
        others = [Result("", "b", Calibration.from_values(gain=9, offset=0))] * 9
        return list(Survey([Result("", channel, fit) for fit in fits] + others).odd)

    assert odd(2, 2.01, 1.7, 1.99) == [2]
    assert (
        odd(2, 2, 2, 2.06) == odd(2, 3) == odd(2, 2.2, 2.4, 2.6, 2.8) == odd(2, 2, 2, 2.3, error=0.09) == []
    )


def test_the_report_is_one_page_on_which_names_stay_text():
    os.utime("qc/flat.tif", (1e9, 1e9))
    run("calibrate", "qc", "three.ome.tif", "--each", "--report", "all.html")
    page = Page("all.html")
    for words in ("7 reliable (1 odd)", CHANNEL, "the file is empty", "evenly lit", "Error budget", "ODD"):
        assert words in page.text
    assert page.text.count("the file is empty") == 1
    # The history of the one detector that has several files, and a picture for each result.
    assert np.std(Image.open(io.BytesIO(page.images[0]))) > 10
    assert ["Variance against mean" in image.decode() for image in page.images[1:]] == [True] * 8
    targets = {f"#{attributes.get('id')}" for _, attributes in page.tags}
    assert {attributes["href"] for _, attributes in page.tags if "href" in attributes} <= targets
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}


def test_a_report_on_nothing_but_failures():
    assert run("calibrate", "qc/day0/empty.tif", "missing.tif", "--report", "all.html").status == 1
    assert "2 with no result" in Page("all.html").text


def test_reports_of_a_series_and_of_photon_transfer(rng):
    tifffile.imwrite("movie.tif", stack(12, size=192, gain=step(12, 6, 2, 3)))
    ramp = np.linspace(0, 900, 96) * np.ones((96, 1))
    for name, light in {"bright": ramp, "dark": 0 * ramp}.items():
        tifffile.imwrite(f"{name}.tif", np.array([shoot(light, rng) for _ in range(12)]))
    for command, words in [
        (["series", "movie.tif"], "Frames 6-11"),
        (["classical", "bright.tif", "dark.tif", "--compare"], "Linearity"),
    ]:
        run(*command, "--report", "one.html")
        page = Page("one.html")
        assert (words in page.text, "Error budget" in page.text, len(page.images)) == (True, True, 1)


@pytest.mark.parametrize(("option", "name"), [("--csv", "notes.csv"), ("--report", "notes.html")])
def test_only_an_earlier_table_or_report_is_replaced(option, name):
    Path(name).write_text("my own")
    status, out, err = run("calibrate", "qc/day0/0.tif", option, name)
    assert (status, out, "choose another name" in err, Path(name).read_text()) == (1, "", True, "my own")
    Path(name).unlink()
    for file in ("qc/day0/0.tif", "qc/day0/2.tif"):
        assert run("calibrate", file, option, name).status == 0
    assert "2.tif" in Path(name).read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--csv x.tif", "must end in .csv"),
        ("--report x.pdf", "must end in .html"),
    ],
)
def test_names_that_would_mislead(arguments, cause):
    assert cause in run("calibrate", "qc/flat.tif", *arguments.split()).usage_error
    assert not list(Path().glob("x.*"))


@pytest.mark.parametrize(
    ("name", "warning"), [("x.csv", "use --csv"), ("x.html", "use --report"), ("x.cal", None)]
)
def test_save_takes_any_name_and_warns_of_one_that_would_mislead(tmp_path, name, warning):
    tifffile.imwrite(image := tmp_path / "a.tif", stack(5))
    done = run("calibrate", image, "--save", tmp_path / name)
    assert (done.status, Calibration.load(tmp_path / name).gain) == (0, pytest.approx(2, rel=0.05))
    assert warning in done.err if warning else "Warning" not in done.err


@pytest.mark.parametrize(
    ("program", "keys"), [("decode", ("Camera", "e_per_adu")), ("picasso", ("Sensitivity",))]
)
def test_several_exports_are_yaml_documents(program, keys):
    text = run("calibrate", "three.ome.tif", "--export", program).out
    found = list(yaml.safe_load_all(text))
    for key in keys:
        found = [each[key] for each in found]
    assert (found, CHANNEL in text) == (pytest.approx([1 / 2, 1 / 5], rel=0.05), True)


def test_several_exports_for_pyme_set_nothing_until_one_is_chosen():
    text, md = run("calibrate", "three.ome.tif", "--export", "pyme").out, {}
    with pytest.raises(ValueError, match="from 1 to 2"):
        exec(text, {"md": md})
    assert md == {}
    for number, gain in enumerate((2, 5), 1):
        exec(text.replace("calibration = None", f"calibration = {number}"), {"md": md})
        assert md["Camera.ElectronsPerCount"] == pytest.approx(1 / gain, rel=0.05)
