"""Whether the memory of scratch arrays is kept for the next ones, or goes back to the system."""

import ctypes
import os
import platform
from functools import cache, lru_cache

import numpy as np

from ..support.importing import distributed

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DASKS_DEFAULT = "65536"
_LARGEST_KEPT = 2**25  # bytes; glibc returns a larger array whatever its limits are
_is_allowed = False


def allow_tuning() -> None:
    """glibc cannot be asked for its limits, so they could not be put back."""
    global _is_allowed
    _is_allowed = True


def keep_scratch_memory(streaming: bool) -> None:
    """Dask has glibc return each freed array at once, and page faults then double a sweep."""
    _let_glibc_keep_chunks()
    if not _is_allowed or os.environ.get("MALLOC_TRIM_THRESHOLD_") != _DASKS_DEFAULT:
        return
    try:
        worker = distributed.get_worker()
    except ValueError:
        return
    # Reusing whole chunks takes half a gigabyte, for which a small or full worker would pause.
    limit = worker.memory_manager.memory_limit
    roomy = not limit or limit >= 2e9 + 1e9 * worker.state.nthreads
    _keep_up_to(_LARGEST_KEPT if streaming and roomy else 2**23)


def return_free_memory() -> None:
    """What a search has freed stays with its threads, where a read of large tiles cannot use it."""
    if libc := _glibc():
        libc.malloc_trim(0)


@cache
def _let_glibc_keep_chunks() -> None:
    """Free one large array. glibc then keeps the pages of smaller ones for reuse, such as those of
    decompressed chunks. It does so in any program, unless the user has set its limits.
    """
    np.empty(_LARGEST_KEPT - 2**16, np.uint8)


@lru_cache(maxsize=1)
def _keep_up_to(nbytes: int) -> None:
    if libc := _glibc():
        libc.mallopt(_M_MMAP_THRESHOLD, nbytes)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * nbytes)
        libc.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
