"""Gives every axis a meaning: from the user, the file, or the shape where that leaves no doubt."""

from dataclasses import replace

from photoncal._base import CalibrationError
from photoncal._io.likeness import alike
from photoncal._io.scene import Scene

# Smaller than this, two axes are hardly an image.
MIN_IMAGE_SIDE = 32
# Sensors and scan fields are seldom more oblong than this.
USUAL_ASPECT = 4
# An axis of unknown meaning gives up to this many results, which covers spectral detectors.
MAX_KEPT_APART = 64


def with_named_axes(scene: Scene, given: str | None) -> Scene:
    return replace(scene, axes=name_axes(scene.axes, scene.shape, given))


def without_unknown_axes(scene: Scene) -> Scene:
    """An axis with a name that we do not know is time only if the pixels show one detector along it."""
    for axis in [axis for axis, letter in enumerate(scene.axes) if letter == "U"]:
        size = scene.shape[axis]
        timed = any(
            letter == "T" and length > 1 for letter, length in zip(scene.axes, scene.shape, strict=True)
        )
        steps = range(size - 1) if size <= MAX_KEPT_APART else (0, size // 2, size - 2)
        if size == 1:
            letter = "?"
        elif not timed and all(alike(scene.frame({axis: n}), scene.frame({axis: n + 1})) for n in steps):
            letter = "T"
        elif size <= MAX_KEPT_APART:
            letter = "C"
        else:
            raise _ambiguous(scene.axes, scene.shape)
        axes = scene.axes.replace("T", "?") if letter == "T" else scene.axes
        scene = replace(scene, axes=axes[:axis] + letter + axes[axis + 1 :])
    return scene


def name_axes(axes: str, shape: tuple[int, ...], given: str | None) -> str:
    """A letter for each axis, with one Y and one X. Only axes of length 1 may stay unnamed; U stays."""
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
        found = _find_image(axes.replace("U", "?"), shape, long)
        axes = "".join(old if new == "?" else new for old, new in zip(axes, found, strict=True))
    unnamed = [axis for axis in long if axes[axis] == "?"]
    if len(unnamed) > 1 or (unnamed and any(axes[axis] == "T" for axis in long)):
        raise _ambiguous(axes, shape)
    return "".join(
        "T" if axis in unnamed else "?" if unnamed and a == "T" else a for axis, a in enumerate(axes)
    )


def _find_image(axes: str, shape: tuple[int, ...], long: list[int]) -> str:
    if set(axes) != {"?"}:
        if axes.endswith("??") and not {"Y", "X"} & set(axes):
            return axes[:-2] + "YX"
        raise _ambiguous(axes, shape)
    if len(long) < 2:
        return axes[:-2] + "YX"
    sizes = [shape[axis] for axis in long]
    if len(sizes) > 2 and sizes[-1] == 3:
        return _spread("?" * (len(sizes) - 3) + "YXS", long, len(shape))
    if len(sizes) == 3 and _may_end_in_time(*sizes):
        raise _ambiguous(axes, shape)
    return _spread("?" * (len(sizes) - 2) + "YX", long, len(shape))


def matlab_axes(shape: tuple[int, ...]) -> str:
    """Rows and columns come first there, unless the shape is that of a stack from another language."""
    if len(shape) == 3 and min(shape) > 0:
        front, back = _aspects(*shape)
        if back < front and (front > USUAL_ASPECT or back == 1):
            return "???"
    return "YX".ljust(len(shape), "?")[: len(shape)]


def _aspects(first: int, middle: int, last: int) -> tuple[float, float]:
    return max(first / middle, middle / first), max(last / middle, middle / last)


def _may_end_in_time(first: int, middle: int, last: int) -> bool:
    """Whether the first two axes look more like an image than the last two, as in MATLAB's stacks."""
    front, back = _aspects(first, middle, last)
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
