"""Wine 8 lacks what shutil and platform would call through these, and both can do without."""

import _winapi
import sys

del _winapi.CopyFile2
sys.modules["_wmi"] = None
