"""The C++ core, in the build that suits this processor. `__init__.pyi` has its names and types."""

from photoncal._core.loops import load

globals().update({name: value for name, value in vars(load()).items() if not name.startswith("_")})
