"""Pools images, stacks and files of one detector. Their summaries wait in a file, so memory stays flat."""

import functools
import hashlib
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, NamedTuple

from numpy.typing import ArrayLike

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.header import NO_HEADER, Header, shared
from photoncal._base.mode import Mode
from photoncal._base.options import TOLERANCE, Options
from photoncal._base.pixels import as_stack
from photoncal._core import PatchSummary
from photoncal._io import Channel
from photoncal._io.modes import mode_of
from photoncal._io.sample import read_sample
from photoncal._methods.auto.diagnosis import is_sound
from photoncal._methods.auto.interleaved import interleaved
from photoncal._methods.auto.method import AutoMethod
from photoncal._methods.auto.pool_errors import evident_error
from photoncal._methods.auto.pooled import Member, Pooled, pool
from photoncal._methods.auto.shared_pattern import MAX_CORNERS, corner_of
from photoncal._methods.factory import cached_method
from photoncal._result.calibration import Calibration, Origin
from photoncal._running.channel import origin_of, with_header
from photoncal._running.settings import Settings
from photoncal._running.stack import follow_stack

# Summaries go to disk beyond this.
SPOOL_BYTES = 2**22
# Leaving out the images with faults of their own must shrink the error to this share, or chance may have.
CLEARLY_BETTER = 0.7
# A stack whose gain has a larger relative error is evenly lit.
FLAT = 0.5
MAX_NAMED = 8


class Image(NamedTuple):
    """What the pool takes from an image or a stack. Threads make these."""

    name: str
    options: Callable[[], Options]  # with the dark frames, which only the first of a pool need read
    fault: str = ""  # why it cannot be pooled
    member: Member | None = None
    summaries: tuple[PatchSummary, ...] = ()  # its own; and of a stack that is evenly lit, one frame's
    header: Header = NO_HEADER
    mode: Mode = Mode()
    origin: Origin = Origin()
    column_gains: tuple[float, ...] = ()


class PoolResult(NamedTuple):
    calibration: Calibration
    left_out: set[int]  # by the order of adding


def of_channel(name: str, channel: Channel, settings: Settings) -> Image:
    """A very long one is sampled. Add the result to a pool while the settings are open."""
    options = with_header(replace(settings.of(channel), dark=None).options_for(channel), channel)
    image = _measured(name, read_sample(channel, options.threads).stack, options)
    return image._replace(
        options=functools.partial(settings.options_for, channel),
        fault=_causes(channel.findings) or image.fault,
        header=channel.header,
        mode=mode_of(channel),
        origin=origin_of(channel),
    )


def of_stack(name: str, data: ArrayLike, settings: Settings) -> Image:
    try:
        stack = as_stack(data)
    except CalibrationError as error:
        raise CalibrationError(f"{name}: {error}") from None
    image = _measured(name, stack, settings.options)
    return image._replace(options=functools.partial(settings.options_for, None))


def _measured(name: str, stack: Pixels, options: Options) -> Image:
    """It is fitted without any dark level, so that its gain is its own."""
    shape, image = (stack.shape[1], stack.shape[2]), Image(name, lambda: options)
    if options.mask is not None and options.mask.shape != shape:
        raise ValueError(f"the mask has shape {options.mask.shape}, but {name} has {shape}")
    options = replace(options, dark=None, offset=None, read_noise=None)
    try:
        method = cached_method(shape, options)
        assert isinstance(method, AutoMethod)
        summary, frames, findings, last = follow_stack(stack, method, options)
        fitted = method.estimate(summary)
    except CalibrationError as error:
        return image._replace(fault=f"{error}.")
    line, paired = fitted.fit.line, summary.differences > 0
    pooled = summary if paired else interleaved(summary, last, options)
    return image._replace(
        fault=_causes(findings),
        member=Member(
            0,
            shape,
            paired,
            frames,
            line,
            evident_error(fitted.fit),
            is_sound(fitted),
            lambda: summary,
            None if paired else corner_of(last),
        ),
        summaries=(summary, method.summarise(last)) if paired and fitted.fit.error > FLAT else (pooled,),
        column_gains=options.column_gains,
    )


def _causes(findings: Iterable[Finding]) -> str:
    return " ".join(finding.message for finding in findings if finding.serious)


