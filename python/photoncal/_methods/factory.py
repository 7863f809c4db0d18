"""Makes the method that the options ask for, and keeps the last few for the one-call functions."""

import functools

from photoncal._base.options import Options
from photoncal._methods.protocol import Method

# Enough for a few cameras or channels in turn. Each holds buffers of up to a few times its frame.
CACHED = 4


def make_method(shape: tuple[int, int], options: Options) -> Method:
    # The methods are imported on first use, to keep `import photoncal` quick.
    if options.method == "paper":
        from photoncal._methods.paper.method import PaperMethod

        return PaperMethod(shape, options)
    from photoncal._methods.auto.method import AutoMethod

    return AutoMethod(shape, options)


def cached_method(shape: tuple[int, int], options: Options) -> Method:
    if options.mask is not None or options.dark is not None:  # arrays can change between calls
        return make_method(shape, options)
    return _cached(shape, options)


_cached = functools.lru_cache(maxsize=CACHED)(make_method)
