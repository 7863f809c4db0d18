"""What a method noticed."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """Something seen in the data.

    Attributes
    ----------
    code : str
        A stable name, such as ``"saturated"``. The manual lists them all.
    message : str
        What was seen and what to do.
    serious : bool
        True if it makes the result unreliable; false if it was dealt with.
    """

    code: str
    message: str
    serious: bool = False

    __module__ = "photoncal"


def with_causes(failure: object, findings: Iterable[Finding]) -> str:
    """What went wrong, followed by the serious findings that explain it."""
    causes = " ".join(finding.message for finding in findings if finding.serious)
    return f"{failure}. {causes}" if causes else str(failure)
