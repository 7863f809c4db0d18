"""Chooses among the builds of the core, one for each instruction set."""

import importlib
import importlib.util
import os
from collections.abc import Mapping
from types import ModuleType

# Fastest first, with NumPy's names for the features that cmake/Compiler.cmake turns on.
FEATURES_NEEDED = {
    "avx512": ("AVX2", "FMA3", "AVX512F", "AVX512CD", "AVX512VL", "AVX512BW", "AVX512DQ"),
    "avx2": ("AVX2", "FMA3"),
    "baseline": (),
}


def load() -> ModuleType:
    """The fastest build that was installed and that this processor can run."""
    for name in candidates(processor_features(), os.environ.get("PHOTONCAL_LOOPS")):
        if importlib.util.find_spec(module := f"{__package__}.{name}") is not None:
            return importlib.import_module(module)
    raise ImportError("photoncal's core is not built for this Python; run `pip install .` in the clone")


def candidates(features: Mapping[str, bool], at_most: str | None) -> list[str]:
    """The builds that these features allow, fastest first."""
    names = list(FEATURES_NEEDED)
    if at_most:
        if at_most not in names:
            raise ImportError(f"PHOTONCAL_LOOPS must be one of {', '.join(names)}, not {at_most!r}")
        names = names[names.index(at_most) :]
    return [name for name in names if all(map(features.get, FEATURES_NEEDED[name]))]


def processor_features() -> Mapping[str, bool]:
    """As NumPy found them, having asked both the processor and the operating system."""
    try:
        return dict(importlib.import_module("numpy._core._multiarray_umath").__cpu_features__)
    except (ImportError, AttributeError):  # NumPy does not promise this name
        return {}
