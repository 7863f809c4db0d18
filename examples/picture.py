"""Simulate one overexposed image, calibrate it, and draw the evidence. This makes the README's picture.

python examples/picture.py docs/images/calibration.png
"""

import sys

import numpy as np

import photoncal
from photoncal.simulate import expose, scene

expected = 2600 * scene("cells", 512)  # photons
adu = expose(expected, np.random.default_rng(0), gain=2.0, offset=100.0)
image = np.rint(adu).clip(0, 4095).astype(np.uint16)  # a 12-bit camera

result = photoncal.calibrate(image)
print(result)
result.plot().savefig(sys.argv[1] if len(sys.argv) > 1 else "calibration.png")
