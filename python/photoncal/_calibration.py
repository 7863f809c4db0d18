"""The result of every estimator."""

from dataclasses import dataclass, field

from photoncal._evidence import LazyEvidence
from photoncal._findings import Finding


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
        return 0 <= self.gain_error <= 0.05 * self.gain and not any(f.serious for f in self.findings)
