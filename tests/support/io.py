"""What the tests of the readers share."""

import numpy as np
import pytest

from photoncal import CalibrationError
from photoncal._io.selection import Selection
from photoncal._io.source import open_source


def pixels(*shape, dtype="u2", seed=0):
    return np.random.default_rng(seed).integers(1, 120, shape).astype(dtype)


def zeiss():
    return pytest.importorskip("pylibCZIrw.czi", reason="Zeiss has no wheel for this Python")


def read(source, **selection):
    """Every frame of each channel, by name."""
    with open_source(source, Selection(**selection)) as opened:
        return {channel.name: np.stack(list(channel)) for channel in opened.channels}


def codes(source, **selection):
    with open_source(source, Selection(**selection)) as opened:
        return [finding.code for finding in opened.channels[0].findings]


def assert_reads(source, *expected, **selection):
    """The channels hold these frames, in this order."""
    found = list(read(source, **selection).values())
    assert len(found) == len(expected)
    for frames, wanted in zip(found, expected, strict=True):
        np.testing.assert_array_equal(frames, wanted.reshape(-1, *wanted.shape[-2:]), strict=True)


def assert_refused(source, cause, **selection):
    with pytest.raises(CalibrationError, match=cause) as error:
        read(source, **selection)
    assert str(error.value).startswith(f"{source}: ")


def cut(path, size):
    """Keep the first `size` bytes, or drop the last if it is negative."""
    path.write_bytes(path.read_bytes()[:size])
