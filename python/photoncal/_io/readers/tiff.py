"""TIFF in all its forms, through tifffile.

Its series hold an object for every page and fill missing pages with zeros. So files that are one run of like
pages, which most long recordings are, are read page by page, and series serve for the rest.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from photoncal._base import CalibrationError, Finding, Pixels
from photoncal._base.header import NO_HEADER
from photoncal._base.pixels import MAX_FRAME_PIXELS, check_shape
from photoncal._io.join import join
from photoncal._io.readers import ndtiff
from photoncal._io.readers import tiff_metadata as metadata
from photoncal._io.readers.raw import raw_scene
from photoncal._io.readers.tiff_pages import Note, as_pages_say, note_of
from photoncal._io.room import BoundedFile, has_room, too_small
from photoncal._io.scene import (
    Concurrent,
    Read,
    Scene,
    check_frame_count,
    cut_short,
    keep_pages,
    no_whole_frame,
    page_chunks,
    paged,
)
from photoncal._io.selection import Selection

# tifffile keeps a list entry for every page that a header claims; this many take a few hundred megabytes.
MAX_PAGES = 10**7
# A directory with just the tags that place an image takes more bytes than this.
MIN_DIRECTORY = 32
# Up to this size a page is decoded by one thread, and the others take other pages.
SMALL_PAGE_BYTES = 2**24
# Kinds whose layout only tifffile's series know.
SERIES_KINDS = (
    "ome",
    "mmstack",
    "lsm",
    "fluoview",
    "stk",
    "sis",
    "svs",
    "scn",
    "qpi",
    "ndpi",
    "bif",
)
# Errors that tifffile raises on a directory that ends early.
BROKEN = (tifffile.TiffFileError, struct.error, ValueError, IndexError, KeyError, TypeError, RuntimeError)
AXES_LOST = Finding(
    "axes_lost",
    "The file's description of its axes is missing or unreadable, so its pages may mix several channels. "
    "Use the complete file, or add --axes TYX if it has one channel.",
    serious=True,
)

TiffPage = Any  # or a tifffile.TiffFrame


def open_tiff(path: Path, selection: Selection, stack: ExitStack, header: Path | None = None) -> list[Scene]:
    """`header` is another file with the OME header of the set that this one belongs to."""
    # tifffile extrapolates old ScanImage files' pages, which is needed only where their offsets overflow.
    flags: dict[str, Any] = {"is_scanimage": False} if path.stat().st_size < 2**31 else {}
    file: Any = stack.enter_context(BoundedFile(path, descriptor=True))  # by which it finds a set's others
    tiff = stack.enter_context(tifffile.TiffFile(file, omexml=_ome_text(header) if header else None, **flags))
    tiff.filehandle.set_lock(True)
    check_first_page(tiff)
    if header is None and (name := metadata.companion_name(tiff)) and (path.parent / name).is_file():
        return open_tiff(path, selection, stack, path.parent / name)
    scenes = []
    if tiff.is_ndtiff and (path.parent / ndtiff.INDEX).is_file():
        scenes = ndtiff.open_ndtiff(path.parent)
    _check_chain(tiff)
    reader = _Reader(tiff, path, stack, regroup=selection.axes is None)
    if not scenes and any(getattr(tiff, f"is_{kind}") for kind in SERIES_KINDS):
        check_frame_count(metadata.claimed_planes(tiff), MAX_PAGES)
        scenes = _from_series(reader)
    if not scenes:
        scenes = _from_pages(reader)
        if selection.axes is None and scenes[0].axes[0] == "?" and metadata.lost_its_axes(tiff):
            scenes = [replace(scene, findings=(AXES_LOST, *scene.findings)) for scene in scenes]
    if metadata.is_mosaic(tiff):
        scenes = [
            replace(
                scene, headers=tuple(replace(each, mosaic=True) for each in scene.headers or (NO_HEADER,))
            )
            for scene in scenes
        ]
    steps = {} if tiff.is_micromanager else metadata.pixel_size(tiff)
    scenes = [metadata.with_plain_tags(tiff, scene) for scene in scenes]
    return [
        replace(scene, spacing=scene.spacing or steps, files=scene.files + ((header,) if header else ()))
        for scene in scenes
    ]


def open_companion(path: Path, selection: Selection, stack: ExitStack) -> list[Scene]:
    """The OME header of a set of TIFF files."""
    names = [
        item.get("FileName", "") for item in ElementTree.fromstring(_ome_text(path)).findall(".//{*}UUID")
    ]
    member = next((path.parent / name for name in names if (path.parent / name).is_file()), None)
    if member is None:
        raise CalibrationError(
            f"it only describes images{', such as ' * bool(names)}{''.join(names[:1])}, and none is beside it"
        )
    return open_tiff(member, selection, stack, path)


class _Reader(NamedTuple):
    tiff: tifffile.TiffFile
    path: Path
    stack: ExitStack
    regroup: bool  # whether pages may overrule the header's axes; not the user's

    def finish(
        self, scene: Scene, first: TiffPage, page_axes: int, page: Callable[[int], TiffPage | None]
    ) -> Scene:
        """Adds what the scene's own pages say."""
        labels = (self.tiff.imagej_metadata or {}).get("Labels", ()) if first.is_imagej else ()

        def note(number: int) -> Note:
            label = labels[number] if isinstance(labels, list) and number < len(labels) else ""
            try:
                return note_of(page(number) or first, label)
            except BROKEN:
                return Note()

        scene = replace(scene, findings=metadata.compression_findings(first) + scene.findings)
        return as_pages_say(scene, page_axes, note, regroup=self.regroup)


