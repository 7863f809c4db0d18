"""The plugin in the real ImageJ, held against photoncal's own results."""

import csv
import json
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

import photoncal
from photoncal._cli.install_imagej import JAR, as_literal, write_jar
from photoncal.simulate import expose, scene
from support.cli import run
from support.imagej import UTF8, imagej, needs_imagej, run_macro
from support.xvfb import virtual_screen

pytestmark = needs_imagej

LIGHT = 1000 * scene("cells", 256)
# Each would be changed or run by a careless macro, shell or spreadsheet.
NAMES = ["+ célula 細胞", "007", '");exit;//$(x) 100%']
TITLE = 'é "a";[b] %20.tif'
BOXES = [(40, 100, 30, 20), (150, 60, 12, 12), (100, 180, 25, 25)]
# All that a command must leave as it was.
STATE = """
function state() {
    getSelectionBounds(x, y, w, h);
    name = Roi.getName;
    return String.join(newArray(getTitle(), getInfo("image.directory"), is("changes"), File.name,
        getSliceNumber(), selectionType(), name, x, y, w, h, getValue("RawIntDen")));
}
"""


def exposed(gain, seed=0, **options):
    return np.rint(expose(LIGHT, np.random.default_rng(seed), gain=gain, **options))


@pytest.fixture
def home(tmp_path):
    (home := tmp_path / "Image J é").joinpath("plugins").mkdir(parents=True)
    (home / "temporary é").mkdir()
    assert run("install-imagej", home).status == 0
    return home


def play(macro, home, *, batch=True):
    start = f"home = {as_literal(f'{home}/')};\n"
    printed = run_macro(start + macro + STATE, home, batch=batch, TMPDIR=str(home / "temporary é"))
    assert not list((home / "temporary é").iterdir())
    return printed


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        # ImageJ does not escape quotation marks.
        tabs = {"delimiter": "\t", "quoting": csv.QUOTE_NONE} if path.suffix == ".tsv" else {}
        return list(csv.DictReader(file, **tabs))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_a_hyperstack_gives_photoncals_numbers(home):
    planes = [exposed(gain, seed) for seed, gain in enumerate(4 * [2.0, 0.7])]
    raw = np.reshape(planes, (2, 2, 2, 256, 256)).astype("uint16")
    tifffile.imwrite(home / "raw.tif", raw, imagej=True, metadata={"axes": "TZCYX"})
    rois = "".join(
        f'makeOval{box}; Roi.setName({as_literal(name)}); roiManager("add");'
        for name, box in zip(NAMES, BOXES, strict=True)
    )
    printed = play(
        f"""
        run("TIFF Virtual Stack...", "open=[" + home + "raw.tif]");
        rename({as_literal(TITLE)});
        setVoxelSize(0.1, 0.1, 0.5, "mm");
        {rois}
        roiManager("save", home + "rois.zip");
        run("Select None");
        run("Calibrate Gain...", "offset=[100 100] save=[" + home + "camera.json]");
        print("pictures", nImages - 1);
        setResult("Area", 0, 5);
        roiManager("select", 1);
        setSlice(6);
        before = state();
        run("Count Photons...", "regions=[ROI Manager]");
        after = state();
        if (before == after) print("kept", roiManager("count"), roiManager("index"));
        saveAs("Results", home + "results.tsv");
        run("Select None");
        run("Copy in Photons...", "calibration=[" + home + "camera-C2.json] detected");
        getVoxelSize(width, height, depth, unit);
        print(getTitle(), depth, unit);
        saveAs("Tiff", home + "copy.tif");
        """,
        home,
        batch=False,
    )
    assert "pictures 2\n" in printed
    assert "kept 3 1\n" in printed
    assert 'é "a";[b] %20 in detected photons 0.5 mm' in printed

    copy = tifffile.imread(home / "copy.tif")
    for n, own in enumerate(run("calibrate", home / "raw.tif", "--offset", 100, "--json").json):
        assert json.loads((home / f"camera-C{n + 1}.json").read_text("utf-8"))["gain"] == own["gain"]
        np.testing.assert_allclose(copy[:, :, n], (raw[:, :, n] - 100.0) / own["summed_gain"], atol=1e-3)

    run("measure", home / "raw.tif", "--regions", home / "rois.zip", "--csv", home / "own.csv")
    own, (earlier, *rows) = table(home / "own.csv"), table(home / "results.tsv")
    assert (earlier["Area"], earlier["Photons"], rows[0]["Area"]) == ("5", "NaN", "NaN")
    assert [row["Region"] for row in rows] == 8 * NAMES
    assert {row["Image"] for row in rows} == {TITLE}
    for name in ("Photons", "Shot_error", "Calibration_error", "Background", "Pixels"):
        np.testing.assert_allclose(column(rows, name), column(own, name.lower()), atol=1e-3)
    for name, theirs in [("Channel", "channel"), ("Slice", "z"), ("Frame", "time")]:
        np.testing.assert_array_equal(column(rows, name), column(own, theirs) + 1)


