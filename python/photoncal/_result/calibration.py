"""The result of every method."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photoncal._base import Bools, CalibrationError, CalibrationWarning, Finding, Floats
from photoncal._base.header import NO_HEADER, Header
from photoncal._base.options import TOLERANCE, StrPath, check_number, check_read_noise
from photoncal._base.text import printable, rounded, with_error
from photoncal._result import anscombe, columns, export, photons, pickles
from photoncal._result.evidence import Evidence, LazyEvidence
from photoncal._result.flattening import Maps
from photoncal._result.headers import header_from, header_rows
from photoncal._result.multiplication import UNSTATED, Multiplication, stated, unapplied
from photoncal._result.report import Report, as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from photoncal._result.storage import Fields

# With a larger relative error, a gain is not printed as a number.
MAX_SHOWN_ERROR, UNMEASURED = 0.5, "not measurable"
# A part of the error below this share of it adds under 5%, and is not printed.
MINOR_ERROR = 0.3
# The summed gain and its error are kept as multiples of the gain and its error, so that they follow those.
WHITE = (1.0, 1.0)
# Multiplication is clear if F² exceeds that of a plain detector by this many errors, and is at least this.
MULTIPLIED_SIGMAS, MIN_MULTIPLIED = 3.0, 1.1
# A subclass saves its own members in one section of the file, and enters here how to read that.
SUBCLASS_LOADERS: dict[str, Callable[["Calibration", "Fields"], "Calibration"]] = {}


class Origin(NamedTuple):
    """What a calibration was measured on, as far as that has a name."""

    file: str = ""  # without its folder
    channel: str = ""
    modified: str = ""  # when that file was last changed, as in `Header.acquired`, if that is empty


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
        ``"auto"``, ``"paper"`` or ``"classical"``; or ``"given"``, from `from_values`.
    cutoff : float, pair of floats or None
        Where the band taken as noise begins, as a fraction of Nyquist.
    frames : int
        How many frames went in.
    findings : tuple of Finding
        What was noticed.
    error_budget : dict of str to float
        Each source of error with its part of `gain_error`, the largest first. They add in quadrature. It is
        empty in a file from a release that had none.
    excess_noise, excess_noise_error : float or None
        F², the detector's multiplication noise, and its standard error: the photo-electrons in one effective
        photon. None where the data cannot tell. Nothing applies it unless you do. Only the default method
        measures it, and `summed_gain`.
    tolerance : float
        The largest relative error of a `reliable` gain.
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
    error_budget: dict[str, float] = field(default_factory=dict, hash=False)
    excess_noise: float | None = None
    excess_noise_error: float | None = None
    tolerance: float = TOLERANCE
    _summed: tuple[float, float] = field(default=WHITE, repr=False)
    _header: Header = field(default=NO_HEADER, repr=False)
    _origin: Origin = field(default=Origin(), repr=False, compare=False)
    _evidence: LazyEvidence | None = field(default=None, repr=False, compare=False)
    _column_gains: tuple[float, ...] = field(default=(), repr=False)
    _offset_error: float = field(default=0.0, repr=False)  # if it was derived from the read noise
    _saturation: float | None = field(default=None, repr=False)  # in ADU, if the pixels showed it

    __module__ = "photoncal"

    @staticmethod
    def from_values(*, gain: float, offset: float, read_noise: float | None = None) -> "Calibration":
        """A calibration from a data sheet or an earlier measurement. It is taken as exact.

        Parameters
        ----------
        gain : float
            ADU per photon. A data sheet's e⁻/ADU is its inverse.
        offset : float
            The level without light, in ADU.
        read_noise : float, optional
            A standard deviation in ADU: a data sheet's electrons times `gain`. By default it is neglected.

        Examples
        --------
        >>> camera = Calibration.from_values(gain=1 / 0.5, offset=100, read_noise=1.5 / 0.5)
        >>> camera.zero_noise_offset, float(camera.to_photons(300, detected=True))
        (95.5, 100.0)
        """
        gain, offset = check_number("gain", gain), check_number("offset", offset)
        noise = check_read_noise(read_noise)
        if gain <= 0:
            raise ValueError(f"gain is in ADU per photon and must be above zero, not {gain!r}")
        return Calibration(
            gain=gain,
            gain_error=0.0,
            zero_noise_offset=check_number("read_noise² / gain", offset - (noise or 0) * (noise or 0) / gain),
            zero_noise_offset_error=0.0,
            offset=offset,
            read_noise=noise,
            method="given",
            frames=0,
        )

    @property
    def photons_per_adu(self) -> float:
        """``1 / gain``, which data sheets call e⁻/ADU."""
        return 1 / self.gain

    @property
    def summed_gain(self) -> float:
        """ADU per effective photon in a sum over many pixels. It is `gain` unless neighbours share noise."""
        return self.gain * self._summed[0]

    @property
    def summed_gain_error(self) -> float:
        """The standard error of `summed_gain`."""
        return self.gain_error * self._summed[1]

    @property
    def reliable(self) -> bool:
        """False if an assumption failed or `gain_error` exceeds `tolerance` times `gain`."""
        return bool(is_precise(self.gain, self.gain_error, self.tolerance)) and not any(
            finding.serious for finding in self.findings
        )

    def to_photons(
        self,
        data: ArrayLike,
        *,
        detected: bool = False,
        out: NDArray[Any] | None = None,
        excess_noise: float | None = None,
        maps: Maps | None = None,
    ) -> Any:
        """Convert ADU to photons.

        Parameters
        ----------
        data : array_like
            Of any shape. A Dask array stays lazy, and an xarray keeps its labels.
        detected : bool
            By default the result is effective photons, ``(data - zero_noise_offset) / gain``, whose variance
            equals their mean. True gives ``F² * (data - offset) / summed_gain``, which is zero in the dark
            and adds up to the photons in a spot or a cell.
        out : ndarray, optional
            Receives the result; float32 is fastest.
        excess_noise : float, optional
            That F². By default it is 2 if the calibrated file recorded an EM gain, and else 1.
        maps : PixelMaps, optional
            Of the frames' shape. Each pixel then has its own offset and read variance, and this gain times
            its own response.

        Returns
        -------
        ndarray
            float64 for 64-bit data, otherwise float32. NaN stays NaN.
        """
        if excess_noise is not None and not detected:
            raise ValueError("excess_noise applies only with detected=True")
        if maps is not None and not hasattr(maps, "_flattener"):
            raise ValueError(f"maps come from pixel_maps or PixelMaps.load, and cannot be {maps!r:.60}")
        if maps is not None and (mismatch := maps._mismatch(self)):
            warnings.warn(f"Check the maps: {mismatch}", CalibrationWarning, stacklevel=2)
        return self._converted(
            data, out, detected=stated(None, excess_noise) if detected else None, maps=maps
        )

    def anscombe(self, data: ArrayLike, *, out: NDArray[Any] | None = None) -> Any:
        """Convert ADU to values whose noise has a standard deviation of 1, for any Gaussian denoiser.

        This is the generalised Anscombe transform, ``2 * sqrt(to_photons(data) + 3/8)``, and 0 where that has
        no root. It holds from about 5 effective photons up. `data`, `out` and the result are as in
        `to_photons`.
        """
        return self._converted(data, out, stabilised=True)

    def _converted(
        self,
        data: ArrayLike,
        out: NDArray[Any] | None,
        *,
        detected: Multiplication | None = None,
        stabilised: bool = False,
        threads: int | None = None,
        maps: Maps | None = None,
    ) -> Any:
        offset: float | None = self.zero_noise_offset
        gain = self._positive_gain()
        if detected is not None:
            offset, gain = self.offset, self._adu_per_count(detected)
            offset = maps._flattener.offset if maps is not None and offset is None else offset
        if offset is None:
            raise ValueError(
                "detected photons need the offset: calibrate with offset, read_noise or dark. A count above "
                "the background needs none: use measure"
            )
        if maps is not None:
            flattener = maps._flattener
            counts = (flattener.effective if detected is None else flattener.detected)(offset, gain)(
                data, out
            )
            return photons.convert(anscombe.Anscombe(0, 1), counts, out, threads) if stabilised else counts
        conversion = (anscombe.Anscombe if stabilised else photons.Photons)(offset, gain)
        return photons.convert(conversion, columns.levelled(data, self._column_gains, offset), out, threads)

    def inverse_anscombe(self, data: ArrayLike, *, out: NDArray[Any] | None = None) -> Any:
        """Convert denoised `anscombe` values back to ADU, without bias and never below the dark level.

        This is the exact unbiased inverse (Mäkitalo and Foi, IEEE Trans. Image Process. 22, 91, 2013), to
        0.003 photons, or to 0.05 if the read noise is not known. It is for means: values that are still noisy
        come back a quarter of a photon too high. `data`, `out` and the result are as in `to_photons`.
        """
        inverse = anscombe.inverse_for(self.zero_noise_offset, self._positive_gain(), self.read_noise or 0)
        return columns.restore(
            photons.convert(inverse, data, out), self._column_gains, self.zero_noise_offset
        )

    def variance(self, data: ArrayLike) -> Any:
        """The noise variance in ADU² expected at a level of `data` ADU; never below zero."""
        variance = np.maximum(self.to_photons(data), 0) * self.gain**2
        return columns.restore(variance, tuple(gain * gain for gain in self._column_gains), 0)

    def photon_error(self, data: ArrayLike) -> Any:
        """The standard error that this calibration leaves in ``to_photons(data)``. Shot noise is extra."""
        count = self.to_photons(data)
        square = (count * (self.gain_error / self.gain)) ** 2 + (
            self.zero_noise_offset_error / self.gain
        ) ** 2
        return np.sqrt(np.maximum(square + count * (2 * self.covariance / self.gain**2), 0))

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
            "error_budget": dict(self.error_budget),
            "header": self._header.to_dict(),
            "summed_gain": self.summed_gain,
            "summed_gain_error": self.summed_gain_error,
            "excess_noise": self.excess_noise,
            "excess_noise_error": self.excess_noise_error,
            "tolerance": self.tolerance,
        } | ({"column_gains": list(self._column_gains)} if self._column_gains else {})

    def save(self, path: StrPath) -> None:
        """Write JSON that every later photoncal can load, with the names of any file and channel.

        It holds `to_dict`, with ``format`` and ``version`` (1). ``summed_ratio`` is `summed_gain` over
        `gain`, by which an edit to only one is noticed. ``offset_error`` is that of an offset derived from
        the read noise, ``saturation`` a level at which the pixels saturated, and ``modified`` the measured
        file's date if its header has none. A file may have up to 1 MiB.
        """
        from photoncal._result import storage  # on first use, to keep `import photoncal` quick

        names = {key: name for key, name in self._origin._asdict().items() if name}
        extra = {
            "summed_ratio": self._summed[0],
            "offset_error": self._offset_error,
            "saturation": self._saturation,
        }
        extra = {name: value for name, value in extra.items() if value}
        storage.write(path, self.to_dict() | names | extra)

    @classmethod
    def load(cls, path: StrPath) -> "Calibration":
        """Read what `save` wrote. Raises `CalibrationError` for any other file."""
        from photoncal._result import storage

        return restored(storage.read(path))

    def plot(self) -> "Figure":
        """Draw the regions and the band used, and variance against mean. Needs the ``plot`` extra."""
        from photoncal._plot.calibration import plot_calibration

        return plot_calibration(self)

    def export(self, program: str, *, em_gain: float | None = None, excess_noise: float | None = None) -> str:
        """The camera settings for another program, as text.

        Parameters
        ----------
        program : str
            ``"picasso"``, ``"thunderstorm"``, ``"smap"``, ``"decode"``, ``"pyme"``, ``"imagej"`` or
            ``"anscombe-transform"``.
        em_gain : float, optional
            The multiplication of an EMCCD; by default what the file recorded. 1 means none.
        excess_noise : float, optional
            The excess noise factor F²; by default 2 with `em_gain` and 1 without.
        """
        causes = None if self.reliable else [finding.code for finding in self.findings if finding.serious]
        measured = export.Measured(
            self.gain,
            self.gain_error,
            self.zero_noise_offset,
            self.offset,
            self.read_noise,
            causes,
            self._header.em_gain,
            (self.summed_gain, self.summed_gain_error),
            self._multiplication(),
        )
        return export.settings_for(program, measured, stated(em_gain, excess_noise))

    def __getstate__(self) -> pickles.State:
        evidence = None
        with contextlib.suppress(CalibrationError):  # the numbers are worth keeping without their picture
            evidence = self._evidence and asdict(self._evidence())
        private = {"_header": asdict(self._header), "_origin": tuple(self._origin), "_evidence": evidence}
        return pickles.versioned(vars(self) | private)

    def __setstate__(self, state: pickles.State) -> None:
        if pickles.is_plain(state):
            state["_header"], state["_origin"] = Header(**state["_header"]), Origin(*state["_origin"])
            state["_evidence"] = state["_evidence"] and functools.partial(
                Evidence.from_dict, state["_evidence"]
            )
        # Any other field that an earlier release lacked has its default in the class.
        vars(self).update({"error_budget": {}} | state)

    def __str__(self) -> str:
        return as_text(self._report())

    def _repr_html_(self) -> str:
        return as_html(self._report())

    @property
    def _is_measured(self) -> bool:
        """Otherwise the gain means nothing, and is not shown to people."""
        return is_precise(self.gain, self.gain_error, max(MAX_SHOWN_ERROR, self.tolerance))

    def _report(self) -> Report:
        method = [printable(self.method)] + [f"{self.frames:,} frame{'s' * (self.frames > 1)}"] * bool(
            self.frames
        )
        if isinstance(self.cutoff, tuple):
            method.append(f"noise beyond {self.cutoff[0]:.3g} (y) and {self.cutoff[1]:.3g} (x) of Nyquist")
        elif self.cutoff is not None:
            method.append(f"noise beyond {self.cutoff:.3g} of Nyquist")
        if self.tolerance != TOLERANCE:
            method.append(f"tolerance {100 * self.tolerance:g}%")
        numbers = self._rows() if self._is_measured else [("Gain", UNMEASURED), *_stated_gain(self._header)]
        rows = [*numbers, ("Method", ", ".join(method)), *header_rows(self._header)]
        return Report(rows, self.reliable, self.findings)

    def _rows(self) -> list[tuple[str, str]]:
        gain, error = self.gain, self.gain_error
        rows = [
            ("Gain", f"{with_error(gain, error)} ADU per photon"),
            ("1 / gain", f"{with_error(1 / gain, abs(error / gain / gain))} photons per ADU (e-/ADU)"),
            *_stated_gain(self._header),
            *self._photon_rows(),
            ("Zero-noise offset", f"{with_error(self.zero_noise_offset, self.zero_noise_offset_error)} ADU"),
        ]
        if self.offset is not None:
            rows.append(("Offset", f"{self.offset:.6g} ADU"))
        if (noise := self.read_noise) is not None:
            electrons = f" = {rounded(noise / gain)} e-" if gain > 0 else ""
            rows.append(("Read noise", f"{rounded(noise)} ADU{electrons}"))
        parts = [(name, size) for name, size in self.error_budget.items() if size > MINOR_ERROR * error]
        if len(self.error_budget) > 1 and error < abs(gain):
            shown = (
                f"{printable(name).replace('_', ' ')} {size / abs(gain):.1%}" for name, size in parts[:3]
            )
            rows.append(("Error from", ", ".join(shown)))
        return rows

    def _photon_rows(self) -> list[tuple[str, str]]:
        """What a count of photons needs besides the gain."""
        rows = []
        if self.summed_gain != self.gain:
            summed = with_error(self.summed_gain, self.summed_gain_error)
            rows.append(("Summed gain", f"{summed} ADU per photon, in a spot or a cell"))
        if self.excess_noise is not None:
            factor = f"F² = {with_error(self.excess_noise, self.excess_noise_error or 0)}"
            meaning = f": one photon here is {self.excess_noise:.2g} photo-electrons"
            rows.append(("Excess noise", factor + meaning * (self._multiplication() is not None)))
        return rows

    def _multiplication(self) -> tuple[float, float] | None:
        """F² and its error, if they clearly show any."""
        factor, error = self.excess_noise or 1, self.excess_noise_error or 0
        # In 1 / F² the error is the same in both directions.
        clear = factor >= MIN_MULTIPLIED and 1 - 1 / factor > MULTIPLIED_SIGMAS * error / (
            factor * (factor + 2 * error)
        )
        return (factor, error) if clear else None

    def _adu_per_count(self, given: Multiplication = UNSTATED) -> float:
        return self.summed_gain / given.factor(self._header.em_gain)

    def _unapplied(self, given: Multiplication) -> list[Finding]:
        """A warning if the noise shows multiplication, and neither the user nor the header does."""
        if given.is_known(self._header.em_gain) or not (seen := self._multiplication()):
            return []
        message = (
            f"The noise shows multiplication, with F² = {with_error(*seen)}. That is {unapplied(seen[0])}"
        )
        return [Finding("multiplication", message)]

    def _sums_note(self) -> str:
        """By how much a sum of effective photons misses the count, if it does."""
        if not self.gain > 0 or abs((ratio := self._adu_per_count() / self.gain) - 1) < 0.005:
            return ""
        return f"Sums of effective photons are {ratio:.3g} times the photons detected here."

    def _variance_error(self, level: Any) -> Any:
        """The standard error of the fitted line at this level, in ADU²."""
        above = level - self.zero_noise_offset
        square = (above * self.gain_error) ** 2 + (self.gain * self.zero_noise_offset_error) ** 2
        return np.sqrt(np.maximum(square - 2 * above * self.gain * self.covariance, 0))

    def _positive_gain(self) -> float:
        if self.gain <= 0:
            raise CalibrationError(f"a gain of {self.gain:.4g} cannot convert to photons; see the findings")
        return self.gain


@overload
def is_precise(gain: float, gain_error: float, tolerance: float) -> bool: ...
@overload
def is_precise(gain: Floats, gain_error: Floats, tolerance: float) -> Bools: ...
def is_precise(gain: Any, gain_error: Any, tolerance: float) -> Any:
    """The rule for `reliable`, apart from findings."""
    return (gain > 0) & (gain_error <= tolerance * gain)


def summed_ratios(gain: float, gain_error: float, summed: float, summed_error: float) -> tuple[float, float]:
    """They are rounded, so that a saved calibration gives the same ones back."""
    return round(summed / gain * 1e6) / 1e6, round(
        min(summed_error / gain_error, 1e6) * 1e6
    ) / 1e6 if gain_error else 1


def _stated_gain(header: Header) -> list[tuple[str, str]]:
    if header.electrons_per_adu is None:
        return []
    before = ", without the EM gain" if header.em_gain else ""
    return [("Header's 1 / gain", f"{header.electrons_per_adu:.4g} e-/ADU{before} (not used)")]


def _summed_from(fields: "Fields", gain: float, gain_error: float) -> tuple[float, float]:
    """After an edit to the gain, the summed gain must not stay as it was."""
    ratio = fields.number("summed_ratio", least=1e-6) if "summed_ratio" in fields else None
    if "summed_gain" not in fields:
        return WHITE if ratio is None else (ratio, ratio)
    summed, error = fields.number("summed_gain"), fields.number("summed_gain_error", least=0)
    if not 1e-6 <= summed / gain <= 1e6:
        raise fields.invalid("summed_gain", "of the gain's sign and about its size")
    # Files without a ratio show a ratio of 1 by equal errors.
    if ratio is None and error == gain_error:
        ratio = 1.0
    if ratio is not None and not math.isclose(summed, ratio * gain, rel_tol=1e-3):
        raise fields.invalid("summed_gain", f'gain × "summed_ratio" = {ratio * gain:.6g}, or left out')
    return summed_ratios(gain, gain_error, summed, error)


def _column_gains_from(fields: "Fields") -> tuple[float, ...]:
    gains = tuple(fields.numbers("column_gains"))
    if not all(1e-6 <= gain <= 1e6 for gain in gains):
        raise fields.invalid("column_gains", "multiples of the gain, all above zero")
    return gains


def _tolerance_from(fields: "Fields") -> float:
    if not 0 < (tolerance := fields.number("tolerance")) < 1:
        raise fields.invalid("tolerance", "between 0 and 1")
    return tolerance


def findings_from(fields: "Fields") -> tuple[Finding, ...]:
    return tuple(
        Finding(record.text("code"), record.text("message"), record.flag("serious"))
        for record in fields.records("findings")
    )


def restored(fields: "Fields") -> Calibration:
    """The inverse of `Calibration.to_dict`."""
    calibration = _from_fields(fields)
    for section, restore in SUBCLASS_LOADERS.items():
        if section in fields:
            return restore(calibration, fields.record(section))
    return calibration


def _from_fields(fields: "Fields") -> Calibration:
    gain = fields.number("gain")
    if gain == 0:
        raise fields.invalid("gain", "other than zero")
    cutoff = fields.numbers("cutoff") if "cutoff" in fields else ()
    if len(cutoff) > 2:
        raise fields.invalid("cutoff", "a number or a pair")
    gain_error = fields.number("gain_error", least=0)
    calibration = Calibration(
        gain=gain,
        gain_error=gain_error,
        zero_noise_offset=fields.number("zero_noise_offset"),
        zero_noise_offset_error=fields.number("zero_noise_offset_error", least=0),
        covariance=fields.number("covariance"),
        offset=fields.optional_number("offset"),
        read_noise=fields.optional_number("read_noise", least=0),
        method=fields.text("method"),
        cutoff=(cutoff[0], cutoff[1]) if len(cutoff) == 2 else next(iter(cutoff), None),
        frames=fields.count("frames"),
        findings=findings_from(fields),
        error_budget=fields.record("error_budget").sizes() if "error_budget" in fields else {},
        excess_noise=fields.number("excess_noise", least=1) if "excess_noise" in fields else None,
        excess_noise_error=fields.number("excess_noise_error", least=0) if "excess_noise" in fields else None,
        tolerance=_tolerance_from(fields) if "tolerance" in fields else TOLERANCE,
        _summed=_summed_from(fields, gain, gain_error),
        _header=header_from(fields.record("header")) if "header" in fields else NO_HEADER,
        _origin=Origin(*(fields.text(name) if name in fields else "" for name in Origin._fields)),
        _column_gains=_column_gains_from(fields) if "column_gains" in fields else (),
        _offset_error=fields.number("offset_error", least=0) if "offset_error" in fields else 0.0,
        _saturation=fields.number("saturation") if "saturation" in fields else None,
    )
    # These two follow from the rest, so an edit to either alone would otherwise be silently ignored.
    if "photons_per_adu" in fields and not math.isclose(
        fields.number("photons_per_adu") * gain, 1, rel_tol=1e-3
    ):
        raise fields.invalid("photons_per_adu", f"1 / gain = {1 / gain:.6g}, or left out")
    if "reliable" in fields and fields.flag("reliable") != calibration.reliable:
        raise fields.invalid("reliable", "what the error and the findings imply, or left out")
    return calibration
