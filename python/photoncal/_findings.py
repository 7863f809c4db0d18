"""What an estimator noticed."""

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
