"""The worker thread, its queue and its errors."""

import atexit
import functools
import logging
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from photoncal._base import CalibrationError
from photoncal._base.options import TOLERANCE, Cutoff, StrPath, Tiles, check_count, check_options
from photoncal._base.pixels import as_frame
from photoncal._result.calibration import Calibration
from photoncal._result.change import Change
from photoncal._running import micromanager
from photoncal._running.forks import fork_safe_lock
from photoncal._running.liveview import LiveView
from photoncal._running.settings import with_files_read
from photoncal._running.stream import Stream

_log = logging.getLogger("photoncal.live")


class Monitor:
    """Calibrates frames on a thread of its own, so that an acquisition never waits.

    Each camera and channel has its own running estimate. Any method may be called from any thread.
    An error in the worker or in `on_change` is logged at once, and raised by the next `wait` or `close`.
    The worker carries on.

    Parameters
    ----------
    on_change : callable, optional
        Called on the worker's thread as ``on_change(change, camera, channel)`` when gain or offset changes.
        ``change.frame`` counts that camera's and channel's submitted frames from 0, skipped ones included.
    queue_size : int, optional
        How many frames of each camera and channel may wait; by default 64 MB of them, and at least 16.
        Further ones are skipped.
    window, method, cutoff, tiles, cross, offset, read_noise, saturation, mask, dark, threads, tolerance
        As in `Calibrator`, for every camera and channel.

    Examples
    --------
    >>> from photoncal.simulate import expose, scene
    >>> rng, light = np.random.default_rng(0), 1000 * scene("cells", 256)
    >>> camera = (expose(light, rng, gain=2.0).astype("uint16") for _ in range(8))
    >>> with Monitor(on_change=print) as monitor:
    ...     for frame in camera:
    ...         accepted = monitor.submit(frame)
    >>> round(monitor.result().gain, 1)
    2.0
    """

    __module__ = "photoncal.live"

    def __init__(
        self,
        *,
        on_change: Callable[[Change, str, str], object] | None = None,
        queue_size: int | None = None,
        window: int | None = None,
        method: str = "auto",
        cutoff: Cutoff | None = None,
        tiles: Tiles = 3,
        cross: bool = True,
        offset: float | None = None,
        read_noise: float | None = None,
        saturation: float | None = None,
        mask: ArrayLike | StrPath | None = None,
        dark: ArrayLike | StrPath | None = None,
        threads: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        if on_change is not None and not callable(on_change):
            raise TypeError(
                f"on_change must be a function of (change, camera, channel), not {on_change!r:.60}"
            )
        options = with_files_read(
            check_options(
                method, cutoff, tiles, cross, offset, read_noise, saturation, mask, dark, threads, tolerance
            )
        )
        # They are measured when a stream starts, by which time the caller's buffer may hold something else.
        self._options = replace(
            options, dark=None if options.dark is None else np.array(options.dark, subok=True)
        )
        self._window = None if window is None else check_count("window", window)
        self._queue_size = None if queue_size is None else check_count("queue_size", queue_size)
        self._on_change = on_change
        self._streams: dict[tuple[str, str], Stream] = {}
        self._disconnects: list[Callable[[], None]] = []
        self._view: LiveView | None = None
        self._closed, self._process = False, os.getpid()
        # The worker never takes this lock to calibrate. Reentrant, so that a signal handler may close.
        self._producing = fork_safe_lock()
        self._errors: list[BaseException] = []
        # Bounded by the streams' buffers.
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._worker = threading.Thread(target=self._work, name="photoncal monitor", daemon=True)
        self._worker.start()
        # A thread that is still in the core when Python ends would abort the process.
        atexit.register(self.close)

    def submit(self, frame: ArrayLike, *, camera: str = "", channel: str = "") -> bool:
        """Queue a copy of a (Y, X) frame, and return at once. Bad data never raise here; see `wait`.

        Returns
        -------
        bool
            False if the frame was skipped: the queue is full, the monitor is closed or the data are bad.
        """
        with self._producing:
            if self._view is not None and self._view.running:
                # The caller passes the live view on, so its frames would count twice.
                self._view = None
                self._streams = {key: each for key, each in self._streams.items() if not each.only_viewed}
            return self._submit(frame, str(camera), str(channel))

    def attach(self, core: Any, *, camera: str | None = None, live_view: bool = True) -> Self:
        """Follow a pymmcore-plus core's acquisitions and its live view until `close`. Returns this monitor.

        Parameters
        ----------
        core : CMMCorePlus or UniMMCore
            Its frames come under the camera's device label and the channel's preset.
        camera : str, optional
            Take only this camera's frames, as when `offset`, `dark` or `mask` are that camera's.
        live_view : bool, optional
            Whether to follow the live view too. That ends if you `submit` a frame yourself while it runs.
        """

        def receive(frame: ArrayLike, source: str, channel: str) -> None:
            if camera in (None, source):
                self._submit(frame, source, channel)

        def receive_viewed(frame: ArrayLike, source: str, channel: str) -> None:
            with self._producing:
                if camera in (None, source) and self._view is not None and not self._closed:
                    self._submit(frame, source, channel, viewed=True)

        with self._producing:
            if self._closed or self._disconnects:
                raise RuntimeError("this monitor is closed or already attached; make a new one")
            self._view = LiveView(core, receive_viewed, self._fail) if live_view else None
            self._disconnects.append(micromanager.connect(core, receive, self._view))
        return self

    @property
    def used(self) -> int:
        """How many frames have been worked on. Blank ones count here, but not in a result's `frames`."""
        return sum(stream.used for stream in list(self._streams.values()))

    @property
    def skipped(self) -> int:
        """How many frames never will be, for lack of room in the queue or because of an error."""
        return sum(stream.refused + stream.failed for stream in list(self._streams.values()))

    def result(self, *, camera: str | None = None, channel: str | None = None) -> Calibration:
        """The latest estimate, without waiting for the queue. Name as much as it takes to single one out.

        Raises
        ------
        CalibrationError
            If that camera and channel have had no usable frame yet.
        ValueError
            If several match.
        """
        streams = list(self._streams.values())
        found = [s for s in streams if camera in (None, s.camera) and channel in (None, s.channel)]
        if len(found) == 1:
            return found[0].result()
        names = "; ".join(f"camera={s.camera!r}, channel={s.channel!r}" for s in found or streams)
        if found:
            raise ValueError(f"each camera and channel has its own result; choose one of: {names}")
        raise CalibrationError(
            f"no such frames have come, only: {names}" if names else "no frames have come yet"
        )

    def results(self) -> dict[tuple[str, str], Calibration]:
        """The latest estimate of each (camera, channel) that has one."""
        found = {}
        for key, stream in list(self._streams.items()):
            with suppress(CalibrationError):
                found[key] = stream.result()
        return found

    def reset(self) -> None:
        """Forget all frames, queued ones too, and start the counts again."""
        with self._producing:
            self._streams = {}

    def wait(self) -> None:
        """Return once every frame submitted so far has been dealt with. Raises any error since the last."""
        if threading.current_thread() is self._worker:
            raise RuntimeError("on_change runs on the worker's thread, so it cannot wait for the worker")
        reached = threading.Event()
        with self._producing:
            if not (closed := self._closed or self._process != os.getpid()):
                self._jobs.put(reached.set)
        if closed:
            self._worker.join()
        else:
            reached.wait()
        with self._producing:
            error = self._errors.pop() if self._errors else None
        if error is not None:
            raise error

    def close(self) -> None:
        """Detach, finish the queued frames and end the worker. Raises like `wait`. Results stay available."""
        with self._producing:
            self._closed = True
            self._jobs.put(None)
            disconnects, self._disconnects = self._disconnects, []
        for disconnect in disconnects:
            disconnect()
        if threading.current_thread() is not self._worker:
            self._worker.join()
            atexit.unregister(self.close)
            self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self.close()
        except Exception as own:
            if error is None:
                raise
            error.add_note(f"photoncal's monitor failed too: {own!r}")

    def _submit(self, frame: ArrayLike, camera: str, channel: str, *, viewed: bool = False) -> bool:
        with self._producing:
            stream = self._stream(camera, channel)
            stream.only_viewed &= viewed
            number = stream.submitted
            stream.submitted += 1
            try:
                taken = self._is_open() and stream.take(number, as_frame(frame))
            except Exception as error:
                taken = False
                self._fail(error)
            if not taken:
                stream.refused += 1
                return False
            self._jobs.put(functools.partial(self._use, stream, number))
            return True

    def _is_open(self) -> bool:
        if self._process != os.getpid():
            raise RuntimeError(
                "a monitor's thread does not survive a fork; make a new Monitor in this process"
            )
        return not self._closed

    def _stream(self, camera: str, channel: str) -> Stream:
        if (camera, channel) not in self._streams:
            self._streams[camera, channel] = Stream(
                camera, channel, self._options, self._window, self._queue_size
            )
        return self._streams[camera, channel]

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            try:
                job()
            except BaseException as error:  # even a callback's sys.exit must not end the worker
                self._fail(error)
        for stream in list(self._streams.values()):
            stream.release()

    def _use(self, stream: Stream, number: int) -> None:
        """Also uses the frames that are queued behind this one, whose own jobs then do nothing."""
        if self._streams.get((stream.camera, stream.channel)) is not stream:  # from before a reset
            return
        for change in stream.use(number):
            if self._on_change is not None:
                self._on_change(change, stream.camera, stream.channel)

    def _fail(self, error: BaseException) -> None:
        """Only the first is kept, since one cause can fail every frame."""
        if not self._errors:
            self._errors.append(error)
            _log.error("photoncal's monitor met an error, and carries on.", exc_info=error)
