"""Follows pymmcore-plus's live view, which announces no frames, by looking into the circular buffer."""

import threading
from collections.abc import Callable
from typing import Any

# Seconds between looks. Each copies a frame, even if none is new.
INTERVAL = 0.05
# The most frames of one look. They are neighbours in time, as a moving sample needs.
MAX_FRAMES = 16


class LiveView:
    """Removes no frame from the buffer. `start` and `stop` are for when the live view does so."""

    def __init__(
        self, core: Any, receive: Callable[[Any, str, str], object], fail: Callable[[Exception], object]
    ) -> None:
        self._core, self._receive, self._fail = core, receive, fail
        self._thread: threading.Thread | None = None
        self._stopped = threading.Event()

    @property
    def running(self) -> bool:
        return self._thread is not None

    def start(self) -> None:
        self.stop()
        self._stopped = threading.Event()
        thread = threading.Thread(
            target=self._follow, args=(self._stopped,), name="photoncal live view", daemon=True
        )
        thread.start()
        self._thread = thread

    def stop(self) -> None:
        """Waits for a look to end, since the caller may go on to change the size of the buffer's frames."""
        thread, self._thread = self._thread, None
        self._stopped.set()
        if thread is not None:
            thread.join(timeout=1)  # a signal handler may close the monitor while it holds its lock

    def _follow(self, stopped: threading.Event) -> None:
        seen: set[tuple[str, int, str]] = set()
        try:
            channel = self._channel()
            while not stopped.wait(INTERVAL):
                if self._core.mda.is_running():  # its frames come by themselves
                    continue
                frames = self._since(seen)
                seen = set(frames) or seen
                before, channel = channel, self._channel()
                if channel == before:  # or else they may be of either
                    for (_, _, camera), frame in sorted(frames.items()):
                        self._receive(frame, camera, channel)
        except Exception as error:
            self._fail(error)

    def _since(self, seen: set[tuple[str, int, str]]) -> dict[tuple[str, int, str], Any]:
        """The newest frames by time, number and camera. New ones shift the places, so some are met twice."""
        frames = {}
        for place in range(MAX_FRAMES):
            try:
                frame, tags = self._core.getNBeforeLastImageAndMD(place)
            except (IndexError, RuntimeError):  # the buffer holds no more
                break
            # The number alone starts again whenever the buffer is cleared.
            key = tags.get("TimeReceivedByCore", ""), int(tags["ImageNumber"]), self._camera(tags)
            if key in seen:
                break
            frames[key] = frame
        return frames

    def _camera(self, tags: Any) -> str:
        """As in an acquisition, the detectors of one device are numbered under its name."""
        name = str(tags["Camera"])
        if name != self._core.getCameraDevice() or self._core.getNumberOfCameraChannels() == 1:
            return name
        return f"{name}/{next((tags[tag] for tag in tags if tag.endswith('CameraChannelIndex')), 0)}"

    def _channel(self) -> str:
        group = self._core.getChannelGroup()
        try:
            return str(self._core.getCurrentConfigFromCache(group)) if group else ""
        except (RuntimeError, ValueError):  # the cache lacks one of the group's properties
            return ""
