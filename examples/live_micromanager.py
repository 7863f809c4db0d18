"""Calibrate Micro-Manager's demo camera while it acquires. It needs no hardware and no network.

pip install pymmcore-plus mm-test-adapters
python examples/live_micromanager.py
"""

import mm_test_adapters
from pymmcore_plus import CMMCorePlus
from useq import MDAEvent

from photoncal.live import Monitor

core = CMMCorePlus(mm_path=str(mm_test_adapters.device_adapter_path()))
core.loadSystemConfiguration("MMConfig_demo.cfg")
core.setExposure(10)
core.setProperty("Camera", "Mode", "Noise")
core.setProperty("Camera", "Photon Conversion Factor", 0.5)  # electrons per ADU, so the gain is 2

# This camera sees no sample, so the light steps through several levels. A real sample needs no sweep.
sweep = [
    MDAEvent(properties=[("Camera", "Photon Flux", flux)])
    for flux in (5, 10, 20, 50, 100, 200)
    for _ in range(3)
]

with Monitor(on_change=print).attach(core) as monitor:
    core.mda.run(sweep)

print(monitor.result())
print(f"{monitor.used} frames used, {monitor.skipped} skipped")
