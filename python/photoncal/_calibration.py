"""The result of every estimator."""

import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photoncal import _photons
from photoncal._errors import CalibrationError
from photoncal._evidence import LazyEvidence
from photoncal._findings import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from photoncal._storage import Fields, StrPath

# Beyond this standard error, a photon count is too rough to build on.
MAX_RELATIVE_ERROR = 0.05


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A detector's gain and offset: ``variance = gain * (mean - zero_noise_offset)``.

    Attributes
    ----------
    gain, gain_error : float
        ADU per effective photon, and its standard error.
    zero_noise_offset, zero_noise_offset_error : float
        The level in ADU at which the variance would vanish, ``offset - read_noise**2 / gain``.
    covariance : float
        Of `gain` and `zero_noise_offset`.
    offset, read_noise : float or None
        In ADU; None unless given, derived from the other, or measured from dark frames.
    method : str
        ``"auto"``, ``"paper"`` or ``"classical"``.
    cutoff : float, pair of floats or None
        Where the band taken as noise begins, as a fraction of Nyquist.
    frames : int
        How many frames went in.
    findings : tuple of Finding
        What was noticed.
    """

    gain: float
    gain_error: float
    zero_noise_offset: float
    zero_noise_offset_error: float
    covariance: float = 0.0
    offset: float | None = None
    read_noise: float | None = None
    method: str = "auto"
    cutoff: float | tuple[float, float] | None = None
    frames: int = 1
    findings: tuple[Finding, ...] = ()
    _evidence: LazyEvidence | None = field(default=None, repr=False, compare=False)

    @property
    def photons_per_adu(self) -> float:
        """``1 / gain``, which data sheets call e⁻/ADU."""
        return 1 / self.gain

    @property
    def reliable(self) -> bool:
        """False if an assumption failed or `gain_error` exceeds 5% of `gain`."""
        precise = self.gain > 0 and self.gain_error <= MAX_RELATIVE_ERROR * self.gain
        return precise and not any(finding.serious for finding in self.findings)

    def to_photons(self, data: ArrayLike, *, detected: bool = False, out: NDArray[Any] | None = None) -> Any:
        """Convert ADU to photons.

        Parameters
        ----------
        data : array_like
            Of any shape. A Dask array stays lazy.
        detected : bool
            By default the result is effective photons, ``(data - zero_noise_offset) / gain``, whose variance
            equals their mean. True gives ``(data - offset) / gain``, which is zero in the dark.
        out : ndarray, optional
            Receives the result; float32 is fastest.

        Returns
        -------
        ndarray
            float64 for 64-bit data, otherwise float32.
        """
        if self.gain <= 0:
            raise CalibrationError(f"a gain of {self.gain:.4g} cannot convert to photons; see the findings")
        offset = self.offset if detected else self.zero_noise_offset
        if offset is None:
            raise ValueError("detected photons need the offset: calibrate with offset, read_noise or dark")
        return _photons.to_photons(data, offset, self.gain, out)

    def variance(self, data: ArrayLike) -> Any:
        """The noise variance in ADU² expected at a level of `data` ADU; never below zero."""
        return np.maximum(self.to_photons(data), 0) * self.gain**2

    def photon_error(self, data: ArrayLike) -> Any:
        """The standard error that this calibration leaves in ``to_photons(data)``. Shot noise is extra."""
        photons = self.to_photons(data)
        square = (photons * (self.gain_error / self.gain)) ** 2 + (
            self.zero_noise_offset_error / self.gain
        ) ** 2
        return np.sqrt(np.maximum(square + photons * (2 * self.covariance / self.gain**2), 0))

    def to_dict(self) -> dict[str, Any]:
        """The members as plain values, as in ``photoncal calibrate --json``."""
        return {
            "gain": self.gain,
            "gain_error": self.gain_error,
            "photons_per_adu": self.photons_per_adu,
            "zero_noise_offset": self.zero_noise_offset,
            "zero_noise_offset_error": self.zero_noise_offset_error,
            "covariance": self.covariance,
            "offset": self.offset,
            "read_noise": self.read_noise,
            "method": self.method,
            "cutoff": list(self.cutoff) if isinstance(self.cutoff, tuple) else self.cutoff,
            "frames": self.frames,
            "reliable": self.reliable,
            "findings": [asdict(finding) for finding in self.findings],
        }

    def save(self, path: "StrPath") -> None:
        """Write JSON that every later photoncal can load."""
        from photoncal import _storage

        _storage.write(path, self.to_dict())

    @classmethod
    def load(cls, path: "StrPath") -> "Calibration":
        """Read what `save` wrote. Raises `CalibrationError` for any other file."""
        from photoncal import _storage

        fields = _storage.read(path)
        calibration = _from_fields(fields)
        if "classical" in fields:
            from photoncal._classical import restore

            return restore(calibration, fields.record("classical"))
        return calibration

    def plot(self) -> "Figure":
        """Draw the regions and the band used, and variance against mean. Needs the ``plot`` extra."""
        from photoncal._plot import plot_calibration

        return plot_calibration(self)

    def export(self, program: str, *, em_gain: float | None = None, excess_noise: float | None = None) -> str:
        """The camera settings for another program, as text.

        Parameters
        ----------
        program : str
            ``"picasso"``, ``"thunderstorm"``, ``"smap"``, ``"decode"``, ``"pyme"`` or ``"imagej"``.
        em_gain : float, optional
            The multiplication of an EMCCD.
        excess_noise : float, optional
            The excess noise factor F²; by default 2 with `em_gain` and 1 without.
        """
        from photoncal._export import export

        return export(self, program, em_gain=em_gain, excess_noise=excess_noise)

    def __str__(self) -> str:
        from photoncal._display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from photoncal._display import as_html

        return as_html(self)


def _from_fields(fields: "Fields") -> Calibration:
    gain = fields.number("gain")
    if gain == 0:
        raise fields.invalid("gain", "other than zero")
    cutoff = fields.numbers("cutoff") if "cutoff" in fields else ()
    if len(cutoff) > 2:
        raise fields.invalid("cutoff", "a number or a pair")
    calibration = Calibration(
        gain=gain,
        gain_error=fields.number("gain_error", least=0),
        zero_noise_offset=fields.number("zero_noise_offset"),
        zero_noise_offset_error=fields.number("zero_noise_offset_error", least=0),
        covariance=fields.number("covariance"),
        offset=fields.optional_number("offset"),
        read_noise=fields.optional_number("read_noise", least=0),
        method=fields.text("method"),
        cutoff=(cutoff[0], cutoff[1]) if len(cutoff) == 2 else next(iter(cutoff), None),
        frames=fields.count("frames"),
        findings=tuple(
            Finding(record.text("code"), record.text("message"), record.flag("serious"))
            for record in fields.records("findings")
        ),
    )
    # These two follow from the rest, so an edit to either alone would otherwise be silently ignored.
    if "photons_per_adu" in fields and not math.isclose(
        fields.number("photons_per_adu") * gain, 1, rel_tol=1e-3
    ):
        raise fields.invalid("photons_per_adu", f"1 / gain = {1 / gain:.6g}, or left out")
    if "reliable" in fields and fields.flag("reliable") != calibration.reliable:
        raise fields.invalid("reliable", "what the error and the findings imply, or left out")
    return calibration
