"""Takes the frames of pymmcore-plus's acquisitions. It works on the user's core, and imports none of it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any


def connect(core: Any, receive: Callable[[Any, str, str], object]) -> Callable[[], None]:
    """Call ``receive(frame, camera, channel)`` on the acquisition's thread. Returns what ends that."""
    try:
        events = core.mda.events
    except AttributeError:
        raise TypeError(f"expected a CMMCorePlus or UniMMCore of pymmcore-plus, not {core!r:.60}") from None

    def frame_ready(frame: Any, event: Any, metadata: dict[str, Any]) -> None:
        receive(frame, _camera(core, event, metadata), _channel(event))

    def disconnect() -> None:
        # Qt deletes its objects when the application quits, and the user may have disconnected everything.
        with suppress(RuntimeError, TypeError):
            events.frameReady.disconnect(frame_ready)

    if hasattr(events, "moveToThread"):
        from qtpy.QtCore import Qt

        # By default Qt would keep every frame, without limit, until the GUI thread has time for it.
        events.frameReady.connect(frame_ready, Qt.ConnectionType.DirectConnection)
    else:
        events.frameReady.connect(frame_ready)
    return disconnect


def _camera(core: Any, event: Any, metadata: dict[str, Any]) -> str:
    name = metadata.get("camera_device") or core.getCameraDevice()
    # The detectors of one device, such as a scanner's photomultipliers, all come under its name.
    shared = "cam" in event.index and name == core.getCameraDevice()
    return f"{name}/{event.index['cam']}" if shared else str(name)


def _channel(event: Any) -> str:
    return str(event.channel.config if event.channel else event.index.get("c", ""))
