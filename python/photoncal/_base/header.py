"""What a file records about its detector, which the pixels cannot reveal."""

import contextlib
import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from photoncal._base.findings import Finding

# Headers are free text, of which a line's worth says enough.
MAX_TEXT = 60
# A scanner that fills 99% of its swing is seven times as slow at the ends. Far more is a damaged header.
MAX_SAMPLE_RATIO = 100
# A clock that was never set starts in 1904, 1970 or 1980.
YEARS = range(1985, 2200)


@dataclass(frozen=True, kw_only=True)
class Header:
    """One channel's record. Readers make it with `recorded`."""

    processing: tuple[str, ...] = ()  # each a step, such as "deconvolution (DECON3D)"
    averaged: int = 1  # exposures in the mean that is a frame
    summed: int = 1  # likewise, in a sum
    bit_depth: int | None = None
    em_gain: float | None = None
    electrons_per_adu: float | None = None  # as the manufacturer states it, without any EM gain
    settings: tuple[tuple[str, str], ...] = ()  # others, in the file's own words
    detector: str = ""  # tells the pages or files of different channels apart
    unit: str = ""  # if `convert` wrote the file, and its pixels are no longer ADU
    integrating: bool = False  # the detector could have counted photons, but was set to integrate its current
    mosaic: bool = False  # the pixels lie under a 2 × 2 pattern of colour filters
    # For each column, how many samples a resonant scanner averaged. A result holds the gains instead.
    samples: tuple[int, ...] = field(default=(), compare=False)
    # In seconds, for one exposure: a camera's, or a scanner's at a pixel. Only the second changes the gain.
    exposure: float | None = field(default=None, compare=False)
    dwell_time: float | None = field(default=None, compare=False)
    instrument: str = ""  # the detector itself, by model and serial number where known; never the channel
    camera: bool = False  # then channels may share it, whereas a scanner has a detector for each
    # The start, as 2026-03-01T14:05:00 in the file's time zone.
    acquired: str = field(default="", compare=False)
    # The row and column of the sensor at which the frames begin, in their own (binned) pixels.
    corner: tuple[int, int] | None = field(default=None, compare=False)

    @property
    def findings(self) -> tuple[Finding, ...]:
        found = []
        if self.processing:
            message = (
                f"The header records {', and '.join(self.processing)}. That alters the noise, so the gain "
                "is not the detector's. Use the raw file, or record with that switched off."
            )
            found.append(Finding("processed", message, serious=True))
        if (count := self.averaged * self.summed) > 1:
            how, gain = "sum", "The gain is also that of a single exposure."
            if self.averaged > 1:
                how, gain = "mean", f"A single exposure's gain is {self.averaged:,} times this one."
            message = (
                f"The header says that each frame is the {how} of {count:,} exposures, so photon counts are "
                f"those of all {count:,} together. {gain}"
            )
            found.append(Finding("averaged", message))
        if self.mosaic:
            message = (
                "The header names a colour mosaic, whose four sites were taken together. If they differ in "
                "gain or offset, add --mosaic."
            )
            found.append(Finding("mosaic", message))
        if self.unit:
            message = f"The file is already in {self.unit}, as photoncal convert wrote it. Use the raw file."
            found.append(Finding("converted", message))
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """Only what is known."""
        values = vars(self) | {"processing": list(self.processing), "settings": dict(self.settings)}
        for name in ("samples", "exposure", "corner"):
            values.pop(name, None)
        return {name: value for name, value in values.items() if vars(self)[name] != vars(NO_HEADER)[name]}


NO_HEADER = Header()


def recorded(
    *,
    processing: Iterable[str] = (),
    averaged: object = None,
    summed: object = None,
    bit_depth: object = None,
    em_gain: object = None,
    electrons_per_adu: object = None,
    settings: Mapping[str, object] | None = None,
    detector: object = "",
    unit: str = "",
    integrating: bool = False,
    mosaic: bool = False,
    samples: Sequence[int] = (),
    exposure: object = None,
    dwell_time: object = None,
    instrument: object = "",
    camera: bool = False,
    acquired: datetime.datetime | str | None = None,
    corner: tuple[object, object] | None = None,
) -> Header:
    """From values as files hold them. Any that is missing or makes no sense is left out."""
    bits, multiplication, conversion = map(as_number, (bit_depth, em_gain, electrons_per_adu))
    return Header(
        processing=tuple(step[: 2 * MAX_TEXT] for step in dict.fromkeys(processing)),
        averaged=max(int(as_number(averaged)), 1),
        summed=max(int(as_number(summed)), 1),
        bit_depth=int(bits) if 1 < bits <= 32 else None,
        em_gain=multiplication if multiplication > 1 else None,
        electrons_per_adu=conversion if conversion > 0 else None,
        settings=tuple(
            (name, f"{number:.5g}" if (number := as_number(value)) else str(value).strip()[:MAX_TEXT])
            for name, value in (settings or {}).items()
            if value not in (None, "")
        ),
        detector=str(detector or "")[:MAX_TEXT],
        unit=unit[:MAX_TEXT],
        integrating=integrating,
        mosaic=mosaic,
        samples=tuple(samples)
        if samples and min(samples) < max(samples) <= MAX_SAMPLE_RATIO * min(samples)
        else (),
        exposure=max(as_number(exposure), 0) or None,
        dwell_time=max(as_number(dwell_time), 0) or None,
        instrument=str(instrument or "").strip()[:MAX_TEXT],
        camera=camera,
        acquired=as_date(acquired),
        corner=None if corner is None else (_as_index(corner[0]), _as_index(corner[1])),
    )


def as_date(value: datetime.datetime | str | None) -> str:
    """From a time or its ISO 8601 text. Its zone is dropped: drift takes weeks."""
    with contextlib.suppress(ValueError):
        time = datetime.datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
        if time is not None and time.year in YEARS:
            return time.replace(tzinfo=None).isoformat(timespec="seconds")
    return ""


def _as_index(value: object) -> int:
    return max(int(as_number(value)), 0)


def as_number(value: Any) -> float:
    """0 for all but a finite number, or the text of one."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(value)):
            return number
    return 0.0


def shared(headers: Sequence[Header]) -> Header:
    """What holds for frames that are pooled: any one's processing, the first date, and what they agree on."""
    agreed: dict[str, Any] = {
        each.name: values.pop()
        for each in fields(Header)
        if len(values := {getattr(header, each.name) for header in headers}) == 1
    }
    steps = dict.fromkeys(step for header in headers for step in header.processing)
    first = min((header.acquired for header in headers if header.acquired), default="")
    return replace(Header(**agreed), processing=tuple(steps), acquired=first)
