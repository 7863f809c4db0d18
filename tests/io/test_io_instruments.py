"""Which detector made a recording, in what mode, when, and where on its sensor."""

import json
from datetime import datetime
from pathlib import Path

import pytest
import tifffile
from astropy.io import fits

from photoncal._io.readers import micromanager, nd2, origin
from photoncal._io.source import open_source
from support import formats
from support.io import pixels

FRAMES = pixels(2, 32, 48)
FUSION, ZEISS = "Fusion, SN:500651", "LSM 880 IndiMo, AxioObserver"


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def headers(path):
    with open_source(path) as source:
        return [channel.header for channel in source.channels]


def origin_of(header):
    return header.instrument, header.camera, header.acquired, header.corner


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "formats/micromanager_ixon_MMStack.ome.tif",
            ("iXon Ultra DU888_BV, 9936", True, "2018-10-03T13:54:43", (0, 0)),
        ),
        ("formats/leica_xz.lif", ("TCS SP8 8100000201, HyD 1", False, "2021-03-04T16:39:17", None)),
        ("formats/nikon_a1.nd2", ("Nikon A1plus, CH2", False, "2017-09-12T10:05:20", None)),
        ("formats/scanimage_3_8.tif", ("", False, "2014-07-30T21:10:00", None)),
        ("formats/zeiss_spectral.lsm", ("", False, "2022-03-28T13:29:19", None)),
        ("more_formats/andor.sif", ("DU897_BV, 3425", True, "2009-09-30T17:01:22", None)),
        ("more_formats/imagexpress", ("AndorSdk3 Camera, 5160126", True, "2023-02-21T10:41:56", (0, 0))),
        ("more_formats/ndtiff_sparse", ("DemoCamera-MultiMode, V1.0", True, "2023-03-07T15:35:40", (0, 0))),
        ("more_formats/princeton.spe", ("", True, "2015-07-22T09:40:18", (233, 184))),
        ("more_formats/saao.fits", ("STE3 CCD", True, "2013-07-13T00:00:00", None)),
        (
            "more_formats/zeiss_confocal_tiles.czi",
            (f"{ZEISS}, DescannedPmt1", False, "2020-12-15T10:24:08", None),
        ),
        # These were cropped afterwards, or mirrored, so their recorded regions no longer hold.
        ("formats/zeiss_celldivision.czi", ("Axiocam506m, Axiocam 506", True, "2016-02-12T09:41:02", None)),
        ("more_formats/nikon_multichannel.nd2", (FUSION, True, "2025-04-17T23:39:01", None)),
        (
            "more_formats/zeiss_mosaic.czi",
            ("HDCamC11440-22C, Camera 2 (Left)", True, "2019-12-07T00:34:54", None),
        ),
    ],
)
def test_real_files(data_folder, name, expected):
    assert origin_of(headers(data_folder / name)[0]) == expected


def test_channels_of_one_camera_and_mode_have_equal_headers(data_folder):
    first, *others = headers(data_folder / "more_formats/nikon_multichannel.nd2")
    assert dict(first.settings) == {"Binning": "1x1", "Scan Mode": "Standard"}
    assert dict(others[0].settings) == {"Binning": "1x1", "Scan Mode": "Ultra-quiet"}
    assert (len(others), len(set(others)), others[0].instrument, others[0].camera) == (3, 1, FUSION, True)


def test_each_of_a_nikon_scanners_detectors_has_its_own_voltage(data_folder):
    found = headers(data_folder / "formats/nikon_cluster.nd2")
    assert [(each.instrument, dict(each.settings)) for each in found] == [
        ("Nikon A1plus, CH2", {"PMT HV": "37", "PMT Offset": "-29", "Scan Speed": "1"}),
        ("Nikon A1plus, CH4", {"PMT HV": "75", "PMT Offset": "-25", "Scan Speed": "1"}),
    ]


def test_nikons_readout_settings_and_channels_taken_at_once():
    text = " Exposure: 5 ms\r\n Readout Rate: 540 MHz\r\n Readout Time: 9 ms\r\n Temperature: -8\r\n"
    alone, paired = (nd2.header_of(text, 16, nd2._Device("Zyla", (4, 8), 0, count)) for count in (1, 2))
    assert (origin_of(alone), alone.settings) == (("Zyla", True, "", (4, 8)), (("Readout Rate", "540 MHz"),))
    assert origin_of(paired) == ("", False, "", None)


