"""A change of gain or offset during a recording."""

from dataclasses import dataclass, field, replace
from typing import Literal

from photoncal._result.calibration import Calibration


@dataclass(frozen=True)
class Change:
    """The detector's response changed.

    Attributes
    ----------
    frame : int
        The first frame with the new response, counted from 0.
    kind : str
        ``"gain"``, or ``"offset"`` if the gain stayed the same.
    gain_before, gain_after : float or None
        In ADU per photon, or None where the frames give no gain. A series has those of its stretches. In a
        running estimate, `gain_after` rests on the few frames that confirmed the change. They take no part in
        comparing or hashing.
    """

    frame: int
    kind: Literal["gain", "offset"]
    gain_before: float | None = field(default=None, compare=False)
    gain_after: float | None = field(default=None, compare=False)

    __module__ = "photoncal"


def with_gains(change: Change, before: Calibration | None, after: Calibration | None) -> Change:
    first, second = (fit.gain if fit is not None and fit._is_measured else None for fit in (before, after))
    return replace(change, gain_before=first, gain_after=second)
