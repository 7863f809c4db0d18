"""Writes OME-TIFF."""

import errno
import json
import math
import shutil
from pathlib import Path
from typing import Any

from photoncal._io.writers.images import Image

# Classic TIFF, which more programs read, ends at 4 GiB; this leaves room for the metadata.
CLASSIC_BYTES = 2**32 - 2**26
DIRECTORY_BYTES = 512  # generous, for each frame


def write_ome_tiff(path: Path, images: list[Image]) -> None:
    import tifffile

    size = sum(
        math.prod(i.sizes.values()) * (4 * math.prod(i.channels[0].shape) + DIRECTORY_BYTES) for i in images
    )
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            errno.ENOSPC, f"it needs {size / 1e6:,.1f} MB, but the disk has {free / 1e6:,.1f} MB free"
        )
    with tifffile.TiffWriter(path, bigtiff=size > CLASSIC_BYTES, ome=True) as tiff:
        for image in images:
            tiff.write(
                (photons for _, photons in image.frames()),
                shape=(*image.sizes.values(), *image.channels[0].shape),
                dtype="float32",
                photometric="minisblack",
                metadata=_metadata(image),
            )


def _metadata(image: Image) -> dict[str, Any]:
    """OME's default units are ours: µm and seconds."""
    keys = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
    return {
        "axes": "".join(image.sizes) + "YX",
        "Name": image.name,
        "Description": json.dumps(image.record()),
        "Channel": {"Name": image.channel_names},
        **{keys[axis]: step for axis, step in image.channels[0].spacing.items() if axis in keys},
    }
