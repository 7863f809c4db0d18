"""The plugin for ImageJ and Fiji.

`plugin.ijm` runs in ImageJ. It is a macro, because Java would need a compiler and ImageJ has no other
language built in. It leaves the planes and a request in a temporary folder. There `job.py` runs photoncal's
ordinary commands, and words the reply.

A macro cannot see a program's exit status, or choose the encoding of a file. So both sides write lines of
percent-encoded fields between tabs, and `__main__.py` reports how the command ended.
"""

import zlib
from pathlib import Path

MACRO = Path(__file__).with_name("plugin.ijm")


def macro_version() -> str:
    """Tells whether an installed plugin is the one that this photoncal expects."""
    return f"v{zlib.crc32(MACRO.read_text('ascii').encode()):08x}"
