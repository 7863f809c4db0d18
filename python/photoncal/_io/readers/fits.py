"""FITS. Each extension is a scene, since it may be another amplifier's."""

import math
import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from photoncal._base import Pixels, require
from photoncal._base.header import Header, recorded
from photoncal._io.scene import Box, NoImageError, Scene, cut_short, keep_pages, lossy, page_chunks
from photoncal._io.selection import Selection

# Extensions that describe an image, and are none.
PLANES_OF_ERRORS = re.compile(r"(?i)ERR|DQ|VAR|MASK|UNCERT|WEIGHT|WHT|BPM|SIGMA|QUAL")
BAYER_PATTERN = re.compile(r"(?i)RGGB|BGGR|GRBG|GBRG")
ELECTRONS_PER_ADU = re.compile(r"(?i)\b(e-?|electrons?)\s*(/|per)\s*(ADU|DN|count)")


def open_fits(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    fits = require("astropy.io.fits", extra="formats", purpose="Reading FITS")
    with warnings.catch_warnings(action="ignore"):  # of cards that break the standard, and of a cut file
        file = stack.enter_context(fits.open(stack.enter_context(path.open("rb")), memmap=False))
        units = [unit for unit in file if unit.is_image and len(unit.shape) >= 2]
        units = [unit for unit in units if not PLANES_OF_ERRORS.match(unit.name)] or units
        if not units:
            raise NoImageError("it holds tables or spectra, but no image")
        return [_scene(unit, file[0].header, path, isinstance(unit, fits.CompImageHDU)) for unit in units]


def _scene(unit: Any, primary: Any, path: Path, compressed: bool) -> Scene:
    def read(box: Box) -> Pixels:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(unit.section[box])

    shape = unit.shape
    pages = math.prod(shape[:-2])
    if not compressed:
        room = path.stat().st_size - unit.fileinfo()["datLoc"]
        pages = min(pages, room // max(math.prod(shape[-2:]) * abs(unit.header["BITPIX"]) // 8, 1))
    kept, present = keep_pages(shape, 2, pages)
    findings = [cut_short(pages, math.prod(shape[:-2]))] if pages < math.prod(shape[:-2]) else []
    if compressed and unit.header["BITPIX"] < 0:
        findings.append(lossy("Quantised tile", certain=False))
    scene = Scene(
        name=unit.name,
        axes="?" * (len(shape) - 2) + "YX",
        shape=kept,
        dtype=read((slice(0, 1),) * len(shape)).dtype,  # once scaled
        read=read,
        chunks=page_chunks(shape, 2),
        present=present,
        findings=tuple(findings),
    )
    return replace(scene, headers=(_header(unit.header, primary),))


def _header(own: Any, primary: Any) -> Header:
    """GAIN is in electrons per ADU at observatories, a setting on CMOS cameras, and the EM gain at Andor."""

    def card(key: str) -> Any:
        return (own if key in own else primary).get(key)

    cards = own if "GAIN" in own else primary
    in_electrons = "GAIN" in cards and ELECTRONS_PER_ADU.search(cards.comments["GAIN"])
    multiplies = "multipl" in str(card("OUTPTAMP")).lower()
    flat_fielded = "F" in str(card("CALSTAT") or "") or card("FLATCOR")
    return recorded(
        processing=["shading correction (a flat field)"] if flat_fielded else [],
        mosaic=any(BAYER_PATTERN.fullmatch(str(card(key)).strip()) for key in ("BAYERPAT", "COLORTYP")),
        em_gain=card("GAIN") if multiplies else card("EMGAIN"),
        electrons_per_adu=card("EGAIN") or (card("GAIN") if in_electrons else None),
        settings={"GAIN": None if in_electrons or multiplies else card("GAIN"), "RDNOISE": card("RDNOISE")},
    )
