"""Products with the matrices that the driver holds: dense columns, or AᵀA."""

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, to_host
from ..support.native import loops

# BLAS first copies the matrix into blocks of its own, which only more starts than these repay.
_FEW_STARTS, _LARGE, _LONG = 32, 2**16, 256
_GATHERED = 2**22  # entries at a time, on a device


def products(y: Array, rows: Array) -> Array:
    """Y times the transpose of ``rows``, in their type and on their device."""
    if not isinstance(rows, np.ndarray):
        return beside(rows, y) @ rows.T
    is_large = rows.size >= _LARGE and rows.shape[1] >= _LONG
    if not (len(y) <= _FEW_STARTS and is_large and rows.dtype == np.float32):
        return y @ rows.T
    v = np.empty((len(y), len(rows)), np.float32)
    loops.products(y, rows, v)
    return v


def combine(rows: Array, slots: Ints, x: Floats) -> Floats:
    """X times ``rows``, where X has the values ``x`` at ``slots``."""
    u = np.zeros((len(x), rows.shape[1]))
    if isinstance(rows, np.ndarray):
        loops.combine(rows, slots, x, u)
        return u
    width = max(1, _GATHERED // rows.shape[1])
    for top in range(0, len(x), count := max(1, width // x.shape[1])):
        for left in range(0, x.shape[1], width):
            some = slice(top, top + count), slice(left, left + width)
            u[some[0]] += to_host(beside(rows, x[some][:, None, :]) @ rows[slots[some]])[:, 0]
    return u


def submatrices(gram: Floats, index: Ints) -> Floats:
    blocks = np.empty((len(index), index.shape[1], index.shape[1]))
    loops.submatrices(gram, index, blocks)
    return blocks