def test_raw_values_and_selections_arrive(home):
    images = {
        "signed": (exposed(2.0) - 500).astype("int16"),
        "density": exposed(0.2, offset=10).clip(0, 255).astype("uint8"),
        "float": (exposed(2.0) / 7).astype("float32"),
    }
    for name, image in images.items():
        tifffile.imwrite(home / f"{name}.tif", image)
    play(
        """
        open(home + "signed.tif");
        makeRectangle(16, 32, 300, 200);
        run("Copy in Photons...", "more=[--tolerance 0.2]");
        saveAs("Tiff", home + "copy.tif");
        open(home + "density.tif");
        run("Invert LUT");
        run("Calibrate...", "function=[Uncalibrated OD] unit=OD");
        makeRectangle(40, 100, 30, 20);
        run("Count Photons...", "regions=selection em_gain=100");
        saveAs("Results", home + "results.tsv");
        open(home + "float.tif");
        makeOval(0, 0, 256, 256);
        run("Calibrate Gain...", "save=[" + home + "oval.json]");
        run("Create Mask");
        saveAs("Tiff", home + "oval.tif");
        """,
        home,
    )
    part = images["signed"][32:232, 16:]
    found = photoncal.calibrate(part, tolerance=0.2)
    expected = (part - found.zero_noise_offset) / found.gain
    np.testing.assert_allclose(tifffile.imread(home / "copy.tif"), expected, atol=1e-3)

    labels = np.zeros((256, 256), int)
    labels[100:120, 40:70] = 1
    expected = photoncal.measure(images["density"], labels, em_gain=100)["photons"]
    np.testing.assert_allclose(column(table(home / "results.tsv"), "Photons"), expected, atol=0.01)

    found = photoncal.calibrate(images["float"], mask=tifffile.imread(home / "oval.tif") > 0)
    assert photoncal.Calibration.load(home / "oval.json").gain == found.gain


def test_an_unreliable_channel_has_no_counts_unless_accepted(home):
    raw = np.stack([exposed(2.0), gaussian_filter(exposed(2.0), 0.7)]).astype("uint16")
    tifffile.imwrite(home / "raw.tif", raw, imagej=True, metadata={"axes": "CYX"})
    printed = play(
        """
        open(home + "raw.tif");
        makeRectangle(40, 100, 30, 20);
        run("Count Photons...", "regions=selection");
        roiManager("add");
        roiManager("save", home + "rois.zip");
        run("Count Photons...", "regions=[" + home + "rois.zip] channel=2 accept");
        saveAs("Results", home + "results.tsv");
        run("Select None");
        run("Copy in Photons...");
        print("went on");
        """,
        home,
    )
    rows = table(home / "results.tsv")
    assert [(row["Channel"], row["Reliable"]) for row in rows] == [("1", "1"), ("2", "0"), ("2", "0")]
    assert np.isnan(column(rows, "Photons")).tolist() == [False, True, False]
    assert "Some counts are not reliable" in printed
    assert "photoncal stopped: No copy was made" in printed
    assert "went on" not in printed


@pytest.mark.parametrize(
    ("kind", "advice"), [("RGB", "Open the raw file"), ("16-bit", "hides a macro's ROI Manager")]
)
def test_what_cannot_be_counted_stops_the_macro(home, kind, advice):
    macro = f'newImage("a", "{kind}", 64, 64, 1); makeOval(9, 9, 9, 9); roiManager("add");'
    printed = play(macro + 'run("Count Photons..."); print("went on");', home)
    assert advice in printed
    assert "went on" not in printed


def test_a_missing_installation_is_named(home):
    python = 'C:\\Program Files\\René\'s "env" 𝄞\\python.exe'
    write_jar(home / "plugins" / JAR, python)
    printed = play('newImage("a", "16-bit", 64, 64, 1); run("Calibrate Gain..."); print("went on");', home)
    assert f"no longer installed for\n{python}\n" in printed
    assert "went on" not in printed