def _ome_text(path: Path) -> str:
    if path.suffix.lower() in (".ome", ".xml"):
        return path.read_text("utf-8-sig", errors="replace")
    with tifffile.TiffFile(path) as tiff:
        return tiff.ome_metadata or ""


def check_first_page(tiff: tifffile.TiffFile) -> None:
    if not tiff.pages:
        raise no_whole_frame()
    first = tiff.pages.first
    check_shape((first.imagelength, first.imagewidth))
    if first.is_tiled and math.prod(first.chunks) > MAX_FRAME_PIXELS:
        raise CalibrationError(
            f"the header claims tiles of {math.prod(first.chunks):,} pixels, which is beyond the limit of "
            f"{MAX_FRAME_PIXELS:,}; it may be damaged"
        )
    _check_segments(first)


def _check_segments(page: TiffPage) -> None:
    """tifffile makes room for the page, and fills in each strip or tile that it claims and lacks."""
    form, size = page.keyframe, page.parent.filehandle.size
    if math.prod(form.chunked) > size or not has_room(max(form.nbytes, math.prod(form.chunks)), size):
        raise too_small(size)


def _check_chain(tiff: tifffile.TiffFile) -> None:
    """Counting the pages would never end if the directories formed a long loop."""
    most = min(tiff.filehandle.size // MIN_DIRECTORY, MAX_PAGES)
    try:
        tiff.pages[most + 1]
    except BROKEN:
        return
    raise CalibrationError(f"the file's pages form a loop, or are more than the limit of {MAX_PAGES:,}")


def _from_pages(reader: _Reader) -> list[Scene]:
    tiff, path, stack, _ = reader
    first = tiff.pages.first
    count = len(tiff.pages)
    while count and not _is_whole(_page(tiff, count - 1)):
        count -= 1
    broken = count < len(tiff.pages) or _next_directory(tiff) > 0
    layout = metadata.layout(tiff, count)
    claimed = math.prod(layout.shape)
    page_axes = metadata.axis_letters(first.axes)
    if (stored := _contiguous_pages(tiff, count, claimed)) > 1:
        if stored > claimed:
            layout = metadata.Layout("?", (stored,), cut=True)
        scene = raw_scene(
            path,
            stack,
            offset=first.dataoffsets[0],
            axes=layout.axes + (layout.page_axes or page_axes),
            shape=layout.shape + first.shape,
            dtype=np.dtype(first.dtype).newbyteorder(tiff.byteorder),
            page_axes=first.ndim,
        )
        scene = replace(scene, findings=(cut_short(stored),)) if layout.cut else scene
    elif (
        count > claimed and first.is_shaped and (claimed > 1 or first.ndim > 2 or not _are_alike(tiff, count))
    ):
        return _from_series(reader) or _by_shape(reader, count)
    elif claimed == 1 and not _are_alike(tiff, count):
        return _by_shape(reader, count)
    else:
        if claimed == 1 and count > 1:
            layout = metadata.Layout("?", (count,))
        check_frame_count(claimed)
        axes = layout.axes + (layout.page_axes or page_axes)
        scene = _paged_scene(axes, layout.shape, first, tiff.pages.__getitem__)
        shape, present = keep_pages(scene.shape, first.ndim, count)
        findings = (cut_short(count, claimed),) if broken or count < claimed else ()
        scene = replace(scene, shape=shape, present=present, findings=findings)
    scene = replace(scene, channel_names=layout.channel_names, headers=layout.headers, volumes=layout.volumes)
    return [reader.finish(scene, first, first.ndim, lambda n: tiff.pages.get(n) if n < count else None)]


def _contiguous_pages(tiff: tifffile.TiffFile, count: int, claimed: int) -> int:
    """How many pages are meant to follow one another without a gap, whatever directories exist; else 0."""
    first = tiff.pages.first
    if not first.is_final or count > claimed:
        return 0
    start = first.dataoffsets[0]
    pages = [_page(tiff, n) for n in (1, max(count - 1, 1))]
    if any(page is not None and page.dataoffsets[0] != start + page.index * first.nbytes for page in pages):
        return 0
    if claimed > 1:
        return claimed if first.is_imagej or first.is_shaped else 0
    # tifffile's writer adds the other directories and the true shape only when it closes the file.
    if (
        first.software == "tifffile.py"
        and not first.subifds
        and all(t.valueoffset < start for t in first.tags)
    ):
        size = tiff.filehandle.size
        return int((min(_next_directory(tiff) or size, size) - start) // first.nbytes)
    return 0


def _are_alike(tiff: tifffile.TiffFile, count: int) -> bool:
    """Judged from a few pages; `_read` refuses any other that differs."""
    first = tiff.pages.first
    pages = (tiff.pages[n] for n in {1, 2, count // 2, count - 1} if 0 < n < count)
    return all(_kind(page) == _kind(first) for page in pages)


def _by_shape(reader: _Reader, count: int) -> list[Scene]:
    """A scene for each kind of page, without thumbnails, masks and the lower levels of a pyramid."""
    tiff = reader.tiff
    groups: defaultdict[object, list[int]] = defaultdict(list)
    for n in range(count):
        page: TiffPage = tiff.pages.get(n)
        if not (page.is_reduced or page.is_mask):
            groups[_kind(page)].append(n)

    def scene(numbers: list[int]) -> Scene:
        first: TiffPage = tiff.pages.get(numbers[0])
        axes = "?" + metadata.axis_letters(first.axes)
        found = _paged_scene(axes, (len(numbers),), first, lambda n: tiff.pages.get(numbers[n]))
        return reader.finish(found, first, first.ndim, lambda n: tiff.pages.get(numbers[n]))

    return metadata.without_previews([scene(numbers) for numbers in groups.values()])


def _from_series(reader: _Reader) -> list[Scene]:
    tiff = reader.tiff
    try:
        found = tiff.series
    except BROKEN:
        return []
    if found and found[0].kind in ("generic", "uniform", "imagej"):
        return []
    others = _OtherFiles(reader.stack)
    found = [series for n, series in enumerate(found) if not metadata.is_thumbnail(series, n)]
    scenes = metadata.describe(tiff, [_series_scene(reader, series, others) for series in found])
    layouts = {
        (scene.axes, scene.shape[scene.axes[0] in "T?" :], scene.dtype, scene.name, scene.headers)
        for scene in scenes
    }
    if len(scenes) > 1 and found[0].kind == "shaped" and len(layouts) == 1:
        return [join(scenes, "?" if scenes[0].axes[0] == "?" else "T")]
    return scenes


def _series_scene(reader: _Reader, series: Any, others: "_OtherFiles") -> Scene:
    tiff, path, stack, _ = reader
    first = series.keyframe
    axes, shape = metadata.axis_letters(series.axes), tuple(series.shape)
    if series.is_truncated and series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return raw_scene(path, stack, offset=series.dataoffset, axes=axes, shape=shape, dtype=dtype)
    split = next(n for n in range(len(shape), -1, -1) if math.prod(shape[n:]) >= first.size)
    page_axes = len(shape) - split
    whole = np.array([_is_whole(page) for page in series], bool)
    if not whole.any():
        raise no_whole_frame()

    def opened(number: int) -> TiffPage:
        page = series[number]
        others.open(page.parent.filehandle)
        return page

    findings: tuple[Finding, ...] = () if whole.all() else (cut_short(int(whole.sum()), whole.size),)
    parents = {page.parent.filehandle.path for page in series if page} if series.is_multifile else set()
    scene = Scene(
        name=series.name,
        axes=axes,
        shape=shape,
        dtype=series.dtype,
        read=_read_pages(
            shape, page_axes, first, opened, one_file=first.parent is tiff and not series.is_multifile
        ),
        chunks=page_chunks(shape, page_axes),
        present=whole.reshape(shape[:split] + (1,) * page_axes) if findings else None,
        findings=findings,
        files=tuple(map(Path, sorted(parents | {first.parent.filehandle.path}))),
    )
    return reader.finish(scene, first, page_axes, lambda number: opened(number).aspage())


class _OtherFiles:
    """Keeps one of a set's other files open at a time, as a set may have thousands."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack.enter_context(ExitStack())

    def open(self, handle: tifffile.FileHandle) -> None:
        if handle.closed:
            self._stack.close()
            handle.open()
            self._stack.callback(handle.close)


def _paged_scene(axes: str, outer: Sequence[int], first: TiffPage, page: Callable[[int], TiffPage]) -> Scene:
    shape = (*outer, *first.shape)
    return Scene(
        axes=axes,
        shape=shape,
        dtype=np.dtype(first.dtype),
        read=_read_pages(shape, first.ndim, first, page, one_file=True),
        chunks=page_chunks(shape, first.ndim),
    )


def _read_pages(
    shape: tuple[int, ...],
    page_axes: int,
    first: TiffPage,
    page: Callable[[int], TiffPage],
    *,
    one_file: bool,
) -> Read:
    def read_page(index: tuple[int, ...]) -> Pixels:
        with first.parent.filehandle.lock:
            own = page(int(np.ravel_multi_index(index, shape[: len(index)])) if index else 0)
        if _kind(own) != _kind(first):
            raise CalibrationError(f"page {own.index} is {own.shape} {own.dtype}, unlike the pages around it")
        if not own.keyframe.is_contiguous:
            _check_segments(own)
        pixels: Pixels = own.asarray(maxworkers=1 if first.nbytes <= SMALL_PAGE_BYTES else None)
        return pixels

    read = paged(shape, page_axes, read_page)
    return Concurrent(read) if one_file and not first.is_contiguous else read


def _kind(page: TiffPage) -> tuple[object, ...]:
    return page.shape, page.dtype


def _page(tiff: tifffile.TiffFile, index: int) -> TiffPage | None:
    try:
        page = tiff.pages[index]
    except BROKEN:
        return None
    return page if page.dataoffsets else None


def _is_whole(page: TiffPage | None) -> bool:
    if page is None or not any(page.dataoffsets) or len(page.dataoffsets) != len(page.databytecounts):
        return False
    return bool(
        max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) <= page.parent.filehandle.size
    )


def _next_directory(tiff: tifffile.TiffFile) -> int:
    """Where the last directory says that another one is; 0 in a complete file."""
    if tiff.is_scanimage or (place := tiff.pages.next_page_offset) is None:
        return 0
    tiff.filehandle.seek(place)
    return int.from_bytes(
        tiff.filehandle.read(tiff.tiff.offsetsize), "big" if tiff.byteorder == ">" else "little"
    )
