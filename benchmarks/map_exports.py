"""Have the real programs load exported pixel maps, and compare their photons and variances with the truth.

    python benchmarks/map_exports.py --picasso PYTHON --pyme PYTHON --storm-analysis PYTHON --smap FOLDER

Give any of them. Each PYTHON is the interpreter of an environment that has the program. FOLDER holds SMAP's
makegainoffsetCMOS.m, which runs under --octave. Exits with 1 if any pixel is off by more than rounding.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from scipy.io import loadmat, savemat

from photoncal._result.map_exports import Sensor, export_maps
from timing import print_table

SHAPE = (35, 56)  # not square, and whole boxes of Picasso's 7 × 7 pixels
CORNER = (12, 20)
TOLERANCE = 1e-5  # relative; the maps are in single precision

PICASSO = """
import numpy as np, pandas as pd
from picasso import io, localize
movie, _ = io.load_movie("movie.tif")
maps = io.load_camera_calibration("camera.hdf5")
camera = {"Baseline": 0, "Sensitivity": 1, "Gain": 1, "Qe": 1}
localize._validate_camera_calibration(maps, movie, camera)
rows, columns = maps["offset"].shape
y, x = np.mgrid[3:rows:7, 3:columns:7]
spots = pd.DataFrame({"frame": 0, "x": x.ravel(), "y": y.ravel()})
boxes = localize.get_spots(movie, spots, 7, camera, camera_calibration=maps, return_variance=True)
np.save("found.npy", [b.reshape(*y.shape, 7, 7).swapaxes(1, 2).reshape(rows, columns) for b in boxes])
"""
PYME = """
import shutil, numpy as np
from PYME.IO.image import ImageStack
from PYME.localization.remFitBuf import cameraMaps
shutil.copy("camera.md", "movie.md")
movie = ImageStack(filename="movie.tif", haveGUI=False)
corrected = cameraMaps.correctImage(movie.mdh, movie.dataSource.getSlice(0).squeeze())
photons = corrected * movie.mdh["Camera.ElectronsPerCount"]
np.save("found.npy", [photons, cameraMaps.getVarianceMap(movie.mdh)])
"""
# Its fitters scale the variance as they are set up, which is repeated here.
STORM_ANALYSIS = """
import numpy as np
from storm_analysis.sa_library.analysis_io import FrameReaderSCMOS, loadCMOSCalibration
photons = FrameReaderSCMOS(movie_file="movie.tif", calibration_file="camera.npy").loadAFrame(0)
_, variance, gain, _ = loadCMOSCalibration("camera.npy")
np.save("found.npy", [photons, variance / gain**2])
"""
# The class that cuts out the region and converts the frame needs MATLAB's GUI, so that is repeated here.
SMAP = f"""
addpath(genpath(getenv('SMAP')));
[gain, offset, variance] = makegainoffsetCMOS('camera.mat', 10);
y = {CORNER[0]} + (1:{SHAPE[0]}); x = {CORNER[1]} + (1:{SHAPE[1]});
photons = (single(load('frame.mat').frame) - offset(y, x)) * median(gain(y, x)(:));
variance = variance(y, x);
save('-v7', 'found.mat', 'photons', 'variance');
"""
SCRIPTS = {"picasso": (PICASSO, ".hdf5"), "pyme": (PYME, ".md"), "storm-analysis": (STORM_ANALYSIS, ".npy")}


def simulate() -> tuple[Sensor, np.ndarray]:
    rng = np.random.default_rng(0)
    offset = rng.normal(100, 5, SHAPE).astype(np.float32)
    variance = rng.lognormal(2, 0.7, SHAPE).astype(np.float32)
    gain = rng.normal(2.2, 0.2, SHAPE).astype(np.float32)
    frames = offset + gain * rng.poisson(200, (5, *SHAPE)) + rng.normal(0, np.sqrt(variance), (5, *SHAPE))
    return Sensor(offset, variance, gain, CORNER, 1000), frames.round().astype(np.uint16)


def run(program: str, place: Path, octave: str, sensor: Sensor, folder: Path) -> np.ndarray:
    """The program's photons in the first frame, and its read variance in electrons²."""
    if program == "smap":
        (folder / "settings/cameras").mkdir(parents=True)
        export_maps(program, folder / "settings/cameras/camera.mat", sensor)
        # Some builds of Octave read only 8 bits of a TIFF.
        savemat(folder / "frame.mat", {"frame": tifffile.imread(folder / "movie.tif", key=0)})
        environment = os.environ | {"SMAP": str(place)}
        subprocess.run([octave, "--eval", SMAP], cwd=folder, env=environment, check=True)
        found = loadmat(folder / "found.mat")
        return np.array([found["photons"], found["variance"]])
    script, suffix = SCRIPTS[program]
    export_maps(program, folder / f"camera{suffix}", sensor)
    subprocess.run([place, "-c", script], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return np.load(folder / "found.npy")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for program in SCRIPTS:
        parser.add_argument(f"--{program}", dest=program, type=Path, metavar="PYTHON")
    parser.add_argument("--smap", type=Path, metavar="FOLDER")
    parser.add_argument("--octave", default="octave-cli")
    arguments = vars(parser.parse_args())
    octave = arguments.pop("octave")
    places = {program: place.absolute() for program, place in arguments.items() if place}
    if not places:
        parser.error("give at least one program")
    sensor, frames = simulate()
    errors = {}
    for program, place in places.items():
        with tempfile.TemporaryDirectory() as name:
            tifffile.imwrite(Path(name, "movie.tif"), frames, metadata=None)
            found = run(program, place, octave, sensor, Path(name))
        gain = np.median(sensor.gain) if program == "smap" else sensor.gain
        expected = np.array([(frames[0] - sensor.offset) / gain, sensor.variance / gain**2])
        errors[program] = np.abs(found / expected - 1).max(axis=(1, 2))
    print_table(
        "Largest relative error of any pixel",
        ["Program", "Photons", "Variance"],
        [[program, *(f"{error:.1e}" for error in pair)] for program, pair in errors.items()],
    )
    return int(not all((pair < TOLERANCE).all() for pair in errors.values()))


if __name__ == "__main__":
    sys.exit(main())