class ImagePool:
    """Its `spool` is from `open_spool`. It keeps a name and a few numbers for each image."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._options: Options | None = None
        self._origins: list[Origin] = []
        self._names: list[str] = []
        self._faults: dict[int, str] = {}
        self._members: list[Member] = []
        self._corners = 0
        self._single_frames: list[Member] = []
        self._seen: dict[bytes, str] = {}
        self._header: Header | None = None
        self._notes: dict[str, Finding] = {}
        self._column_gains: set[tuple[float, ...]] = set()

    def add(self, image: Image) -> None:
        number = len(self._names)
        self._names.append(image.name)
        self._origins.append(image.origin)
        if image.fault or image.member is None:
            self._faults[number] = image.fault
            return
        # A copy has the same noise, and would only make the error look smaller.
        own = image.summaries[0]
        key = hashlib.sha256((own.fine or own).groups.tobytes()).digest()
        if key in self._seen:
            self._faults[number] = f"It is a copy of {self._seen[key]}."
            return
        self._seen[key] = image.name
        self._options = self._options or image.options()
        member, *first = (
            image.member._replace(number=number, summary=self._stored(each)) for each in image.summaries
        )
        self._corners += member.corner is not None
        self._members.append(member if self._corners <= MAX_CORNERS else member._replace(corner=None))
        self._single_frames += [each._replace(paired=False, frames=1) for each in first]
        self._header = image.header if self._header is None else shared([self._header, image.header])
        self._notes |= {each.code: each for each in image.header.findings}
        self._column_gains.add(image.column_gains)

    def fit(self) -> PoolResult:
        if not self._members:
            first = next((f"; {self._names[n]}: {fault}" for n, fault in self._faults.items()), "")
            raise CalibrationError(f"there are no images that can be pooled{first.removesuffix('.')}")
        found, result = self._best()
        used = {member.number for member in found.members}
        unused = {m.number for m in self._members} - used - found.odd.keys()
        faults = self._faults | dict.fromkeys(sorted(unused), "Its own fit shows a fault, or too little.")
        findings = [self._summary_of(sorted(used))] * (len(self._names) > 1) + [*self._notes.values()]
        findings += [self._of_odd(found)] if found.odd else []
        findings += [self._of_faults(faults)] if faults else []
        result = replace(
            result,
            findings=(*findings, *map(_of_images, result.findings)),
            _header=self._header or NO_HEADER,
            _origin=_common([self._origins[number] for number in sorted(used)]),
            _column_gains=min(self._column_gains) if len(self._column_gains) == 1 else (),
        )
        return PoolResult(result, {*faults, *found.odd})

    def _best(self) -> tuple[Pooled, Calibration]:
        found, result = self._attempt(self._members)
        sound = [member for member in self._members if member.sound]
        singles = [member for member in self._members if not member.paired]
        # A fault that most images show is probably in the others, too.
        choices = [sound] if len(self._members) > len(sound) >= len(self._members) / 2 else []
        # Flats make a curve only if they are all of one kind.
        choices += [singles + self._single_frames] if singles and self._single_frames else []
        for members in choices:
            other, its = self._attempt(members)
            better = other.fit.fit.error < CLEARLY_BETTER * found.fit.fit.error
            if its.reliable and not other.is_split and (better or not result.reliable or found.is_split):
                found, result = other, its
        return found, result

    def _attempt(self, members: Sequence[Member]) -> tuple[Pooled, Calibration]:
        options = self._options
        assert options is not None
        plain = replace(options, dark=None, mask=None, column_gains=())
        plain = replace(plain, integrating=(self._header or NO_HEADER).integrating)
        darks = None
        if options.dark is not None:
            height, width = as_stack(options.dark).shape[1:]
            darks = AutoMethod((height, width), replace(plain, dark=options.dark)).darks
        found = pool(
            members, lambda shape: AutoMethod(shape, plain, darks), max(options.tolerance, TOLERANCE)
        )
        return found, found.conclude()

    def _stored(self, summary: PatchSummary) -> Callable[[], PatchSummary]:
        place = self._spool.seek(0, 2)
        pickle.dump(summary, self._spool)
        return functools.partial(_loaded, self._spool, place)

    def _summary_of(self, used: list[int]) -> Finding:
        names = [self._names[number] for number in used]
        listed = ", ".join(names) if len(names) <= MAX_NAMED else f"{names[0]} to {names[-1]}"
        return Finding("pooled", f"{len(names):,} of {len(self._names):,} images were pooled: {listed}.")

    def _of_odd(self, found: Pooled) -> Finding:
        odd = found.odd
        listed = _listed(
            [f"{self._names[number]} has {how.words}" for number, how in sorted(odd.items())], "; "
        )
        if found.is_split:
            message = (
                f"The images disagree, and no clear majority is left. Unlike the rest, {listed}. Pool the "
                "images of each detector and setting by themselves; --each shows which belong together."
            )
            return Finding("detectors_differ", message, serious=True)
        message = f"Left out as unlike the rest: {listed}. This result does not hold for such an image."
        return Finding("images_disagree", message)

    def _of_faults(self, faults: dict[int, str]) -> Finding:
        by_cause: dict[str, list[str]] = {}
        for number, fault in sorted(faults.items()):
            by_cause.setdefault(fault, []).append(self._names[number])
        parts = [
            f"{_listed(names, ', ')}: {fault[0].lower()}{fault[1:]}" for fault, names in by_cause.items()
        ]
        return Finding("images_left_out", f"Left out: {_listed(parts, ' ')}")


@contextmanager
def open_spool() -> Iterator[IO[bytes]]:
    """Several pools may share it."""
    with tempfile.SpooledTemporaryFile(SPOOL_BYTES) as spool:
        yield spool


def _loaded(spool: IO[bytes], place: int) -> PatchSummary:
    spool.seek(place)
    summary: PatchSummary = pickle.load(spool)
    return summary


def _common(origins: list[Origin]) -> Origin:
    files, channels, dates = (list(dict.fromkeys(names)) for names in zip(*origins, strict=True))
    more = f" and {len(files) - 1:,} more" * (len(files) > 1 and bool(files[0]))
    return Origin(files[0] + more, channels[0] if len(channels) == 1 else "", min(dates))


def _listed(parts: list[str], separator: str) -> str:
    more = f"{separator}and {len(parts) - MAX_NAMED:,} more" * (len(parts) > MAX_NAMED)
    return separator.join(parts[:MAX_NAMED]) + more


def _of_images(finding: Finding) -> Finding:
    """The fit takes the images for the frames of one recording, and words its advice so."""
    if finding.code != "gain_changed":
        return replace(finding, message=finding.message.replace(" (--pool)", ""))
    message = (
        "The images may differ in gain: their noise is not on one line, or its slope rests only on images of "
        "different brightness. Pool the images of each detector and setting by themselves; --each shows "
        "which belong together. For flats, add a further level of light, or dark frames."
    )
    return Finding("detectors_differ", message, finding.serious)