@pytest.mark.parametrize(
    ("tags", "instrument"),
    [
        ({}, "Left"),
        (
            {"Left-CameraName": "C11440", "Left-CameraID": "S/N: 7", "Right-CameraID": "S/N: 8"},
            "C11440, S/N: 7",
        ),
        ({"Left-ChipName": "Evolve", "Left-SerialNumber": "A09"}, "Evolve, A09"),
        ({"Left-CameraName": "Demo", "Left-CameraID": "V1", "Right-CameraID": "V1"}, "Demo, Left"),
        ({"Left-CameraName": "x" * 80, "Left-CameraID": "7"}, "x" * 57 + ", 7"),
        ({"Core-Camera": "Multi", "CameraChannelIndex": 1}, "Left"),
        ({"Core-Camera": "Left", "CameraChannelIndex": 1}, ""),
        ({"Left-Physical Camera 1": "Other"}, ""),
    ],
)
def test_micromanagers_cameras_are_told_apart(tags, instrument):
    header = micromanager.header_of({"Camera": "Left", "Channel": "GFP"} | tags)
    assert (header.instrument, header.camera) == (instrument, bool(instrument))


@pytest.mark.parametrize(
    ("region", "corner"), [("10-20-48-32", (20, 10)), ("10-20-96-64", None), ("-1-0-48-32", None), ([], None)]
)
def test_a_corner_counts_only_if_the_frames_fill_the_region(region, corner):
    noted = json.dumps({"Camera": "Cam", "ROI": region, "Time": "2026-03-01 14:05:00 -0700"})
    tifffile.imwrite("a.tif", FRAMES[0], datetime="2026:04:01 00:00:00", extratags=[(51123, "s", 0, noted)])
    assert origin_of(headers("a.tif")[0]) == ("Cam", True, "2026-03-01T14:05:00", corner)


def test_metamorphs_region_is_unbinned():
    text = "Binning: 2 x 2&#13;&#10;Region: 96 x 64, offset at (200, 10)"
    described = f'<MetaData><prop id="Description" type="string" value="{text}"/></MetaData>'
    tifffile.imwrite("a.tif", FRAMES[0], description=described, software="MetaSeries", metadata=None)
    assert headers("a.tif")[0].corner == (5, 100)


@pytest.mark.parametrize(
    ("text", "date"), [("2026:03:01 14:05:00", "2026-03-01T14:05:00"), ("0000:00:00", "")]
)
def test_a_date_alone_survives_in_a_file_and_a_folder(text, date):
    Path("run").mkdir()
    for n, when in enumerate([text, text.replace("14:", "15:")]):
        tifffile.imwrite(f"run/img_{n:03}.tif", FRAMES[n], extratags=[(306, "s", 0, when)])
    assert [each.acquired for each in headers("run/img_000.tif") + headers("run")] == [date, date]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ('Type="CMOS" SerialNumber="1"', 'Type="CMOS" SerialNumber="2"', [("M, 1", True), ("M, 2", True)]),
        ('Type="PMT" SerialNumber="1"', 'Type="CCD" SerialNumber="2"', [("M, 1", False), ("M, 2", True)]),
        ('Type="CMOS"', 'Type="CMOS"', [("", False), ("", False)]),
    ],
)
def test_omes_detectors_and_date(first, second, expected):
    described = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument>'
        f'<Detector ID="A" Model="M" {first}/><Detector ID="B" Model="M" {second}/></Instrument>'
        '<Image ID="I"><AcquisitionDate>2026-03-01T14:05:00</AcquisitionDate><Pixels DimensionOrder="XYCZT" '
        'Type="uint16" SizeX="48" SizeY="32" SizeC="2" SizeZ="1" SizeT="1">'
        '<Channel><DetectorSettings ID="A" ReadOutRate="10"/></Channel>'
        '<Channel><DetectorSettings ID="B"/></Channel><TiffData/></Pixels></Image></OME>'
    )
    tifffile.imwrite(
        "a.ome.tif", FRAMES, description=described, metadata=None, datetime="2026:04:01 00:00:00"
    )
    found = headers("a.ome.tif")
    assert [origin_of(each) for each in found] == [(*each, "2026-03-01T14:05:00", None) for each in expected]
    assert [each.settings for each in found] == [(("ReadOutRate", "10"),), ()]


