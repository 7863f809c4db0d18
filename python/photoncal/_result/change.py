"""A change of gain or offset during a recording."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Change:
    """The detector's response changed.

    Attributes
    ----------
    frame : int
        The first frame with the new response, counted from 0.
    kind : str
        ``"gain"``, or ``"offset"`` if the gain stayed the same.
    """

    frame: int
    kind: Literal["gain", "offset"]

    __module__ = "photoncal"
