"""PYME's camera maps: three TIFF files, and the metadata entries that apply them to a movie.

PYME computes photo-electrons as (ADU − dark) × flatfield × ElectronsPerCount.
"""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from photoncal._base.atomic import drafting
from photoncal._result.map_exports.common import needed_gain, region
from photoncal._result.map_exports.sensor import Sensor


def map_files(path: Path) -> list[Path]:
    return [path.with_name(f"{path.stem}_{kind}.tif") for kind in ("dark", "variance", "flatfield")]


def write(path: Path, sensor: Sensor) -> str:
    import tifffile

    gain = needed_gain(sensor, "PYME takes the variance in electrons")
    median_gain = float(np.median(gain))
    variance = sensor.variance / gain**2
    files = map_files(path)
    dark_file, variance_file, flatfield_file = (str(file.absolute()) for file in files)
    entries = {
        "DarkMapID": dark_file,
        "VarianceMapID": variance_file,
        "FlatfieldMapID": flatfield_file,
        "ElectronsPerCount": 1 / median_gain,
        "TrueEMGain": 1.0,
        "NoiseFactor": 1.0,
        # For the parts of PYME that use no maps.
        "ADOffset": float(np.median(sensor.offset)),
        "ReadNoise": float(np.sqrt(np.median(variance))),
        # PYME cuts this region out of the maps. Its x is an array's first axis, and so a TIFF's rows.
        "ROIOriginX": 0,
        "ROIOriginY": 0,
        "ROIWidth": gain.shape[0],
        "ROIHeight": gain.shape[1],
    }
    # PYME runs the file as Python, in the system's encoding.
    text = "".join(f"md['Camera.{name}'] = {value!a}\n" for name, value in entries.items())
    # The files belong together, so none is replaced before all are written.
    with ExitStack() as drafts:
        drafts.enter_context(drafting(path)).write_text(text, encoding="ascii")
        for file, values in zip(files, (sensor.offset, variance, median_gain / gain), strict=True):
            tifffile.imwrite(drafts.enter_context(drafting(file)), values, metadata=None)
    return (
        f"For PYME, add the lines of {path.name} to the .md file that has the movie's name and lies beside "
        f"it; they hold the camera settings and the full paths of the three maps. Movies must cover "
        f"{region(sensor)}."
    )