def test_scanimages_inputs_and_epoch():
    settings = (
        "SI.hChannels.channelSave = 2\nSI.hChannels.channelInputRange = {[-1 1] [-5 5]}\n"
        "SI.hPmts.gains = [600 700]\nSI.hOther.gains = 3\n"
    )
    described = "frameNumbers = 1\nepoch = [2016  6  4 13 52  9.66]\n"
    tifffile.imwrite("a.tif", FRAMES[0], metadata=None, software=settings, description=described)
    (header,) = headers("a.tif")
    assert dict(header.settings) == {"channelInputRange": "[-5 5]", "hPmts.gains": "[600 700]"}
    assert header.acquired == "2016-06-04T13:52:09"


@pytest.mark.parametrize(("orientation", "corner"), [(0, (200, 52)), (3, None)])
def test_zens_frame_unless_the_image_is_turned(orientation, corner):
    described = (
        '<Instrument><Detectors><Detector Name="Cam"><Type>CCD</Type></Detector></Detectors></Instrument>'
        "<ParameterCollection><CameraDisplayName>Cam</CameraDisplayName><ImageFrame>52,200,48,32</ImageFrame>"
        f"<ImageOrientation>{orientation}</ImageOrientation></ParameterCollection>"
    )
    formats.write_czi(Path("a.czi"), [(FRAMES[0], {})], described)
    assert origin_of(headers("a.czi")[0]) == ("Cam", True, "", corner)


def test_lightfields_camera_and_region():
    history = (
        '<Origin created="2026-03-01T14:05:00.1234567+01:00">'
        '<Cameras><Camera model="ProEM" serialNumber="19"/>'
        "</Cameras><Adc><Speed>5</Speed><AnalogGain>High</AnalogGain></Adc></Origin>"
        '<SensorMapping id="3" x="20" y="8" width="96" height="64" xBinning="2" yBinning="2"/>'
    )
    formats.write_spe3(path := Path("a.spe"), FRAMES, history)
    path.write_bytes(path.read_bytes().replace(b'type="Region"', b'type="Region" calibrations="2,3"'))
    (header,) = headers(path)
    assert origin_of(header) == ("ProEM, 19", True, "2026-03-01T14:05:00", (4, 10))
    assert dict(header.settings) == {"Speed": "5", "AnalogGain": "High", "Binning": "2x2"}


@pytest.mark.parametrize(("binning", "corner"), [(1, (20, 10)), (2, None)])
def test_fits_cards(binning, corner):
    cards = {
        "HEAD": "DU888",
        "SERNO": 43,
        "DATE-OBS": "2026-03-01T14:05:00.5",
        "XORGSUBF": 10,
        "YORGSUBF": 20,
    }
    fits.writeto("a.fits", FRAMES, fits.Header(cards | {"XBINNING": binning, "YBINNING": binning}))
    assert origin_of(headers("a.fits")[0]) == ("DU888, 43", True, "2026-03-01T14:05:00", corner)


def test_fits_extensions_are_different_amplifiers_and_a_bad_card_is_skipped():
    primary = fits.PrimaryHDU(header=fits.Header({"INSTRUME": "Cam", "DATE-OBS": "2026"}))
    fits.HDUList([primary, *map(fits.ImageHDU, FRAMES)]).writeto(path := Path("a.fits"))
    path.write_bytes(path.read_bytes().replace(b"'2026    '", b"2026-03-01"))
    assert [(each.instrument, each.acquired) for each in headers(path)] == [
        ("Cam, image 0", ""),
        ("Cam, image 1", ""),
    ]


def test_values_that_make_no_sense_give_nothing():
    assert origin.date_after(86400) == datetime(1970, 1, 2)
    assert origin.date_after(1e30) is origin.date_in(None, "%Y") is None
    assert origin.corner_of((3, 0), (64, 96), (32, 48), (2, 2)) is None  # between two binned pixels
    assert origin.corner_of((0, 0), (32, 48), (32, 48), (0, "x")) is None
