"""Letting the kernels' scratch arrays be reused, and not fetched from the system each time."""

import ctypes
import os
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DASKS_DEFAULT = "65536"


@cache
def keep_scratch_memory() -> None:
    """Dask has glibc return each freed array at once, and page faults then double a small sweep.

    Chunks and tiles are above these limits. If they were kept too, a small worker would pause.
    """
    chosen = os.environ.get("MALLOC_TRIM_THRESHOLD_")
    if chosen == _DASKS_DEFAULT and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**23)
        mallopt(_M_TRIM_THRESHOLD, 2**24)
