from typing import Any

from numpy.typing import NDArray

def to_photons(
    pixels: NDArray[Any], offset: float, gain: float, out: NDArray[Any], threads: int, /
) -> None: ...
