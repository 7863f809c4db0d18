"""What one frame adds to a running estimate, and what a method must offer to make it."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from photoncal._base import Finding, Floats, Pixels
from photoncal._result.calibration import Calibration

# Each method has its own kind. All are small, immutable, picklable and merged with `+`.
Summary = Any


class Step(NamedTuple):
    """Small and picklable. It depends only on its order, its frame and the two before it."""

    order: int  # of its frame, among those given to the method
    summary: Summary
    span: int  # how many frames the summary rests on: this one, or also the one before
    usable: bool = True  # false if the summary only tells why nothing was left
    single_frame_fallback: bool = False  # a single frame, to be used only while there are no differences
    repeated: bool = False  # the frame equals the one before
    disagrees: bool = False  # it is well exposed, yet its noise does not fit that of the others
    averaged: bool | None = None  # whether frames share their noise, on the steps that check it


class Method(Protocol):
    """A method, set up for frames of one shape. Several threads may use it at once."""

    @property
    def memory(self) -> int:
        """How many earlier frames `observe` wants."""

    def summarise(self, frame: Pixels) -> Summary:
        """Of this frame alone."""

    def observe(self, order: int, frame: Pixels, earlier: list[Pixels]) -> Step:
        """`earlier` holds the frames before this one, the latest first; fewer than `memory` at the start."""

    def points(self, summary: Summary) -> tuple[Floats, Floats, Floats]:
        """Mean, variance and the variance's relative error, found quickly."""

    def fit(
        self,
        summary: Summary,
        frames: int = 1,
        findings: Iterable[Finding] = (),
        example: Pixels | None = None,
    ) -> Calibration:
        """`findings` are added to the fit's own, and `example` is a frame for the picture."""
