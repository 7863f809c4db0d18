"""The monitor on real acquisitions of pymmcore-plus."""

import importlib.util
import os
import runpy
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from photoncal import simulate
from photoncal.live import Monitor
from support import ROOT

# Otherwise importing pymmcore-plus starts a log in the user's folders.
os.environ.setdefault("PYTEST_RUNNING", "1")
adapters = pytest.importorskip("mm_test_adapters")
pymmcore_plus = pytest.importorskip("pymmcore_plus")
unicore = pytest.importorskip("pymmcore_plus.experimental.unicore")
useq = pytest.importorskip("useq")

SCENE = 1000 * simulate.scene("cells", 192)
FLUXES = (5, 10, 20, 50, 100, 200)


class SceneCamera(unicore.SimpleCameraDevice):
    def __init__(self, gain):
        super().__init__()
        self.gain, self._rng = gain, np.random.default_rng(0)

    def get_exposure(self):
        return 1.0

    def set_exposure(self, exposure):
        pass

    def sensor_shape(self):
        return SCENE.shape

    def dtype(self):
        return np.uint16

    def snap(self, buffer):
        buffer[...] = np.rint(simulate.expose(SCENE, self._rng, gain=self.gain))
        return {}


def scene_core(camera):
    core = unicore.UniMMCore()
    core.loadPyDevice("Scene", camera)
    core.initializeDevice("Scene")
    core.setCameraDevice("Scene")
    return core


def demo_core(**electrons_per_adu):
    """Demo cameras in their flat, noisy mode, joined by Micro-Manager's Multi Camera if there are several."""
    core = pymmcore_plus.CMMCorePlus(mm_path=str(adapters.device_adapter_path()))
    core.setAutoShutter(False)
    core.loadDevice("Hub", "DemoCamera", "DHub")
    core.initializeDevice("Hub")
    for name, factor in electrons_per_adu.items():
        core.loadDevice(name, "DemoCamera", "DCam")
        core.setParentLabel(name, "Hub")
        core.initializeDevice(name)
        settings = {"PixelType": "16bit", "Mode": "Noise", "Photon Conversion Factor": factor, "Exposure": 10}
        for setting, value in (settings | {"OnCameraCCDXSize": 256, "OnCameraCCDYSize": 256}).items():
            core.setProperty(name, setting, value)
        core.setCameraDevice(name)
    if len(electrons_per_adu) > 1:
        core.loadDevice("Both", "Utilities", "Multi Camera")
        core.initializeDevice("Both")
        for number, name in enumerate(electrons_per_adu, 1):
            core.setProperty("Both", f"Physical Camera {number}", name)
        core.setCameraDevice("Both")
    return core


def time_lapse(frames, **axes):
    return useq.MDASequence(time_plan={"interval": 0, "loops": frames}, **axes)


def sweep(core, cameras, sequence):
    for flux in FLUXES:
        for camera in cameras:
            core.setProperty(camera, "Photon Flux", flux)
        core.mda.run(sequence)


def gains(monitor):
    return {key: result.gain for key, result in monitor.results().items()}


def test_the_example_sweeps_the_demo_camera(capsys):
    monitor = runpy.run_path(ROOT / "examples" / "live_micromanager.py")["monitor"]
    assert monitor.result().gain == pytest.approx(2, rel=0.02)
    assert monitor.result().reliable
    assert monitor.used + monitor.skipped == 18
    assert "Change(" not in capsys.readouterr().out


@pytest.mark.parametrize("sequenced", [False, True])
def test_two_cameras_are_kept_apart(sequenced):
    core = demo_core(Left=0.5, Right=0.2)
    core.mda.engine.use_hardware_sequencing = sequenced
    with Monitor().attach(core) as both, Monitor().attach(core, camera="Right") as one:
        sweep(core, ["Left", "Right"], time_lapse(3))
    assert gains(both) == pytest.approx({("Left", ""): 2, ("Right", ""): 5}, rel=0.02)
    assert gains(one) == pytest.approx({("Right", ""): 5}, rel=0.02)


def test_channels_are_kept_apart():
    core = demo_core(Camera=1)
    for name, factor in [("GFP", 0.5), ("RFP", 0.25)]:
        core.defineConfig("Channel", name, "Camera", "Photon Conversion Factor", str(factor))
    changes = []
    with Monitor(on_change=lambda *call: changes.append(call)).attach(core) as monitor:
        sweep(core, ["Camera"], time_lapse(3, channels=["GFP", "RFP"]))
    assert gains(monitor) == pytest.approx({("Camera", "GFP"): 2, ("Camera", "RFP"): 4}, rel=0.02)
    assert changes == []


def test_the_detectors_of_one_device_are_kept_apart(rng):
    core = scene_core(SceneCamera(2))
    with Monitor().attach(core) as monitor:
        # What the engine sends for a device with several channels, of which the test adapters have none.
        for index, gain in [(0, 2), (1, 7)] * 4:
            frame, event = simulate.expose(SCENE, rng, gain=gain), useq.MDAEvent(index={"cam": index})
            core.mda.events.frameReady.emit(frame, event, {"camera_device": "Scene"})
    assert gains(monitor) == pytest.approx({("Scene/0", ""): 2, ("Scene/1", ""): 7}, rel=0.02)


def test_a_structured_scene_and_a_change_of_gain():
    core, changes = scene_core(camera := SceneCamera(2)), []
    with Monitor(on_change=lambda *call: changes.append(call)).attach(core) as monitor:
        core.run_mda(time_lapse(10)).join()
        monitor.wait()
        assert monitor.result().gain == pytest.approx(2, rel=0.02)
        camera.gain = 3
        core.run_mda(time_lapse(10)).join()
        with pytest.raises(RuntimeError, match="already attached"):
            monitor.attach(core)
    assert [(change.frame, change.kind, name) for change, name, _ in changes] == [(10, "gain", "Scene")]
    assert monitor.result().gain == pytest.approx(3, rel=0.02)
    core.mda.run(time_lapse(2))
    assert (monitor.used, monitor.skipped) == (20, 0)


