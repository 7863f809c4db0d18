"""Each pixel's offset, read variance and gain."""

import functools
import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from photoncal._base import CalibrationError, Finding
from photoncal._base.header import NO_HEADER, Header
from photoncal._base.mode import header_conflicts
from photoncal._base.options import StrPath
from photoncal._base.text import rounded, with_error
from photoncal._result import pickles
from photoncal._result.agreement import NOISE_PHOTONS, SIGMAS, gains_differ
from photoncal._result.calibration import Calibration
from photoncal._result.flattening import Flattener, Map
from photoncal._result.headers import header_rows
from photoncal._result.report import Report, as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNITS = {"offset": "ADU", "variance": "ADU²", "gain": "ADU per photon"}
PLANES = (*UNITS, *(f"{name}_error" for name in UNITS))
# A noisy pixel has twice the median's read noise, and that by so many standard errors.
NOISY_RATIO, NOISY_SIGMAS = 4.0, 3.0
# In electrons, of an sCMOS camera. It stands in for the median, which a movie without an offset cannot give.
USUAL_READ_NOISE = 1.5


@dataclass(frozen=True, kw_only=True, eq=False)
class PixelMaps:
    """A camera's calibration for each pixel. ``maps[100:356, 0:256]`` gives those of a cropped region.

    Attributes
    ----------
    offset, variance : ndarray (Y, X) or None
        Without light: the mean in ADU, and the variance in ADU². Each map is None if it is not known.
    gain : ndarray (Y, X) or None
        ADU per photon of even light: the pixel's response times the gain of `calibration`.
    offset_error, variance_error, gain_error : ndarray (Y, X) or None
        Each pixel's own standard error. All gains also share the error of `calibration`.
    calibration : Calibration or None
        That of the whole sensor, from the flats or the movie.
    frames : dict of str to int
        How many ``"dark"``, ``"flat"`` and ``"movie"`` frames went in.
    findings : tuple of Finding
        What was noticed.
    """

    offset: Map | None = None
    variance: Map | None = None
    gain: Map | None = None
    offset_error: Map | None = None
    variance_error: Map | None = None
    gain_error: Map | None = None
    calibration: Calibration | None = None
    frames: dict[str, int] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    _header: Header = field(default=NO_HEADER, repr=False)
    # The shape of the frames that the maps were made from, and the row and column at which they begin there.
    _whole: tuple[int, int] | None = field(default=None, repr=False)
    _start: tuple[int, int] = field(default=(0, 0), repr=False)

    __module__ = "photoncal"

    def __post_init__(self) -> None:
        shapes = {np.shape(plane) for plane in self._planes().values()}
        if len(shapes) != 1 or len(shapes.pop()) != 2:
            raise ValueError("pixel maps are one or more arrays of the same shape (Y, X)")

    @property
    def shape(self) -> tuple[int, int]:
        """(Y, X)."""
        rows, columns = next(iter(self._planes().values())).shape
        return rows, columns

    @property
    def reliable(self) -> bool:
        """False if a finding is serious."""
        return not any(finding.serious for finding in self.findings)

    @property
    def noisy(self) -> NDArray[np.bool_]:
        """True for each pixel whose read noise is clearly over twice the median."""
        if self.variance is None:
            return np.zeros(self.shape, bool)
        least = self.variance - NOISY_SIGMAS * (0 if self.variance_error is None else self.variance_error)
        typical = median = float(np.nanmedian(self.variance))
        if self.offset is None and (fit := self.calibration) and fit.offset is None and fit._is_measured:
            typical = min(median, (USUAL_READ_NOISE * fit.gain) ** 2)
        return np.asarray(least - median > (NOISY_RATIO - 1) * typical)

    def __getitem__(self, region: tuple[slice, slice]) -> "PixelMaps":
        if not (isinstance(region, tuple) and [type(side) for side in region] == [slice, slice]):
            raise ValueError(f"crop maps by rows and columns, as in maps[0:256, 100:356], not {region!r}")
        rows, columns = (range(length)[side] for side, length in zip(region, self.shape, strict=True))
        if not (rows and columns):
            raise ValueError(f"the region holds none of the maps' {self.shape[0]} × {self.shape[1]} pixels")
        cropped: dict[str, Any] = {name: plane[region] for name, plane in self._planes().items()}
        start = self._start[0] + rows[0], self._start[1] + columns[0]
        return replace(self, **cropped, _whole=self._whole or self.shape, _start=start)

    def to_dict(self) -> dict[str, Any]:
        """A summary as plain values, as in ``photoncal maps --json``. The maps themselves are left out."""
        return {
            "shape": list(self.shape),
            **{name: self._statistics(name) for name in UNITS},
            "noisy_pixels": int(np.count_nonzero(self.noisy)),
            "reliable": self.reliable,
            **self._record(),
        }

    def save(self, path: StrPath) -> None:
        """Write a float32 TIFF with a page for each map, which every later photoncal can load."""
        from photoncal._result import maps_file

        maps_file.write(path, self._planes(), self._record())

    @classmethod
    def load(cls, path: StrPath) -> "PixelMaps":
        """Read what `save` or `ClassicalCalibration.save_maps` wrote. Raises `CalibrationError` otherwise."""
        from photoncal._result import maps_file

        return cls(**maps_file.read(path, PLANES))

    def export(self, program: str, path: StrPath) -> str:
        """Write the maps for another program, and return how to load them there.

        Parameters
        ----------
        program : str
            ``"picasso"``, ``"pyme"``, ``"smap"`` or ``"storm-analysis"``.
        path : path
            It ends in ``.hdf5``, ``.md``, ``.mat`` or ``.npy``, in that order.
        """
        from photoncal._result.map_exports import Sensor, export_maps

        if self.offset is None or self.variance is None:
            raise CalibrationError(
                "other programs need each pixel's offset, which takes dark frames (--dark)"
            )
        # They count photo-electrons.
        gain = self.gain
        if gain is not None and self.calibration is not None:
            gain = gain * np.float32(self.calibration._adu_per_count() / self.calibration.gain)
        top, left = self._header.corner or (0, 0)
        sensor = Sensor(
            _filled(self.offset),
            _filled(self.variance),
            None if gain is None else _filled(gain),
            (top + self._start[0], left + self._start[1]),
            self.frames.get("dark", 0),
        )
        warning = "" if self.reliable else "WARNING: these maps are NOT RELIABLE. "
        return warning + export_maps(program, Path(path), sensor)

    def plot(self) -> "Figure":
        """Draw each map with its histogram. Needs the ``plot`` extra."""
        from photoncal._plot.maps import plot_maps

        return plot_maps(self)

    def __getstate__(self) -> pickles.State:
        state = {name: value for name, value in vars(self).items() if name != "_flattener"}
        return pickles.versioned(state | {"_header": asdict(self._header)})

    def __setstate__(self, state: pickles.State) -> None:
        pickles.is_plain(state)
        vars(self).update(state | {"_header": Header(**state["_header"])})

    def __str__(self) -> str:
        return as_text(self._report())

    def _repr_html_(self) -> str:
        return as_html(self._report())

    @functools.cached_property
    def _flattener(self) -> Flattener:
        response = self.gain
        if response is not None:
            # That of the whole sensor, so that a crop of the maps converts as they do.
            response = response / np.float32(
                self.calibration.gain if self.calibration else np.nanmean(response)
            )
        return Flattener(self.offset, self.offset_error, self.variance, response, self.shape)

    def _mismatch(self, fit: Calibration) -> str:
        """Why these maps are not for this calibration, if they are not."""
        other = "so they are of another detector or mode"
        if conflicts := header_conflicts(self._header, fit._header):
            return f"the maps have {', and '.join(conflicts)} as the calibration does"
        own, theirs = self._flattener, self.calibration
        if theirs is not None and theirs.reliable and gains_differ(theirs, fit, tolerance=fit.tolerance):
            return f"the maps' gain is {theirs.gain:.4g} and the calibration's {fit.gain:.4g}, {other}"
        if own.offset is None or fit.gain <= 0:
            return ""
        slack = NOISE_PHOTONS * fit.gain + math.sqrt(own.variance)
        if fit.offset is not None and abs(own.offset - fit.offset) > slack + SIGMAS * fit._offset_error:
            return f"the maps' offset is {own.offset:.5g} ADU and the calibration's {fit.offset:.5g}, {other}"
        zero = own.offset - own.variance / fit.gain
        slack += SIGMAS * fit.zero_noise_offset_error + own.variance / fit.gain / 2
        if fit.method != "given" and abs(zero - fit.zero_noise_offset) > slack:
            seen = fit.zero_noise_offset
            return f"the maps' zero-noise offset is {zero:.5g} ADU and the calibration's {seen:.5g}, {other}"
        return ""

    def _planes(self) -> dict[str, Map]:
        return {name: plane for name in PLANES if (plane := getattr(self, name)) is not None}

    def _record(self) -> dict[str, Any]:
        return {
            "frames": dict(self.frames),
            "findings": [asdict(finding) for finding in self.findings],
            "calibration": self.calibration and self.calibration.to_dict(),
            "header": self._header.to_dict(),
            "exposure": self._header.exposure,
            "corner": self._header.corner and list(self._header.corner),
            "whole": list(self._whole or self.shape),
            "start": list(self._start),
        }

    def _statistics(self, name: str) -> dict[str, float | None] | None:
        plane, error = getattr(self, name), getattr(self, f"{name}_error")
        if plane is None:
            return None
        return {
            "median": float(np.nanmedian(plane)),
            "sd": float(np.nanstd(plane, dtype=np.float64)),
            "median_error": None if error is None else float(np.nanmedian(error)),
        }

    def _report(self) -> Report:
        rows = []
        for name, unit in UNITS.items():
            words = "not known"
            if found := self._statistics(name):
                median, sd, error = found.values()
                words = f"median {median:.4g} {unit}; pixels differ by {rounded(sd or 0)}"
                words += "" if error is None else f", and each is known to {rounded(error)}"
            rows.append((name.capitalize(), words))
        if self.gain is not None:
            rows.append(("", "whatever is broader than about 30 pixels was taken for the light's shape"))
        noisy = int(np.count_nonzero(self.noisy))
        rows.append(("Noisy pixels", f"{noisy:,} ({noisy / math.prod(self.shape):.2%})"))
        if (fit := self.calibration) is not None and fit._is_measured:
            rows.append(("Sensor's gain", f"{with_error(fit.gain, fit.gain_error)} ADU per photon"))
        counts = "".join(f", {count:,} {kind}" for kind, count in self.frames.items())
        rows.append(("Frames", f"{self.shape[0]} × {self.shape[1]} pixels{counts}"))
        return Report([*rows, *header_rows(self._header)], self.reliable, self.findings)


def _filled(plane: Map) -> Map:
    finite = np.isfinite(plane)
    return np.asarray(
        plane if finite.all() else np.where(finite, plane, np.median(plane[finite])), np.float32
    )
