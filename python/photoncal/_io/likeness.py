"""Whether two frames hold the same picture in the same ADU, as two detectors hardly ever do."""

import numpy as np

from photoncal._base import Pixels

# Means over this many blocks along a side ignore both noise and a slight drift of the sample.
BLOCKS = 16
MIN_BLOCK_SIDE = 8
# Larger frames are thinned out to about this side.
MAX_SIDE = 512
# Flicker and bleaching change this share of the contrast, or of the level, from one frame to the next.
CONTRAST_SHARE, LEVEL_SHARE = 0.03, 0.02
# The block means of pure noise differ by one standard error; by two hardly ever, or if they are few.
NOISE_ERRORS = 2


def alike(first: Pixels, second: Pixels) -> bool:
    if first.shape != second.shape:
        return False
    step = max(min(first.shape) // MAX_SIDE, 1)
    with np.errstate(all="ignore"):
        one, other = (_blocks(frame[::step, ::step]) for frame in (first, second))
        means, difference = one.mean(axis=(1, 3)), one - other
        noise = difference.std() / np.sqrt(one.size / means.size)
        allowed = CONTRAST_SHARE * means.std() + LEVEL_SHARE * abs(means.mean()) + NOISE_ERRORS * noise
        return bool(np.sqrt(np.mean(difference.mean(axis=(1, 3)) ** 2)) <= allowed)


def _blocks(frame: Pixels) -> Pixels:
    """As (blocks down, rows, blocks across, columns)."""
    down, across = (min(max(size // MIN_BLOCK_SIDE, 1), BLOCKS) for size in frame.shape)
    rows, columns = frame.shape[0] // down, frame.shape[1] // across
    pixels: Pixels = np.nan_to_num(
        np.asarray(frame[: down * rows, : across * columns], float), posinf=0, neginf=0
    )
    return pixels.reshape(down, rows, across, columns)
