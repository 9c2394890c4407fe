"""A lazy matrix of noise, with one sparse component spread over its columns."""

import time
from pathlib import Path

import dask.array as da
import numpy as np
from numba import njit

# The weakest of these raise a column's norm less than chance raises many others'.
STRENGTHS = np.linspace(0.12, 0.5, 20)


@njit(nogil=True, cache=True)
def _fill(flat, first):
    """Uniform noise of variance 1, from a hash of each entry's number (SplitMix64)."""
    for k in range(len(flat)):
        z = np.uint64(first + k) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        flat[k] = np.int64(z) * (12**0.5 / 2.0**64)


def _block(support, factor, log, block_info=None):
    began = time.perf_counter()
    (top, bottom), (left, right) = block_info[None]["array-location"]
    block = np.empty((bottom - top, right - left))
    _fill(block.ravel(), top * block_info[None]["shape"][1] + left * len(block))
    inside = (left <= np.array(support)) & (np.array(support) < right)
    column = np.random.default_rng(factor).normal(size=block_info[None]["shape"][0])[top:bottom]
    block[:, np.array(support)[inside] - left] += np.outer(column, STRENGTHS[inside])
    if log:
        with Path(log).open("a") as file:
            print(time.perf_counter() - began, file=file)
    return block


def planted(n, p, chunks, log=None):
    """The array and its planted columns. Each block's time is appended to the file ``log``."""
    support = np.random.default_rng(0).choice(p, len(STRENGTHS), replace=False).tolist()
    chunks = da.core.normalize_chunks(chunks, (n, p))
    return da.map_blocks(
        _block, tuple(support), 1, log, chunks=chunks, meta=np.empty((0, 0))
    ), sorted(support)
