"""Reads frames lazily from files, folders and arrays.

Each format's reader turns a file into `Scene` objects: arrays with named axes. `open_source` applies a
`Selection` to them and gives `Channel` objects: sequences of frames from one detector.

    with open_source(path, Selection(channel=0)) as source:
        for channel in source.channels:
            frame = channel.read(0)
"""

from photoncal._io.channel import Channel
from photoncal._io.scene import MAX_FRAMES
from photoncal._io.selection import Selection
from photoncal._io.source import Address, Source, open_source, with_file_findings

__all__ = ["MAX_FRAMES", "Address", "Channel", "Selection", "Source", "open_source", "with_file_findings"]
