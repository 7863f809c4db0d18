"""What files record about their detector, and what becomes of it."""

import json
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from imageio.plugins.spe import SDTControlSpec

from photoncal import Calibration, calibrate_classical, calibrate_series
from photoncal._io.readers import micromanager, nd2
from photoncal._io.source import open_source
from support import formats
from support.cli import run
from support.series import shoot, stack

FRAMES = stack(3, size=256)
ANDOR = {"Gain": "100", "EMSwitch": "On", "Output_Amplifier": "Electron Multiplying"}
# As on a Prime BSI. A filter's switch has the next number.
PVCAM = {
    **{
        f"PP  {n} {name}": name for n, name in enumerate(["DESPECKLE DARK HIGH", "DENOISING", "QUANTVIEW"], 3)
    },
    **{f"PP  {n}   ENABLED": "No" for n in (4, 5, 6)},
}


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
        ({"MultiplierGain": "300", "Port": "EM"}, 300),
        ({"MultiplierGain": "300", "Port": "Low Noise"}, None),
        ({"EMGain": "300", "CCDMode": "EM-CCD"}, 300),
        ({"EMGain": "300", "CCDMode": "Normal CCD"}, None),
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
        (PVCAM | {"PP  5   ENABLED": "Yes"}, "denoising (DENOISING)."),
        (PVCAM | {"PP  4   ENABLED": "Yes"}, "despeckling (DESPECKLE DARK HIGH)."),
        (PVCAM | {"PP  6   ENABLED": "Yes", "SpuriousNoiseFilter": "None"}, None),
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
        ([("GAIN", 300), ("OUTPTAMP", "Conventional"), ("EMGAIN", 300)], (None, None)),
        ([("GAIN", 3.3, "Preamp Gain (e-/ADU)"), ("OUTPTAMP", "Electron Multiplying")], (3.3, None)),
        ([("GAIN", 3.3, "(e-/ADU)"), ("OUTPTAMP", "Electron Multiplying"), ("EMGAIN", 30)], (3.3, 30)),
        ([("GAIN", 2), ("OUTPTAMP", "Electron Multiplying"), ("HEAD", "DU420_OE")], (None, None)),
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


@pytest.mark.parametrize(
    ("mode", "em_gain"), [("EM Gain 10 MHz at 14-bit", 300), ("Conventional 1 MHz", None)]
)
def test_nikons_multiplier_needs_its_readout_mode(mode, em_gain):
    assert nd2.header_of(f"Readout Mode: {mode}\r\nMultiplier: 300\r\n", 14).em_gain == em_gain


@pytest.mark.parametrize(
    ("model", "amplifier", "em_gain"),
    [
        ("DU897_BV", 0, 300),
        ("DU970P_BVF", 0, 300),
        ("DU897_BV", 1, None),
        ("DU420_OE", 0, None),
        ("DH734", 0, None),
    ],
)
def test_sif_needs_an_em_register_and_its_amplifier(model, amplifier, em_gain):
    formats.write_sif(Path("a.sif"), FRAMES, model, 300, amplifier)
    assert headers("a.sif")[0].em_gain == em_gain


@pytest.mark.parametrize(("used", "em_gain"), [(1, 300), (0, None)])
def test_winviews_avalanche_gain_and_accumulations(used, em_gain):
    fields = [("<h", 4094, used), ("<h", 4096, 300), ("<i", 668, 5)]
    Path("a.spe").write_bytes(formats.spe_header(FRAMES.shape, fields=fields) + FRAMES.tobytes())
    assert (headers("a.spe")[0].em_gain, headers("a.spe")[0].summed) == (em_gain, 5)


def test_a_real_spe_has_no_em_gain_once_its_switch_is_off(data_folder):
    content = bytearray((data_folder / "more_formats/princeton.spe").read_bytes())
    switch = SDTControlSpec.comment_fields[5, 0]["em_active"]
    content[200 + 80 * switch.n + switch.slice] = ord("0")
    Path("a.spe").write_bytes(content)
    assert headers("a.spe")[0].em_gain is None


@pytest.mark.parametrize(
    ("method", "expected"),
    [("<Method>Average", (8, 1)), ("<Method>Sum", (1, 8)), ('<Method relevance="False">Sum', (1, 1))],
)
def test_lightfields_combined_frames(method, expected):
    combined = f"<FrameCombination><FramesCombined>8</FramesCombined>{method}</Method></FrameCombination>"
    formats.write_spe3(Path("a.spe"), FRAMES, combined)
    assert (headers("a.spe")[0].averaged, headers("a.spe")[0].summed) == expected


