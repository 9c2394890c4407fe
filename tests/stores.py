"""Arrays that tell how they were read."""

import time
from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from zarr.storage import MemoryStore, WrapperStore


class CountingStore(WrapperStore):
    def __init__(self, store, reads):
        super().__init__(store)
        self.reads = reads

    async def get(self, key, prototype, byte_range=None):
        if key.startswith("c/"):
            self.reads.append(key)
        return await super().get(key, prototype, byte_range)


def counted(A, chunks):
    """A as Zarr, and the list that each read of a chunk is added to."""
    reads = []
    array = zarr.create_array(
        CountingStore(MemoryStore(), reads), shape=A.shape, chunks=chunks, dtype=A.dtype
    )
    array[:] = A
    reads.clear()
    return array, reads


def _logged(block, log, delay):
    with Path(log).open("a") as file:
        file.write(".")
    time.sleep(delay)
    return block


def logged(A, chunks, log, delay=0.0):
    """A Dask array that adds a byte to the file ``log`` for each block that any process makes."""
    Path(log).touch()
    return da.from_array(A, chunks).map_blocks(_logged, str(log), delay, meta=np.empty((0, 0)))


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
