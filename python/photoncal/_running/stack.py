"""Calibrates frames that are all at hand."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from photoncal._base import Finding, Pixels
from photoncal._base.options import Options
from photoncal._base.pixels import as_frame, as_stack
from photoncal._methods.factory import cached_method
from photoncal._methods.protocol import MAX_MEMORY, Method, Summary
from photoncal._result.calibration import Calibration
from photoncal._running.batches import in_batches
from photoncal._running.jumps import observe
from photoncal._running.tracker import PLAIN_WORDING, Tracker, Wording


def calibrate_stack(
    data: ArrayLike, options: Options, numbers: Sequence[int] = (), wording: Wording = PLAIN_WORDING
) -> Calibration:
    """An image or a stack. `numbers` are the frames' in their source, if they do not simply count from 0."""
    stack = as_stack(data)
    method = cached_method((stack.shape[1], stack.shape[2]), options)
    return method.fit(*follow_stack(stack, method, options, numbers, wording))


def follow_stack(
    stack: Pixels,
    method: Method,
    options: Options,
    numbers: Sequence[int] = (),
    wording: Wording = PLAIN_WORDING,
) -> tuple[Summary, int, Iterable[Finding], Pixels]:
    """The arguments of `Method.fit`."""
    count, height, width = stack.shape
    if count == 1:
        frame = as_frame(stack[0])
        return method.summarise(frame), 1, (), frame
    tracker, done = Tracker(None, wording), 0
    earlier: list[Pixels] = []
    for frames in in_batches(stack, height * width * stack.dtype.itemsize, options.threads):
        own = (numbers or range(count))[done : done + len(frames)]
        for step, number in zip(observe(method, options, done, frames, earlier, own), own, strict=True):
            tracker.add(step, number)
        done, earlier = done + len(frames), [*earlier, *frames][-MAX_MEMORY:]
    snapshot = tracker.snapshot()
    # A change is a note in a live estimate, but is serious here: no one result holds for the whole stack.
    findings = [replace(finding, serious=True) for finding in snapshot.findings]
    return *snapshot.pool().to_fit(findings), earlier[-1]
