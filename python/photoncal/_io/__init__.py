"""Reads frames lazily from files, folders and arrays, and writes images in photons.

Each of the `readers` turns a file into `Scene` objects: arrays with named axes. `open_source` applies a
`Selection` to them and gives `Channel` objects: sequences of frames from one detector.
"""

from photoncal._io.channel import Channel
from photoncal._io.selection import Selection
from photoncal._io.source import Address, Source, open_source

__all__ = ["Address", "Channel", "Selection", "Source", "open_source"]
