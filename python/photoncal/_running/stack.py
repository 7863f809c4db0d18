"""Runs an estimator over frames that stay valid, so that none need be copied."""

import dataclasses
from collections.abc import Iterable, Iterator

from photoncal._calibration import Calibration
from photoncal._pixels import Pixels
from photoncal._running.step import Estimator, Step
from photoncal._running.tracker import Tracker


def steps_of(estimator: Estimator, frames: Iterable[Pixels]) -> Iterator[tuple[Step, Pixels]]:
    earlier: list[Pixels] = []
    for number, frame in enumerate(frames):
        yield estimator.observe(number, frame, earlier), frame
        earlier = [frame, *earlier][: estimator.memory]


def calibrate_stack(estimator: Estimator, frames: Iterable[Pixels]) -> Calibration:
    tracker = Tracker(estimator)
    example = None
    for step, frame in steps_of(estimator, frames):
        tracker.add(step)
        example = frame
    snapshot = tracker.snapshot()
    # After a change, a live estimate holds for the frames to come. A stack's does not hold for the stack.
    findings = [dataclasses.replace(finding, serious=True) for finding in snapshot.findings]
    return snapshot.pool().fit(estimator, findings, example)
