"""Takes the frames of pymmcore-plus's acquisitions. It works on the user's core, and imports none of it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from photoncal._running.liveview import LiveView


def connect(
    core: Any, receive: Callable[[Any, str, str], object], view: LiveView | None
) -> Callable[[], None]:
    """Call ``receive(frame, camera, channel)`` on the acquisition's thread, and run `view` when live.

    Returns what ends both.
    """
    try:
        events = core.mda.events
    except AttributeError:
        raise TypeError(f"expected a CMMCorePlus or UniMMCore of pymmcore-plus, not {core!r:.60}") from None

    def frame_ready(frame: Any, event: Any, metadata: dict[str, Any]) -> None:
        receive(frame, _camera(core, event, metadata), _channel(event))

    ends = [_listen(events, "frameReady", frame_ready)]
    if view is not None:
        ends += [
            _listen(core.events, "continuousSequenceAcquisitionStarted", lambda: view.start()),
            _listen(core.events, "sequenceAcquisitionStopped", lambda camera: view.stop()),
            view.stop,
        ]
        if not core.mda.is_running() and core.isSequenceRunning():
            view.start()

    def disconnect() -> None:
        for end in ends:
            # Qt deletes its objects when the application quits, and the user may have disconnected all.
            with suppress(RuntimeError, TypeError):
                end()

    return disconnect


def _listen(events: Any, name: str, slot: Callable[..., None]) -> Callable[[], None]:
    if hasattr(events, "moveToThread"):
        from qtpy.QtCore import Qt

        # By default Qt would keep every frame, without limit, until the GUI thread has time for it.
        getattr(events, name).connect(slot, Qt.ConnectionType.DirectConnection)
    else:
        getattr(events, name).connect(slot)
    return lambda: getattr(events, name).disconnect(slot)


def _camera(core: Any, event: Any, metadata: dict[str, Any]) -> str:
    name = metadata.get("camera_device") or core.getCameraDevice()
    # The detectors of one device, such as a scanner's photomultipliers, all come under its name.
    shared = "cam" in event.index and name == core.getCameraDevice()
    return f"{name}/{event.index['cam']}" if shared else str(name)


def _channel(event: Any) -> str:
    return str(event.channel.config if event.channel else event.index.get("c", ""))
