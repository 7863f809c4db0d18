"""What files record about their detector, and what becomes of it."""

import json

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from photoncal import Calibration, calibrate_classical, calibrate_series
from photoncal._io.readers import czi, micromanager, nd2
from photoncal._io.source import open_source
from support.cli import run
from support.series import shoot, stack

FRAMES = stack(3, size=256)
ANDOR = {"Gain": "100", "EMSwitch": "On", "Output_Amplifier": "Electron Multiplying"}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tags(camera, **others):
    return {
        "Camera": "Cam",
        "Other-Gain": "7",
        **{f"Cam-{key}": value for key, value in camera.items()},
        **others,
    }


def write(name, noted, frames=FRAMES):
    tifffile.imwrite(
        name,
        frames,
        photometric="minisblack",
        metadata=None,
        extratags=[(51123, "s", 0, json.dumps(noted), False)],
    )
    return name


def headers(path):
    with open_source(path) as source:
        return [channel.header for channel in source.channels]


def result_of(*arguments):
    (result,) = run("calibrate", *arguments, "--json").json
    return result | {"findings": {finding["code"]: finding["message"] for finding in result["findings"]}}


@pytest.mark.parametrize(
    ("camera", "em_gain"),
    [
        (ANDOR, 100),
        ({key: {"PropVal": value} for key, value in ANDOR.items()}, 100),
        (ANDOR | {"EMSwitch": "Off"}, None),
        (ANDOR | {"Output_Amplifier": "Conventional"}, None),
        ({"Gain": "3", "MultiplierGain": "300", "Port": "Multiplication Gain"}, 300),
        ({"MultiplierGain": "300", "Port": "Normal"}, None),
        ({"Gain": "3"}, None),
        (ANDOR | {"Gain": "nan"}, None),
    ],
)
def test_an_em_gain_counts_only_if_the_register_was_in_use(camera, em_gain):
    assert micromanager.header_of(tags(camera)).em_gain == em_gain


def test_a_recorded_em_gain_is_exported_saved_and_can_be_overruled():
    write("a.tif", tags(ANDOR))
    assert "\nGain: 100\n" in run("calibrate", "a.tif", "--export", "picasso", "--save", "c.json").out
    saved = Calibration.load("c.json")
    assert saved.export("pyme") == calibrate_series("a.tif").calibration.export("pyme")
    assert (
        saved.export("decode").split("Camera:")[1] == saved.export("decode", em_gain=100).split("Camera:")[1]
    )
    assert "\nGain: 1\n" in saved.export("picasso", em_gain=1)


@pytest.mark.parametrize(
    ("camera", "step"),
    [
        ({"SpuriousNoiseFilter": "Median"}, "despeckling"),
        ({"PP  4 DENOISING": "DENOISING", "PP  4   ENABLED": "Yes"}, "denoising"),
        (
            {
                "SpuriousNoiseFilter": "None",
                "PP  1 DESPECKLE BRIGHT LOW": "x",
                "PP  1   ENABLED": "No",
                "PP  7   ENABLED": "Yes",
            },
            None,
        ),
    ],
)
def test_recorded_processing_is_serious(camera, step):
    result = result_of(write("a.tif", tags(camera)))
    assert result["reliable"] == (step is None)
    assert step is None or step in result["findings"]["processed"]
    assert run("convert", "a.tif", "b.ome.tif").status == (0 if step is None else 3)


def test_averaging_is_a_note():
    settings = "SI.hChannels.channelSave = 1\nSI.hScan2D.logAverageFactor = 4\n"
    tifffile.imwrite("a.tif", FRAMES, photometric="minisblack", metadata=None, software=settings)
    result = result_of("a.tif")
    assert (result["reliable"], result["header"]) == (True, {"averaged": 4})
    assert "all 4 together. A single exposure's gain is 4 times" in result["findings"]["averaged"]


