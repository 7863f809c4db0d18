"""Plan once, calibrate often."""

import threading

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from photoncal import _core
from photoncal._calibration import Calibration
from photoncal._errors import CalibrationError
from photoncal._estimators import make_estimator
from photoncal._options import Cutoff, Tiles, check_count, check_options
from photoncal._pixels import Pixels, as_frame, check_shape, core_dtype
from photoncal._running.tracker import Change, Tracker


class Calibrator:
    """Calibrates frames of one shape and type, with plans and buffers made once.

    Any method may be called from any thread. It never warns; look at ``reliable``.

    Parameters
    ----------
    shape : (int, int)
        Of a frame, (Y, X).
    dtype : dtype
        Of its pixels.
    window : int, optional
        The running estimate covers this many of the latest frames; by default, all.
    method, cutoff, tiles, cross, offset, read_noise, saturation, mask, dark, threads
        As in `calibrate`.

    Examples
    --------
    >>> calibrator = Calibrator((2048, 2048), "uint16", window=100)
    >>> for frame in camera:
    ...     calibrator.update(frame)
    >>> calibrator.result().gain
    """

    __module__ = "photoncal"

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: DTypeLike,
        *,
        window: int | None = None,
        method: str = "auto",
        cutoff: Cutoff | None = None,
        tiles: Tiles = 3,
        cross: bool = True,
        offset: float | None = None,
        read_noise: float | None = None,
        saturation: float | None = None,
        mask: ArrayLike | None = None,
        dark: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        if np.shape(shape) != (2,):
            raise CalibrationError(f"a frame has two dimensions (Y, X), but shape is {shape!r}")
        self._shape = (check_count("height", shape[0]), check_count("width", shape[1]))
        check_shape(self._shape)
        self._dtype = core_dtype(dtype)
        self._window = None if window is None else check_count("window", window)
        options = check_options(
            method=method,
            cutoff=cutoff,
            tiles=tiles,
            cross=cross,
            offset=offset,
            read_noise=read_noise,
            saturation=saturation,
            mask=mask,
            dark=dark,
            threads=threads,
        )
        self._estimator = make_estimator(self._shape, self._dtype, options)
        self._threads = options.threads
        self._earlier: list[Pixels] = []  # the latest frames first
        self._memory = min(self._estimator.memory, (self._window or 3) - 1)
        # `result` takes only the second lock, which is never held during the work on pixels.
        self._updating = threading.Lock()
        self._tracking = threading.Lock()
        self.reset()

    def calibrate(self, frame: ArrayLike) -> Calibration:
        """Calibrate this frame alone. The running estimate is not touched."""
        pixels = self._checked(frame)
        return self._estimator.fit(self._estimator.summarise(pixels), example=pixels)

    def update(self, frame: ArrayLike) -> Change | None:
        """Add a frame to the running estimate. Its buffer may be reused as soon as this returns.

        Returns
        -------
        Change or None
            A change of gain or offset, a few frames after it happened. The estimate then starts anew from it.
        """
        pixels = self._checked(frame)
        with self._updating:
            change = self._observe(pixels)
            if self._memory:
                full = len(self._earlier) == self._memory and self._earlier[-1].dtype == pixels.dtype
                copy = self._earlier[-1] if full else np.empty(self._shape, pixels.dtype)
                _core.copy_frame(pixels, copy, self._threads)
                self._earlier = [copy, *self._earlier[: self._memory - 1]]
        return change

    def _trade(self, frame: Pixels) -> tuple[Change | None, Pixels]:
        """`update` for a caller that gives up the frame's buffer. It gets one back, perhaps an empty one."""
        pixels = self._checked(frame)
        with self._updating:
            change = self._observe(pixels)
            held = [pixels, *self._earlier]
            self._earlier = held[: self._memory]
        return change, held[-1] if len(held) > self._memory else np.empty(0)

    def result(self) -> Calibration:
        """The running estimate. Raises `CalibrationError` until a usable frame has come."""
        with self._tracking:
            snapshot = self._tracker.snapshot()
        return snapshot.pool().fit(
            self._estimator, snapshot.findings, example=next(iter(self._earlier), None)
        )

    def reset(self) -> None:
        """Forget all frames."""
        with self._updating, self._tracking:
            self._tracker = Tracker(self._estimator, self._window)
            self._earlier = []
            self._frames = 0

    def _checked(self, frame: ArrayLike) -> Pixels:
        array = np.asanyarray(frame)
        if array.shape != self._shape or core_dtype(array.dtype) != self._dtype:
            raise CalibrationError(
                f"this Calibrator takes frames of shape {self._shape} and type {self._dtype}, "
                f"not {array.shape} and {array.dtype}"
            )
        return as_frame(array)

    def _observe(self, pixels: Pixels) -> Change | None:
        step = self._estimator.observe(self._frames, pixels, self._earlier)
        self._frames += 1
        with self._tracking:
            ended = self._tracker.add(step)
        return None if ended is None else ended[0]
