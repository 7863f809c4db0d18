"""The result of photon transfer."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from photoncal._base import CalibrationError
from photoncal._base.options import StrPath
from photoncal._base.text import rounded
from photoncal._result import pickles
from photoncal._result.calibration import SUBCLASS_LOADERS, Calibration
from photoncal._result.evidence import Pickup, Traces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from photoncal._result.storage import Fields

MAPS_KEY, _MAPS_VERSION = "photoncal_maps", 1
_COUNTS = ("dark_frames", "bad_pixels")
_SPREADS = ("flicker", "offset_drift", "offset_pattern", "response_pattern", "nonlinearity", "periodic_noise")
_OPTIONAL = ("saturation", "noise_period")
_DERIVED = ("saturation_capacity", "dynamic_range")


@dataclass(frozen=True, kw_only=True)
class ClassicalCalibration(Calibration):
    """A `Calibration` from photon transfer, with what else that reveals about the detector.

    Attributes
    ----------
    dark_frames : int
        How many went in; `frames` counts the bright ones.
    bad_pixels : int
        How many were left out as hot, cold or erratic.
    flicker : float
        Relative standard deviation of the light from frame to frame.
    offset_drift : float
        Standard deviation of the offset from frame to frame, in ADU.
    offset_pattern : float
        Standard deviation of the offset from pixel to pixel (DSNU), in ADU.
    response_pattern : float
        Relative standard deviation of the response from pixel to pixel (PRNU), if the scene was smooth.
    nonlinearity : float
        Largest relative departure of the variance from a straight line; 0 if none is detectable.
    saturation : float or None
        The level in ADU at which saturation sets in; None if it was not reached.
    periodic_noise, noise_period : float, float or None
        RMS in ADU and period in pixels of the strongest stripes in the dark frames; 0 and None without any.
    offset_map, variance_map : ndarray or None
        Each pixel's mean in ADU and variance in ADU² in the dark. None after `load`; see `save_maps`.
    """

    dark_frames: int
    bad_pixels: int
    flicker: float
    offset_drift: float
    offset_pattern: float
    response_pattern: float
    nonlinearity: float
    saturation: float | None
    periodic_noise: float
    noise_period: float | None
    offset_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    variance_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    _traces: Traces | None = field(default=None, repr=False, compare=False)

    __module__ = "photoncal"

    @property
    def read_noise_electrons(self) -> float:
        """``read_noise / gain``. On an EMCCD, multiply by the excess noise for photo-electrons."""
        return math.nan if self.read_noise is None else self.read_noise / self.gain

    @property
    def saturation_capacity(self) -> float | None:
        """EMVA 1288's: the signal in electrons at which the variance peaks. None if that was not reached."""
        if self.saturation is None or self.offset is None or self.gain <= 0:
            return None
        return (self.saturation - self.offset) / self.gain

    @property
    def dynamic_range(self) -> float | None:
        """EMVA 1288's: `saturation_capacity` over the signal that equals its own noise."""
        if self.saturation_capacity is None or self.read_noise is None:
            return None
        return self.saturation_capacity / (math.hypot(self.read_noise_electrons, 0.5) + 0.5)

    def to_dict(self) -> dict[str, Any]:
        """The members as plain values, those of photon transfer under ``"classical"``. Maps are left out."""
        extra = {name: getattr(self, name) for name in _COUNTS + _SPREADS + _OPTIONAL + _DERIVED}
        return {**super().to_dict(), "classical": extra}

    def __getstate__(self) -> pickles.State:
        return super().__getstate__() | {"_traces": self._traces and dataclasses.asdict(self._traces)}

    def __setstate__(self, state: pickles.State) -> None:
        if isinstance(traces := state["_traces"], dict):
            first, second = (Pickup(**each) for each in traces["spectra"])
            state["_traces"] = Traces(traces["brightness"], traces["offsets"], (first, second))
        super().__setstate__(state)

    def _rows(self) -> list[tuple[str, str]]:
        curve = f"within {self.nonlinearity:.1%}" if self.nonlinearity else "straight within its errors"
        saturation = "not reached"
        if "narrow_range" in self.error_budget:
            curve, saturation = "not tested: too few levels", "not seen"
        stripes = f"{rounded(self.periodic_noise)} ADU RMS, period {self.noise_period or 0:.3g} pixels"
        return [
            *super()._rows(),
            ("Saturation", f"from {rounded(self.saturation)} ADU" if self.saturation else saturation),
            *self._range_rows(),
            ("Linearity", curve),
            (
                "Fixed pattern",
                f"offset {rounded(self.offset_pattern)} ADU, response {self.response_pattern:.1%}",
            ),
            ("Steadiness", f"flicker {self.flicker:.1%}, offset drift {rounded(self.offset_drift)} ADU"),
            ("Periodic noise", stripes if self.noise_period else "none found"),
            ("Dark frames", f"{self.dark_frames:,}"),
        ]

    def _range_rows(self) -> list[tuple[str, str]]:
        capacity, ratio = self.saturation_capacity, self.dynamic_range
        if capacity is None or ratio is None or ratio <= 0:
            return []
        return [
            ("Saturation capacity", f"{rounded(capacity)} e-"),
            ("Dynamic range", f"{rounded(ratio)} : 1 = {20 * math.log10(ratio):.1f} dB"),
        ]

    def save_maps(self, path: StrPath) -> None:
        """Write `offset_map` and `variance_map` as the two pages of a float32 TIFF."""
        import tifffile

        from photoncal._base.atomic import drafting

        if self.offset_map is None or self.variance_map is None:
            raise CalibrationError("a loaded calibration has no maps; calibrate the frames again")
        labels = ["offset (ADU)", "variance (ADU^2)"]
        metadata = {"axes": "CYX", "mode": "grayscale", "Labels": labels, MAPS_KEY: _MAPS_VERSION}
        with drafting(path) as draft:
            tifffile.imwrite(
                draft, np.stack([self.offset_map, self.variance_map]), imagej=True, metadata=metadata
            )

    def plot(self, *, compare: Calibration | Sequence[Calibration] = ()) -> "Figure":
        """Draw the curve and the dark frames' diagnostics. Needs the ``plot`` extra.

        Parameters
        ----------
        compare : Calibration or sequence of them
            Fits to lay over the curve, such as those of single frames.
        """
        from photoncal._plot.calibration import plot_calibration

        return plot_calibration(self, compare=[compare] if isinstance(compare, Calibration) else compare)


def members(calibration: Calibration) -> dict[str, Any]:
    """The arguments that make the same `Calibration` again."""
    return {member.name: getattr(calibration, member.name) for member in dataclasses.fields(Calibration)}


def _restore(base: Calibration, fields: "Fields") -> ClassicalCalibration:
    """Add the ``"classical"`` object of a saved calibration."""
    extra: dict[str, Any] = {name: fields.count(name) for name in _COUNTS}
    extra |= {name: fields.number(name, least=0) for name in _SPREADS}
    extra |= {name: fields.optional_number(name) for name in _OPTIONAL}
    return ClassicalCalibration(**members(base), **extra)


SUBCLASS_LOADERS["classical"] = _restore