@pytest.mark.parametrize(
    ("detector", "em_gain"),
    [
        ('Type="EMCCD" AmplificationGain="300"', 300),
        ('Type="EMCCD"', None),
        ('Type="PMT" AmplificationGain="300"', None),
    ],
)
def test_ome_has_the_em_gain_with_the_detector(detector, em_gain):
    described = (
        f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument>'
        f'<Detector ID="D" {detector}/></Instrument><Image ID="I"><Pixels DimensionOrder="XYCZT" '
        'Type="uint16" SizeX="256" SizeY="256" SizeC="1" SizeZ="1" SizeT="1"><Channel>'
        '<DetectorSettings ID="D" Gain="4"/></Channel><TiffData/></Pixels></Image></OME>'
    )
    tifffile.imwrite("a.ome.tif", FRAMES[0], description=described, metadata=None)
    assert (headers("a.ome.tif")[0].em_gain, headers("a.ome.tif")[0].settings) == (em_gain, (("Gain", "4"),))


def test_airyscan_is_processed_once_its_elements_are_merged():
    described = "<Information><Processing><Airyscan><Channels/></Airyscan></Processing></Information>"
    for name, elements in [("merged.czi", 1), ("raw.czi", 3)]:
        formats.write_czi(Path(name), [(FRAMES[n], {"H": n}) for n in range(elements)], described)
    assert [len(headers(name)[0].processing) for name in ("merged.czi", "raw.czi")] == [1, 0]


@pytest.mark.parametrize(
    ("step", "count"), [("DeconvolutionApplication", 1), ("CreateSubsetKeepStructure", 0)]
)
def test_zens_audit_trail(step, count):
    trail = escape(f"<AuditTrail><{step}><Shading>false</Shading></{step}></AuditTrail>")
    formats.write_czi(
        Path("a.czi"),
        [(FRAMES[0], {})],
        f"<CustomAttributes><AuditTrail>{trail}</AuditTrail></CustomAttributes>",
    )
    assert len(headers("a.czi")[0].processing) == count


def test_each_pass_of_a_leica_scan_has_its_own_averaging():
    def setting(average):
        detector = '<Detector IsActive="1" AcquisitionModeName="PhotonIntegration"/>'
        return (
            f'<ATLConfocalSettingDefinition LineAverage="{average}">{detector}</ATLConfocalSettingDefinition>'
        )

    passes = f"<LDM_Block_Sequential_List>{setting(2)}{setting(4)}</LDM_Block_Sequential_List>"
    formats.write_lif(
        Path("a.lif"),
        FRAMES[None, :2],
        f'<Attachment Name="HardwareSetting">{setting(1)}{passes}</Attachment>',
    )
    assert [(header.averaged, header.integrating) for header in headers("a.lif")] == [(2, True), (4, True)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/micromanager_ixon_MMStack.ome.tif", {"em_gain": 100, "bit_depth": 16, "processing": ()}),
        (
            "formats/deltavision_toxo.dv",
            {"processing": ("image correction (IMGCORR)", "deconvolution (DECON3D)")},
        ),
        ("formats/nikon_a1.nd2", {"bit_depth": 12}),
        ("formats/zeiss_spectral.lsm", {"averaged": 2}),
        (
            "formats/zeiss_celldivision.czi",
            {
                "bit_depth": 14,
                "processing": (
                    "deconvolution (AuditTrail/DeconvolutionApplication)",
                    "background subtraction (AuditTrail/BackgroundSubtraction)",
                ),
            },
        ),
        ("formats/leica_xz.lif", {"bit_depth": 8, "averaged": 1, "integrating": True}),
        ("more_formats/zeiss_confocal_tiles.czi", {"integrating": True}),
        ("more_formats/zeiss_mosaic.czi", {"processing": (), "em_gain": None}),
        ("more_formats/imagexpress", {"processing": ("a projection (Z Projection Method: Maximum)",)}),
        ("more_formats/nikon_multichannel.nd2", {"processing": ()}),
        ("more_formats/andor.sif", {"em_gain": 1000}),
        ("more_formats/princeton.spe", {"em_gain": 300}),
        ("more_formats/saao.fits", {"electrons_per_adu": 1.9}),
    ],
)
def test_real_headers(data_folder, name, expected):
    assert vars(headers(data_folder / name)[0]).items() >= expected.items()


@pytest.mark.parametrize(
    ("name", "exposure", "dwell_time"),
    [
        ("formats/micromanager_ixon_MMStack.ome.tif", 0.003, None),
        ("formats/ome.ome.tif", 0.1, None),
        ("formats/zeiss_celldivision.czi", 0.1, None),
        ("formats/zeiss_spectral.lsm", None, 0.976e-6),
        ("formats/leica_xz.lif", None, 4.875e-6),
        ("formats/scanimage_3_8.tif", None, 25.6e-6),
        ("formats/nikon_a1.nd2", None, None),
        ("more_formats/andor.sif", 1, None),
        ("more_formats/imagexpress", 0.015, None),
        ("more_formats/nikon_timelapse.nd2", 0.5, None),
        ("more_formats/princeton.spe", 0.004, None),
        ("more_formats/saao.fits", 150.04, None),
        ("more_formats/zeiss_confocal_tiles.czi", None, 2.048e-6),
    ],
)
def test_exposures_of_real_files(data_folder, name, exposure, dwell_time):
    with open_source(data_folder / name) as source:
        header = source.channels[0].header
    assert (header.exposure, header.dwell_time) == pytest.approx((exposure, dwell_time))