@pytest.mark.skipif(not all(map(shutil.which, ["xdotool", "openbox"])), reason="needs xdotool and openbox")
def test_the_dialog_is_recorded_and_replayed(home):
    tifffile.imwrite(home / "raw.tif", raw := exposed(2.0).astype("uint16"))
    (prefix := home / "my pythön").symlink_to(sys.prefix)
    write_jar(home / "plugins" / JAR, sys.executable.replace(sys.prefix, str(prefix)))
    # Like the menu, doCommand runs it on a thread of its own.
    (home / "menu.ijm").write_text(
        f"""
        home = {as_literal(f"{home}/")};
        open(home + "raw.tif");
        run("Record...");
        doCommand("Copy in Photons...");
        do {{
            wait(20);
            options = "" + call("ij.plugin.frame.Recorder.getCommandOptions");
        }} while (!endsWith(options, "detected"));
        while (!isOpen("raw in detected photons")) wait(20);
        wait(1000);
        saveAs("Tiff", home + "first.tif");
        selectImage("raw.tif");
        run("Copy in Photons...", options);
        saveAs("Tiff", home + "second.tif");
        open(home + "raw.tif");
        rename("next");
        doCommand("Calibrate Gain...");
        while (!isOpen("Gain of next")) wait(20);
        wait(1000);
        File.saveString(getInfo("log"), home + "log.txt");
        call("java.lang.System.exit", "0");
        """
    )
    with virtual_screen() as screen, ExitStack() as stack:
        # Java takes no keys without a window manager.
        for command in (["openbox"], [*imagej(home), "-port0", "-macro", home / "menu.ijm"]):
            process = stack.enter_context(subprocess.Popen(command, env=screen | UTF8 | {"HOME": str(home)}))
            stack.callback(process.kill)
        dialogs = {
            "Copy in Photons": ["1", "0", "0", *5 * ["Tab"], "space", "Return"],
            "Calibrate Gain": ["Return"],
        }
        for title, keys in dialogs.items():
            find = ["search", "--sync", "--onlyvisible", "--name", f"^{title}$"]
            for words in ([*find, "windowactivate", "--sync", "sleep", "1"], ["key", *keys]):
                subprocess.run(["xdotool", *words], env=screen, check=True, timeout=60)
        assert process.wait(30) == 0
    expected = (raw - 100.0) / photoncal.calibrate(raw, offset=100).summed_gain
    for name in ("first.tif", "second.tif"):
        np.testing.assert_allclose(tifffile.imread(home / name), expected, atol=1e-3)
    # The offset was not carried over to the next image.
    _, last = (home / "log.txt").read_text("utf-8", "replace").split("next.tif")
    assert "Read noise" not in last


def test_what_puts_a_count_in_doubt_is_not_left_to_the_log(home):
    light = np.full((256, 256), 20.0) + LIGHT
    light[20:40, 20:40] = 0
    raw = np.rint(expose(light, np.random.default_rng(0), gain=2.0)).astype("uint16")
    tifffile.imwrite(home / "raw.tif", raw)
    raw[100:103, 100:103] = 65535
    tifffile.imwrite(home / "saturated.tif", raw)
    printed = play(
        """
        open(home + "raw.tif");
        makeRectangle(40, 100, 30, 20);
        run("Count Photons...", "regions=selection background=none offset=100");
        print("==");
        makeRectangle(22, 22, 16, 16);
        run("Count Photons...", "regions=selection em_gain=100");
        print("==");
        open(home + "saturated.tif");
        makeRectangle(40, 100, 30, 20);
        roiManager("add");
        makeRectangle(95, 95, 12, 12);
        roiManager("add");
        roiManager("save", home + "rois.zip");
        rename("AVG_stack");
        run("Count Photons...", "regions=[" + home + "rois.zip]");
        saveAs("Results", home + "results.tsv");
        """,
        home,
    )
    warnings = ("Check these counts", "Some counts are not reliable", "this image is an average")
    given = [[each in part for each in warnings] for part in printed.split("==")]
    assert given == [[False, False, False], [True, False, False], [False, True, True]]
    assert column(table(home / "results.tsv"), "Excess_noise").tolist() == [1, 2, 1, 1]
