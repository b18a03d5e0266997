"""Have the C library reuse the memory of freed arrays. By default it gives that back, and each page faults anew."""

import ctypes
from contextlib import suppress
from functools import cache

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # as glibc numbers them
_MEGABYTES = {_TRIM_THRESHOLD: 128, _TOP_PAD: 64, _MMAP_THRESHOLD: 32}


@cache
def reuse_freed_memory() -> None:
    """For the command line and Spark's workers. A caller's own process is left as it is."""
    with suppress(AttributeError, OSError, TypeError):  # other systems have no such function
        for parameter, size in _MEGABYTES.items():
            ctypes.CDLL(None).mallopt(parameter, size << 20)
