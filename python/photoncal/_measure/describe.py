"""The summary of a channel that has been counted."""

import numpy as np

from photoncal._base import Bools, CalibrationError, Finding, Pixels
from photoncal._base.pixels import as_frame
from photoncal._io.regions import Regions
from photoncal._io.regions.spans import SET, Ints, Spans
from photoncal._measure.apertures import Background, Ring
from photoncal._measure.counter import Counter
from photoncal._measure.tally import Tally
from photoncal._result.calibration import Calibration
from photoncal._result.counts import ADVICE, SPOILING, codes
from photoncal._result.multiplication import Multiplication
from photoncal._result.series import overall
from photoncal._result.summary import Summary
from photoncal._series.mapped import applied
from photoncal._series.saved import is_reliable

MAX_NAMED = 3
# Of 30,000 regions without light, one is so far below zero in a single frame.
NEGATIVE_SIGMAS = 4.0
BELOW_BACKGROUND = (
    "the count is clearly below zero, so the background holds light that the region lacks. Make that a "
    "region too, or choose another --background."
)
STEPS = Finding(
    "stretches",
    "The detector's response changes, and each stretch has its own calibration. So counts may step there by "
    "about their calibration errors, which do not cancel between stretches.",
)
# The frames whose mean is drawn, if they share their regions.
PICTURE_FRAMES = 8


def describe(
    counter: Counter, tally: Tally, regions: Regions, background: Background, multiplication: Multiplication
) -> Summary:
    """Raises if no region can have a count, whatever the calibration."""
    channel, response, means = counter.channel, counter.response, tally.means()
    fit = overall(response)
    names = [regions.names[key] if regions.names else str(key) for key in tally.keys.tolist()]
    marked = [
        _finding(codes(mark), advice, names, tally.marks & mark > 0, serious=bool(mark & SPOILING))
        for mark, advice in ADVICE.items()
        if (tally.marks & mark).any()
    ]
    if (dark := means["photons"] < -NEGATIVE_SIGMAS * means["shot_error"]).any():
        marked.append(_finding("below_background", BELOW_BACKGROUND, names, dark, serious=False))
    if not names:
        raise CalibrationError("there are no regions in the chosen frames, apart from any background")
    if fit._is_measured and not means["rows"].any():
        raise CalibrationError(" ".join(["no region has a count.", *(each.message for each in marked)]))
    stretches = () if isinstance(response, Calibration) else response.stretches
    mapped = [] if counter.maps is None else [applied(counter.maps)]
    image, spans, keys = _picture(counter)
    return Summary(
        file=channel.source,
        channel=channel.name,
        calibration=fit,
        stretches=stretches,
        reliable=is_reliable(response),
        findings=(
            *fit._unapplied(multiplication),
            *[STEPS] * bool(stretches),
            *mapped,
            *regions.findings,
            *marked,
        ),
        excess_noise=counter.excess_noise,
        background=_in_words(background),
        exposure=channel.header.exposure,
        dwell_time=channel.header.dwell_time,
        frames=tally.frames,
        spoiled=tally.spoiled,
        planes=channel.sizes["Z"] if counter.layout.volumes else 1,
        names=tuple(names),
        means=means,
        marks=tally.marks,
        traced=tally.keys.searchsorted(tally.traced),
        traces=tally.traces(),
        image=image,
        spans=np.column_stack([np.where(keys < 0, -1, tally.keys.searchsorted(keys)), spans[:, SET + 1 :]]),
    )


def _finding(code: str, advice: str, names: list[str], chosen: Bools, *, serious: bool) -> Finding:
    found = np.flatnonzero(chosen)
    listed = ", ".join(names[n] for n in found[:MAX_NAMED])
    more = f" and {len(found) - MAX_NAMED:,} more" * (len(found) > MAX_NAMED)
    return Finding(code, f"Region{'s' * (len(found) > 1)} {listed}{more}: {advice}", serious)


def _in_words(background: Background) -> str:
    if isinstance(background, Ring):
        inner, outer = background.radii
        return f"the mean of a ring {inner:g} to {outer:g} pixels from each region, without other regions"
    if isinstance(background, str):
        return f"the mean of region {background}"
    return "" if background is None else "the mean of a separate region"


def _picture(counter: Counter) -> tuple[Pixels, Spans, Ints]:
    """An image of the start, the spans in it, and the key of each; -1 for a background."""
    channel, volumes = counter.channel, counter.layout.volumes
    indices = (
        next(counter.volumes())
        if volumes
        else list(range(min(PICTURE_FRAMES, channel.sizes.get("T", 1), len(channel))))
    )
    layouts = [counter.layout.at(place) for place in channel.source_places(indices).tolist()]
    if not volumes and any(each is not layouts[0] for each in layouts):
        indices = indices[:1]
    image = as_frame(channel.read(indices[0])).astype(np.float32)
    for index in indices[1:]:
        (np.fmax if volumes else np.add)(image, as_frame(channel.read(index)), out=image)
    shown = layouts if volumes else layouts[:1]
    keys = [np.append(each.keys, -1)[np.minimum(each.spans[:, SET], each.count)] for each in shown]
    return image, np.concatenate([each.spans for each in shown]), np.concatenate(keys)