def test_the_bit_depth_gives_the_saturation_unless_pixels_exceed_it():
    frames = FRAMES.copy()
    frames[:, 100, 100] = 2047
    assert frames.max() == 2047
    assert (
        "saturate at 2047"
        in result_of(write("a.tif", tags({}, BitDepth=11), frames))["findings"]["saturated"]
    )
    assert result_of("a.tif", "--saturation", 2047)["gain"] == result_of("a.tif")["gain"]
    assert calibrate_series("a.tif").calibration.gain == pytest.approx(result_of("a.tif")["gain"], rel=1e-9)
    assert "saturated" not in result_of(write("b.tif", tags({}, BitDepth=8), frames))["findings"]


def test_a_manufacturers_gain_is_shown_and_not_used():
    write("a.tif", tags({"CONVERSION FACTOR COEFF": "0.24", "ReadoutMode": "<b>\x1b[2J"}))
    out = run("calibrate", "a.tif").out
    assert ("0.24 e-/ADU" in out, "<b>\\x1b[2J" in out) == (True, True)
    assert result_of("a.tif")["gain"] == pytest.approx(2, rel=0.03)


def test_photon_transfer_keeps_the_header(rng):
    light = np.broadcast_to(np.linspace(0, 900, 96, dtype="f4"), (12, 96, 96))
    result = calibrate_classical(write("a.tif", tags(ANDOR), shoot(light, rng)), shoot(0 * light, rng))
    assert "\nGain: 100\n" in result.export("picasso")


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ([("GAIN", 1.9, "e-/ADU")], (1.9, None)),
        ([("GAIN", 120, "Sensor gain"), ("EGAIN", 0.25)], (0.25, None)),
        ([("GAIN", 120, "Sensor gain")], (None, None)),
        ([("GAIN", 300), ("OUTPTAMP", "Electron Multiplying")], (None, 300)),
    ],
)
def test_what_gain_means_in_fits(cards, expected):
    fits.writeto("a.fits", FRAMES, fits.Header(cards))
    (header,) = headers("a.fits")
    assert (header.electrons_per_adu, header.em_gain) == expected


def test_nikons_description():
    text = (
        "Multiplier: 300\r\n Denoise.ai ON\r\n Clarify.ai OFF\r\n {Line Average Mode}: Integrate\r\n"
        " {Line Average/Integrate Count}: 8\r\n"
    )
    header = nd2.header_of(text, 12)
    assert (header.em_gain, header.processing, header.averaged, header.summed) == (
        300,
        ("denoising (Denoise.ai)",),
        1,
        8,
    )


def test_airyscan_is_processed_once_its_elements_are_merged():
    described = czi.ElementTree.fromstring(
        "<a><Information><Processing><Airyscan><Channels/></Airyscan></Processing></Information></a>"
    )
    channel = czi.ElementTree.fromstring("<c><DetectorSettings><EMGain>50</EMGain></DetectorSettings></c>")
    merged, raw = (czi._header(described, channel, has_elements) for has_elements in (False, True))
    assert (len(merged.processing), raw.processing, raw.em_gain) == (1, (), 50)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/micromanager_ixon_MMStack.ome.tif", {"em_gain": 100, "bit_depth": 16, "processing": ()}),
        (
            "formats/deltavision_toxo.dv",
            {"processing": ("image correction (IMGCORR)", "deconvolution (DECON3D)")},
        ),
        ("formats/nikon_a1.nd2", {"bit_depth": 12, "settings": (("PMT HV", "110"), ("PMT Offset", "0"))}),
        ("formats/zeiss_spectral.lsm", {"averaged": 2}),
        ("formats/zeiss_celldivision.czi", {"bit_depth": 14, "processing": ()}),
        ("formats/leica_xz.lif", {"bit_depth": 8, "averaged": 1, "integrating": True}),
        ("more_formats/zeiss_confocal_tiles.czi", {"integrating": True}),
        ("more_formats/imagexpress", {"processing": ("a projection (Z Projection Method: Maximum)",)}),
        ("more_formats/nikon_multichannel.nd2", {"processing": ()}),
        ("more_formats/andor.sif", {"em_gain": 1000}),
        ("more_formats/princeton.spe", {"em_gain": 300}),
        ("more_formats/saao.fits", {"electrons_per_adu": 1.9}),
    ],
)
def test_real_headers(data_folder, name, expected):
    assert vars(headers(data_folder / name)[0]).items() >= expected.items()