def test_a_failing_monitor_leaves_the_acquisition_whole():
    core, saved = scene_core(SceneCamera(2)), []
    monitor = Monitor(mask=np.ones((64, 64))).attach(core)
    core.mda.events.frameReady.connect(lambda frame: saved.append(frame))
    core.mda.run(time_lapse(20))
    with pytest.raises(ValueError, match="mask"):
        monitor.close()
    assert (len(saved), monitor.skipped) == (20, 20)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def view(core, monitor, frames):
    """Runs the live view until the monitor has used so many more frames."""
    goal = monitor.used + frames
    core.startContinuousSequenceAcquisition()
    until(lambda: monitor.used >= goal)
    core.stopSequenceAcquisition()
    monitor.wait()


@pytest.mark.parametrize("cameras", [{"Left": 0.5}, {"Left": 0.5, "Right": 0.2}])
def test_the_live_view_keeps_its_frames_and_each_counts_once(cameras):
    core = demo_core(**cameras)
    with Monitor().attach(core) as monitor:
        for flux in FLUXES:
            for camera in cameras:
                core.setProperty(camera, "Photon Flux", flux)
            before = monitor.used
            view(core, monitor, 8)
            tags = [core.popNextImageAndMD()[1] for _ in range(core.getRemainingImageCount())]
            numbers = [int(each["ImageNumber"]) for each in tags if each["Camera"] == "Left"]
            assert numbers == list(range(len(numbers)))
            assert monitor.used - before <= len(tags)
    expected = {(camera, ""): 1 / factor for camera, factor in cameras.items()}
    assert gains(monitor) == pytest.approx(expected, rel=0.02)
    assert not any(f.code == "repeated_frames" for each in monitor.results().values() for f in each.findings)


def test_a_slow_live_view_under_its_preset_and_then_an_acquisition():
    core = demo_core(Camera=0.5)
    core.defineConfig("Channel", "GFP", "Camera", "Photon Conversion Factor", "0.25")
    core.setChannelGroup("Channel")
    core.setConfig("Channel", "GFP")
    core.setExposure(200)
    with Monitor().attach(core) as monitor, Monitor().attach(core, live_view=False) as other:
        view(core, monitor, 3)
        assert (viewed := monitor.used) <= core.getRemainingImageCount()
        core.mda.engine.use_hardware_sequencing = True
        core.mda.run(time_lapse(3, channels=["GFP"]))
    assert (monitor.used, other.used) == (viewed + 3, 3)
    assert list(monitor.results()) == [("Camera", "GFP")]


def test_attaching_to_a_running_live_view_and_closing_within_it():
    core, changes = scene_core(camera := SceneCamera(2)), []
    core.startContinuousSequenceAcquisition()
    with Monitor(on_change=lambda change, *_: changes.append(change)).attach(core) as monitor:
        until(lambda: monitor.used > 20)
        camera.gain = 3
        until(lambda: changes and monitor.result().frames > 20)
    assert core.isSequenceRunning()
    core.stopSequenceAcquisition()
    assert "photoncal live view" not in [thread.name for thread in threading.enumerate()]
    assert [change.gain_before for change in changes] == [pytest.approx(2, rel=0.03)]
    assert monitor.result().gain == pytest.approx(3, rel=0.02)


def test_the_live_view_keeps_the_detectors_of_one_device_apart(monkeypatch):
    class Scanner(SceneCamera):
        def snap(self, buffer):
            index, self.gain = (0, 2) if self.gain == 7 else (1, 7)
            return super().snap(buffer) | {"CameraChannelIndex": index}

    core = scene_core(Scanner(7))
    monkeypatch.setattr(core, "getNumberOfCameraChannels", lambda: 2)
    with Monitor().attach(core) as monitor:
        view(core, monitor, 40)
    assert gains(monitor) == pytest.approx({("Scene/0", ""): 2, ("Scene/1", ""): 7}, rel=0.03)


def test_a_program_that_submits_the_live_view_itself_counts_nothing_twice():
    core = scene_core(SceneCamera(2))
    with Monitor().attach(core) as monitor:
        core.startContinuousSequenceAcquisition()
        until(lambda: monitor.used > 0)
        for _ in range(10):
            until(core.getRemainingImageCount)
            monitor.submit(core.popNextImage())
            time.sleep(0.02)
        core.stopSequenceAcquisition()
    assert (monitor.used, monitor.result().gain) == (10, pytest.approx(2, rel=0.03))


@pytest.mark.skipif(not importlib.util.find_spec("PyQt6"), reason="needs the napari extra, for Qt")
def test_with_qt_frames_do_not_wait_for_the_gui_thread():
    code = """
from qtpy.QtWidgets import QApplication
from running.test_live_micromanager import Monitor, SceneCamera, scene_core, time_lapse, view
application = QApplication([])
core = scene_core(SceneCamera(2))
with Monitor().attach(core) as monitor:
    core.run_mda(time_lapse(5)).join()
core.mda.run(time_lapse(2))
print(type(core.mda.events).__name__, monitor.used, monitor.skipped)
with Monitor().attach(core) as monitor:
    view(core, monitor, 30)
print(round(monitor.result().gain, 1))
"""
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT / "tests",
        env=environment,
        capture_output=True,
        timeout=120,
    )
    assert done.stdout.split() == [b"QMDASignaler", b"5", b"0", b"2.0"], done.stderr
