from typing import Any

import numpy as np
from numpy.typing import NDArray

def to_photons(
    pixels: NDArray[Any], offset: float, gain: float, out: NDArray[Any], threads: int, /
) -> None: ...
def mean(pixels: NDArray[Any], /) -> float: ...
def copy_frame(pixels: NDArray[Any], out: NDArray[Any], threads: int, /) -> None: ...
def merge_groups(rows: NDArray[np.float64], /) -> NDArray[np.float64]: ...

class PatchKernel:
    def __init__(
        self,
        height: int,
        width: int,
        mask: NDArray[np.uint8] | None,
        saturation: float,
        threads: int,
        for_pairs: bool,
        /,
    ) -> None: ...
    @property
    def step(self) -> int: ...
    def summarise(
        self, frame: NDArray[Any], previous: NDArray[Any] | None, /
    ) -> tuple[NDArray[np.float64], NDArray[np.uint8], float, float, float, int, int]: ...

_End = tuple[float, float, int, int]

class Tiles:
    def __init__(
        self,
        height: int,
        width: int,
        tiles_y: int,
        tiles_x: int,
        cutoff_y: float,
        cutoff_x: float,
        cross: bool,
        threads: int,
        /,
    ) -> None: ...
    def sizes(self) -> NDArray[np.float64]: ...
    def measure(
        self, pixels: NDArray[Any], /
    ) -> tuple[NDArray[np.float64], _End, _End, NDArray[np.float64]]: ...

def add_frames(
    moments: NDArray[np.float32],
    seen: int,
    seen_level: float,
    batch: list[tuple[NDArray[Any], float, float]],
    threads: int,
    /,
) -> None: ...
def remove_level(
    moments: NDArray[np.float32], level_square: float, shift: float, freedom: float, threads: int, /
) -> None: ...
def bin_pixels(
    bright: NDArray[np.float32], dark: NDArray[np.float32], limits: object, threads: int, /
) -> tuple[NDArray[np.float64], NDArray[np.uint8]]: ...
