"""Measures one channel after another: its calibration, its rows, and their summary."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from photoncal._base import CalibrationError
from photoncal._base.atomic import Inputs
from photoncal._base.findings import with_causes
from photoncal._base.options import Options
from photoncal._base.progress import Progress, show_progress
from photoncal._io import Channel, Source
from photoncal._io.regions import Regions, open_regions
from photoncal._io.regions.outlines import Drawn
from photoncal._io.unchanged import InputWatch
from photoncal._measure.apertures import Background, Layout
from photoncal._measure.counter import Counter
from photoncal._measure.describe import describe
from photoncal._measure.limits import Limits
from photoncal._measure.request import Request
from photoncal._measure.sinks import Sink
from photoncal._measure.tally import Tally
from photoncal._result.calibration import Calibration
from photoncal._result.maps import PixelMaps
from photoncal._result.series import Response, overall
from photoncal._result.summary import Summary
from photoncal._running.settings import Settings
from photoncal._series.mapped import check_against, maps_for, with_dark_level, with_offset
from photoncal._series.saved import Saved, files_of, with_saved
from photoncal._series.shared import with_pooled
from photoncal._series.watch import confirmed_by_sample, response_of

# A change of gain or offset moves the frame's mean. A jump of this share of the tolerance is looked into.
JUMP_SHARE = 0.5
NO_OFFSET = (
    "a count without a background, as of the whole frame, needs the offset: give --offset, --read-noise or "
    "--dark, or a calibration that has it. Or give --regions with their --background"
)


@dataclass(frozen=True, kw_only=True)
class Job:
    source: Source
    settings: Settings
    request: Request
    regions: Regions
    background: Background
    saved: dict[Channel, Saved]
    maps: dict[Channel, PixelMaps]
    inputs: Inputs
    watch: InputWatch
    progress: bool

    def measure(self, channel: Channel, sinks: Sequence[Sink]) -> Summary:
        """If it fails, the sinks are left as they were."""
        places = [sink.tell() for sink in sinks]

        def rewind() -> None:
            for sink, place in zip(sinks, places, strict=True):
                sink.rewind(place)

        maps = self.maps.get(channel)
        options = with_dark_level(self.settings.options_for(channel), channel, maps)
        saved = with_offset(self.saved.get(channel), maps)
        dark_level = options.offset, options.read_noise, options.dark
        if self.background is None and saved is None and all(each is None for each in dark_level):
            raise CalibrationError(NO_OFFSET)
        layout = Layout(self.regions, self.background, channel)
        try:
            if saved and (confirmed := confirmed_by_sample(channel, options, saved)):
                if summary := self._count(channel, layout, confirmed, options, sinks, if_steady=True):
                    return summary
                rewind()
            response = response_of(self.source, channel, options, saved, progress=self.progress)
            summary = self._count(channel, layout, response, options, sinks, if_steady=False)
        except CalibrationError:
            rewind()
            raise
        assert summary is not None
        return summary

    def _count(
        self,
        channel: Channel,
        layout: Layout,
        response: Response,
        options: Options,
        sinks: Sequence[Sink],
        *,
        if_steady: bool,
    ) -> Summary | None:
        """With `if_steady`, it gives up when a frame's mean jumps."""
        fit = overall(response)
        check_against(response, self.maps.get(channel))
        if self.background is None and fit.offset is None:
            if mismatch := [finding for finding in fit.findings if finding.code == "offset_mismatch"]:
                raise CalibrationError(
                    with_causes("there is no count, as the offset does not hold", mismatch)
                )
            raise CalibrationError(NO_OFFSET)
        counter = Counter(
            channel,
            layout,
            self.regions.names,
            response,
            self.request.multiplication.factor(fit._header.em_gain),
            Limits(channel, options.saturation),
            lambda block: [sink.prepare(block) for sink in sinks],
            self.maps.get(channel),
        )
        tally = Tally(math.prod(channel.sizes.values()) // (channel.sizes["Z"] if layout.volumes else 1))
        last: list[float] = []
        with self._show_progress(channel) as progress, closing(counter.run(options.threads)) as results:
            for blocks, means in results:
                if if_steady and _jumps([*last, *means], fit):
                    return None
                last = means[-1:]
                for block, prepared in blocks:
                    tally.add(block)
                    for sink, own in zip(sinks, prepared, strict=True):
                        sink.add(own)
                progress.advance(len(means))
        return describe(counter, tally, self.regions, self.background, self.request.multiplication)

    def _show_progress(self, channel: Channel) -> AbstractContextManager[Progress]:
        if not self.progress:
            return nullcontext(Progress())
        return show_progress("Counting", len(channel), channel.frame_bytes, log=True)


@contextmanager
def open_job(source: Source, settings: Settings, request: Request, *, progress: bool) -> Iterator[Job]:
    if units := [channel.header.unit for channel in source.channels if channel.header.unit]:
        raise CalibrationError(f"{source.name}: it is already in {units[0]}. Measure the raw file")
    with ExitStack() as stack:
        regions = open_regions(request.regions, stack, request.radius)
        background = request.open_background(regions, stack)
        if request.radius is not None and not (isinstance(regions, Drawn) or isinstance(background, Drawn)):
            raise ValueError("radius applies only to a CSV of spots, or to ImageJ's points")
        source, saved = with_saved(source, request.calibrations, stack)
        saved = with_pooled(source, settings) if request.pool else saved
        files = [*source.files, *settings.files, *regions.files, *getattr(background, "files", ())]
        yield Job(
            source=source,
            settings=settings,
            request=request,
            regions=regions,
            background=background,
            saved=saved,
            maps=maps_for(source, request.maps),
            inputs=Inputs([*files, *files_of(saved), *(m for m in request.maps if isinstance(m, Path))]),
            watch=InputWatch(source),
            progress=progress,
        )


def _jumps(means: list[float], fit: Calibration) -> bool:
    light = np.array(means) - fit.zero_noise_offset
    return not (np.abs(np.diff(light)) <= JUMP_SHARE * fit.tolerance * np.abs(light[1:])).all()
