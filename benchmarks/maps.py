"""Pixel maps of a long recording, beside merely reading it.

python benchmarks/maps.py [FRAMES [SIDE [FOLDER]]]

The default of 1,000 frames of 2048² takes 8.4 GB in FOLDER for each kind of stack in turn, and as much memory
if the file is to stay in the page cache.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import photoncal
from timing import added_memory, machine, print_table, ratio, side_by_side

# Each frame is its own stretch of one long run of noise, which is far quicker than drawing each.
SPARE = 2**22


def write(path: Path, light: np.ndarray, frames: int, rng: np.random.Generator) -> None:
    sensor = np.random.default_rng(0)
    gain = sensor.normal(2, 0.04, light.shape)
    mean = (sensor.normal(100.5, 2, light.shape) + gain * light).astype("f4")
    sd = np.sqrt(9 + gain**2 * light).astype("f4")
    noise = rng.standard_normal(light.size + SPARE, "f4")
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for start in rng.choice(SPARE, frames, replace=False):
            frame = mean + sd * noise[start : start + light.size].reshape(light.shape)
            file.write(frame.astype("u2"), contiguous=True)


def read(*paths: Path) -> None:
    for path in paths:
        with tifffile.TiffFile(path) as file:
            for page in file.pages:
                page.asarray()


def main(frames: int = 1000, side: int = 2048, folder: str | None = None) -> None:
    rng, rows = np.random.default_rng(1), []
    ramp = np.linspace(0, 1, side) * np.ones((side, 1))
    jobs = {
        "Darks": {"dark": (0 * ramp, frames)},
        "Darks and flats, half each": {
            "dark": (0 * ramp, frames // 2),
            "flat": (800 + 200 * ramp, frames // 2),
        },
        "A movie": {"movie": (10 + 200 * ramp, frames)},
    }
    for name, stacks in jobs.items():
        with tempfile.TemporaryDirectory(dir=folder) as own:
            paths = {kind: Path(own, f"{kind}.tif") for kind in stacks}
            for kind, (light, count) in stacks.items():
                write(paths[kind], light, count, rng)
            runs = {
                "read": lambda paths=paths: read(*paths.values()),
                "maps": lambda paths=paths: photoncal.pixel_maps(**paths),
            }
            times = side_by_side(runs, rounds=3)
            seconds = [float(np.median(each)) for each in times.values()]
            rows.append(
                [name, *seconds, ratio(times["maps"], times["read"]), added_memory(runs["maps"]) / 1e6]
            )
    header = ["Stack", "tifffile reads it (s)", "Maps (s)", "Ratio", "Memory (MB)"]
    print_table(f"{frames:,} frames of {side}²; {machine()}", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:4])
