"""What the benchmarks share: side-by-side timing, test frames, peak memory and Markdown tables."""

import ctypes
import itertools
import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from photoncal.simulate import expose, scene

IMAGES = Path(__file__).parents[1] / "docs" / "images"
# Larger scenes are mirrored copies of one this size, which saves minutes of simulation.
LARGEST_SCENE = 2304


def side_by_side(
    runs: dict[str, Callable[[], object]], *, rounds: int = 7, seconds: float = 0.1
) -> dict[str, np.ndarray]:
    """Seconds for one call of each, in every round.

    The runs take turns, so a machine that changes speed slows them all alike. A turn lasts `seconds`, or
    one call if that takes longer. Each run is warmed up by one call first.
    """
    for run in runs.values():
        run()
    times = [[_turn(run, seconds) for run in runs.values()] for _ in range(rounds)]
    return dict(zip(runs, np.transpose(times), strict=True))


def ratio(times: np.ndarray, other: np.ndarray) -> float:
    """How many times as long `times` are as `other`, compared round by round."""
    return float(np.median(times / other))


def in_turn(function: Callable[[np.ndarray], object], frames: Iterable[np.ndarray]) -> Callable[[], object]:
    """A run that takes the next frame each time, as from a camera, and not one that is still in the cache."""
    endless = itertools.cycle(frames)
    return lambda: function(next(endless))


def camera_frames(size: int, count: int = 4, *, seed: int = 0) -> np.ndarray:
    """A uint16 stack of still cells: up to 1,000 photons, gain 2, offset 100, read noise 4 ADU."""
    cells = scene("cells", min(size, LARGEST_SCENE), seed=seed)
    expected = 1000 * np.pad(cells, (0, size - len(cells)), mode="symmetric")
    rng = np.random.default_rng(seed)
    frames = np.empty((count, size, size), np.uint16)
    for frame, top in itertools.product(frames, range(0, size, 256)):
        frame[top : top + 256] = np.rint(expose(expected[top : top + 256], rng))
    return frames


def new_process() -> ProcessPoolExecutor:
    """One process that inherits no memory, plans or threads from this one."""
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


def added_memory(run: Callable[[], object]) -> float:
    """By how many bytes resident memory peaks above its present level during `run`. NaN except on Linux."""
    if platform.system() != "Linux":
        return np.nan
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # or freed memory would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status("VmRSS")
    run()
    return _status("VmHWM") - before


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def figure(value: float) -> str:
    """Three digits without an exponent, or a dash for what was not measured."""
    if np.isnan(value):
        return "–"
    return f"{value:,.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Markdown. Rows are printed as they come."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (figure(cell) if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def _turn(run: Callable[[], object], seconds: float) -> float:
    start = time.perf_counter()
    for calls in itertools.count(1):
        run()
        if (elapsed := time.perf_counter() - start) >= seconds:
            return elapsed / calls


def _status(field: str) -> float:
    return 1024.0 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])
