"""The sets of patches that a summary holds."""

import enum

from photoncal._core import FINE_SIDE, PATCH_SIDE, Geometry, PatchStatus, PatchSummary
from photoncal._methods.auto import cells, constants
from photoncal._methods.auto.geometry import fine_geometry


class Patches(enum.Enum):
    LARGE = 0
    FINE = 1
    SMOOTH = 2  # the fine ones without structure

    @property
    def side(self) -> int:
        return PATCH_SIDE if self is Patches.LARGE else FINE_SIDE

    def of(self, summary: PatchSummary) -> PatchSummary | None:
        """None if they were not measured."""
        if self is Patches.LARGE:
            return summary
        fine = summary.fine
        return fine.without_structure() if fine is not None and self is Patches.SMOOTH else fine


def kept_share(summary: PatchSummary) -> float:
    return summary.share(PatchStatus.KEPT, PatchStatus.FLOORED)


def widest(summary: PatchSummary) -> PatchSummary:
    """The large patches, unless they have lost most of what the fine ones cover."""
    fine = summary.fine
    if fine is None or (summary.has_noise and kept_share(summary) > constants.MIN_COVER * kept_share(fine)):
        return summary
    return fine


def steadiest(summary: PatchSummary, geometry: Geometry) -> tuple[PatchSummary, Geometry]:
    """By which frames are compared. The scales see coloured noise differently, so this rarely switches."""
    if (fine := summary.fine) is not None:
        error = summary.rough_error(cells.rough_variance(geometry))
        own_error = fine.rough_error(cells.rough_variance(fine_geometry()))
        if widest(summary) is fine or error > max(
            constants.MAX_STEP_ERROR, own_error / constants.FINE_LEEWAY
        ):
            return fine, fine_geometry()
    return summary, geometry
