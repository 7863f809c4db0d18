"""Writes the gains that the ``photoncal`` command finds here, or compares them with another system's."""

import argparse
import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import tifffile

from photoncal import _core
from photoncal.simulate import expose, scene

# Far below any error of the gain, and above what the order of float32 sums can change.
TOLERANCE = 1e-5

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path)
parser.add_argument("--write", action="store_true")
arguments = parser.parse_args()

simulated = arguments.file.with_suffix(".tif")
if arguments.write:
    tifffile.imwrite(simulated, np.rint(expose(1000 * scene("cells"), np.random.default_rng(0))).astype("u2"))
real = Path(os.environ.get("PHOTONCAL_TEST_DATA", "../shared/data"), "scmos_bright.tif")
gains = {}
for image in filter(Path.exists, (simulated, real)):
    for method in ("auto", "paper"):
        command = [
            Path(sysconfig.get_path("scripts"), "photoncal"),
            "calibrate",
            image,
            "--method",
            method,
            "--json",
        ]
        (result,) = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
        gains[f"{image.name}, {method}"] = result["gain"]

if arguments.write:
    arguments.file.write_text(json.dumps(gains))
else:
    for name, expected in json.loads(arguments.file.read_text()).items():
        print(f"{_core.LOOPS}, {name}: {gains[name]:.8f} against {expected:.8f}")
        if not abs(gains[name] / expected - 1) <= TOLERANCE:
            sys.exit("the gains differ")
