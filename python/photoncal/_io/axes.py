"""Gives every axis a meaning: from the user, the file, or the shape where that leaves no doubt."""

from photoncal._base import CalibrationError

# Smaller than this, two axes are hardly an image.
MIN_IMAGE_SIDE = 32
# Sensors and scan fields are seldom more oblong than this.
USUAL_ASPECT = 4


def name_axes(axes: str, shape: tuple[int, ...], given: str | None) -> str:
    """A letter for each axis, with one Y and one X. Only axes of length 1 may stay unnamed."""
    if len(shape) < 2:
        raise CalibrationError(f"an image has at least two dimensions (Y, X), but this has shape {shape}")
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if given is not None:
        if len(given) == len(shape):
            return given
        if len(given) != len(long):
            raise CalibrationError(
                f"axes {given} has {len(given)} letters, but the data has shape {_sizes(shape)}"
            )
        return _spread(given, long, len(shape))
    if "X" not in axes or "Y" not in axes:
        axes = _find_image(axes, shape, long)
    unnamed = [axis for axis in long if axes[axis] == "?"]
    if len(unnamed) > 1 or (unnamed and any(axes[axis] == "T" for axis in long)):
        raise _ambiguous(axes, shape)
    return "".join(
        "T" if axis in unnamed else "?" if unnamed and a == "T" else a for axis, a in enumerate(axes)
    )


def _find_image(axes: str, shape: tuple[int, ...], long: list[int]) -> str:
    if set(axes) != {"?"}:
        raise _ambiguous(axes, shape)
    if len(long) < 2:
        return axes[:-2] + "YX"
    sizes = [shape[axis] for axis in long]
    if len(sizes) > 2 and sizes[-1] == 3:
        return _spread("?" * (len(sizes) - 3) + "YXS", long, len(shape))
    if len(sizes) == 3 and _may_end_in_time(*sizes):
        raise _ambiguous(axes, shape)
    return _spread("?" * (len(sizes) - 2) + "YX", long, len(shape))


def _may_end_in_time(first: int, middle: int, last: int) -> bool:
    """Whether the first two axes look more like an image than the last two, as in MATLAB's stacks."""
    front, back = (max(side / middle, middle / side) for side in (first, last))
    plausible = min(first, middle) >= MIN_IMAGE_SIDE and front < back
    return plausible and (first >= min(middle, last) or back > USUAL_ASPECT)


def _spread(letters: str, places: list[int], count: int) -> str:
    named = dict(zip(places, letters, strict=True))
    return "".join(named.get(axis, "?") for axis in range(count))


def _sizes(shape: tuple[int, ...]) -> str:
    return " × ".join(str(size) for size in shape if size > 1) or "1"


def _ambiguous(axes: str, shape: tuple[int, ...]) -> CalibrationError:
    count = sum(size > 1 for size in shape)
    example = {2: "YX", 3: "TYX or YXT", 4: "TCYX or TZYX", 5: "TZCYX"}.get(count, "PTZCYX")
    return CalibrationError(
        f"the axes of this {_sizes(shape)} array are not all named, and could be read in more than one way. "
        f"Name them with --axes (axes= in Python), for example {example}: T is time, Z plane, P position "
        "and C channel"
    )
