"""FITS. Each extension is a scene, since it may be another amplifier's."""

import math
import re
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base import CalibrationError, Pixels, require
from photoncal._base.header import Header, as_number, recorded
from photoncal._io.readers.multiplication import is_andor_emccd, is_em_amplifier
from photoncal._io.readers.origin import named
from photoncal._io.room import BoundedFile, check_room
from photoncal._io.scene import Box, NoImageError, Scene, cut_short, keep_pages, lossy, page_chunks
from photoncal._io.selection import Selection

# Extensions that describe an image, and are none.
PLANES_OF_ERRORS = re.compile(r"(?i)ERR|DQ|VAR|MASK|UNCERT|WEIGHT|WHT|BPM|SIGMA|QUAL")
BAYER_PATTERN = re.compile(r"(?i)RGGB|BGGR|GRBG|GBRG")
ELECTRONS_PER_ADU = re.compile(r"(?i)\b(e-?|electrons?)\s*(/|per)\s*(ADU|DN|count)")
SETTINGS = ("XBINNING", "YBINNING", "READOUTM", "OFFSET", "HBIN", "VBIN", "OUTPTAMP", "PREAMP", "READTIME")
# The standard's limit on axes and on a table's columns, and the unit in which it pads.
MAX_COUNT, BLOCK_BYTES = 999, 2880


def open_fits(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    fits = require("astropy.io.fits", extra="formats", purpose="Reading FITS")
    with warnings.catch_warnings(action="ignore"):  # of cards that break the standard, and of a cut file
        _check_headers(fits, path)
        file = stack.enter_context(fits.open(stack.enter_context(BoundedFile(path)), memmap=False))
        units = [unit for unit in file if unit.is_image and len(unit.shape) >= 2]
        units = [unit for unit in units if not PLANES_OF_ERRORS.match(unit.name)] or units
        if not units:
            raise NoImageError("it holds tables or spectra, but no image")
        return [
            replace(
                _scene(unit, path, isinstance(unit, fits.CompImageHDU)),
                headers=(_header(fits, unit.header, file[0].header, f"image {n}" if len(units) > 1 else ""),),
            )
            for n, unit in enumerate(units)
        ]


def _check_headers(fits: Any, path: Path) -> None:
    """Astropy loops over as many axes as a header claims, and follows a negative size round in circles."""
    size = path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < size:
            try:
                header = fits.Header.fromfile(file)
            except (OSError, EOFError, ValueError):  # it is cut short, or padded, which Astropy can tell
                return
            if all(0 <= header.get(key, 0) <= MAX_COUNT for key in ("NAXIS", "ZNAXIS", "TFIELDS")):
                sides = [header[f"NAXIS{n + 1}"] for n in range(header.get("NAXIS", 0))]
                extra, groups = header.get("PCOUNT", 0), header.get("GCOUNT", 1)
                if min(*sides, extra, groups) >= 0:
                    data = abs(header["BITPIX"]) // 8 * groups * (extra + math.prod(sides) * bool(sides))
                    file.seek(min(file.tell() + data + -data % BLOCK_BYTES, size))
                    continue
            raise CalibrationError("a header has a count that FITS does not allow, so the file is damaged")


def _scene(unit: Any, path: Path, compressed: bool) -> Scene:
    def read(box: Box) -> Pixels:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(unit.section[box])

    shape = unit.shape
    pages = math.prod(shape[:-2])
    if compressed:
        check_room(math.prod(unit.tile_shape) * abs(unit.header["BITPIX"]) // 8, [path])
    else:
        room = path.stat().st_size - unit.fileinfo()["datLoc"]
        pages = min(pages, room // max(math.prod(shape[-2:]) * abs(unit.header["BITPIX"]) // 8, 1))
    kept, present = keep_pages(shape, 2, pages)
    findings = [cut_short(pages, math.prod(shape[:-2]))] if pages < math.prod(shape[:-2]) else []
    if compressed and unit.header["BITPIX"] < 0:
        findings.append(lossy("Quantised tile", certain=False))
    return Scene(
        name=unit.name,
        axes="?" * (len(shape) - 2) + "YX",
        shape=kept,
        dtype=read((slice(0, 1),) * len(shape)).dtype,  # once scaled
        read=read,
        chunks=page_chunks(shape, 2),
        present=present,
        findings=tuple(findings),
    )


def _header(fits: Any, own: Any, primary: Any, part: str) -> Header:
    """GAIN is in electrons per ADU at observatories, a setting on CMOS cameras, and the EM gain at Andor.

    `part` tells the images of a file apart, whose amplifiers share the camera's name.
    """

    def card(key: str) -> Any:
        with suppress(fits.VerifyError):
            return (own if key in own else primary).get(key)
        return None

    def in_electrons(key: str) -> bool:
        cards = own if key in own else primary
        return key in cards and ELECTRONS_PER_ADU.search(cards.comments[key]) is not None

    amplifier, model = card("OUTPTAMP"), str(card("HEAD") or "")  # both are Andor's
    has_register = not model or is_andor_emccd(model)
    keys = ("EMGAIN", "GAIN") if amplifier else ("EMGAIN",)
    factors = (key for key in keys if card(key) is not None and not in_electrons(key))
    em_key = next(factors, "") if has_register and is_em_amplifier(amplifier) else ""
    flat_fielded = "F" in str(card("CALSTAT") or "") or card("FLATCOR")
    name = named(model or card("DETECTOR") or card("INSTRUME"), card("SERNO"))
    corner = card("YORGSUBF"), card("XORGSUBF")
    # Writers disagree on whether a corner is in binned pixels.
    is_clear = corner == (0, 0) or (card("XBINNING"), card("YBINNING")) == (1, 1)
    is_placed = all(isinstance(n, int) and n >= 0 for n in corner) and card("ROWORDER") != "BOTTOM-UP"
    return recorded(
        processing=["shading correction (a flat field)"] if flat_fielded else [],
        mosaic=any(BAYER_PATTERN.fullmatch(str(card(key)).strip()) for key in ("BAYERPAT", "COLORTYP")),
        summed=card("NUMACC"),
        # Of a sum, it may be that of one exposure or of all.
        exposure=None if as_number(card("NUMACC")) > 1 else card("EXPTIME") or card("EXPOSURE"),
        em_gain=card(em_key) if em_key else None,
        electrons_per_adu=card("EGAIN") or (card("GAIN") if in_electrons("GAIN") else None),
        settings={
            "GAIN": None if in_electrons("GAIN") or em_key == "GAIN" else card("GAIN"),
            "RDNOISE": card("RDNOISE"),
        }
        | {key: card(key) for key in SETTINGS},
        instrument=name and named(name, part),
        camera=any(card(key) is not None for key in ("HEAD", "XBINNING", "CCD-TEMP")),
        acquired=str(card("DATE-OBS")),
        corner=corner if is_clear and is_placed else None,
    )
