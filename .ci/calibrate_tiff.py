"""Checks that an installed ``photoncal`` command, given as the argument, calibrates a compressed TIFF."""

import json
import subprocess
import sys

import numpy as np
import tifffile

from photoncal.simulate import expose, scene

GAIN = 2.5

frame = expose(1000 * scene("cells"), np.random.default_rng(0), gain=GAIN)
tifffile.imwrite("cells.tif", np.rint(frame).astype("u2"), compression="lzw")
for method in ("auto", "paper"):
    command = [sys.argv[1], "calibrate", "cells.tif", "--method", method, "--json"]
    (result,) = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    print(f"{method}: gain {result['gain']:.3f}, truth {GAIN}")
    if abs(result["gain"] / GAIN - 1) > 0.03:
        sys.exit("the gain is wrong")
