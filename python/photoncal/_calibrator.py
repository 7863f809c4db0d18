"""Plan once, calibrate often."""

from numpy.typing import ArrayLike, DTypeLike

from photoncal._calibration import Calibration
from photoncal._options import Cutoff, Tiles, check_options
from photoncal._pixels import as_frame


class Calibrator:
    """Calibrates frames of one shape and type, with plans and buffers made once."""

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: DTypeLike,
        *,
        method: str = "paper",
        cutoff: Cutoff | None = None,
        tiles: Tiles = 3,
        cross: bool = True,
        offset: float | None = None,
        read_noise: float | None = None,
        threads: int | None = None,
    ) -> None:
        from photoncal._paper import PaperMethod

        options = check_options(
            method=method,
            cutoff=cutoff,
            tiles=tiles,
            cross=cross,
            offset=offset,
            read_noise=read_noise,
            threads=threads,
        )
        self._method = PaperMethod(shape, options)

    def calibrate(self, frame: ArrayLike) -> Calibration:
        """Calibrate this frame alone."""
        return self._method.fit(self._method.summarise(as_frame(frame)))
