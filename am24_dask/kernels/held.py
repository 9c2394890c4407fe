"""Compiled loops over the matrices that the driver holds: dense columns, or AᵀA."""

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, to_host
from ..support.compiling import compiled
from .sparse_kernels import add_rows

# BLAS first copies the matrix into blocks of its own, which only more starts than these repay.
_FEW_STARTS, _LARGE, _LONG = 32, 2**16, 256
_GATHERED = 2**22  # entries at a time, on a device


def products(y: Array, rows: Array) -> Array:
    """Y times the transpose of ``rows``, in their type and on their device."""
    if not isinstance(rows, np.ndarray):
        return beside(rows, y) @ rows.T
    is_large = rows.size >= _LARGE and rows.shape[1] >= _LONG
    if not (1 < len(y) <= _FEW_STARTS and is_large and rows.dtype == np.float32):
        return y @ rows.T
    v = np.zeros((len(y), len(rows)), np.float32)
    add_products(np.ascontiguousarray(y), 0, rows, v, 0)
    return v


@compiled("reassoc", "contract")
def add_products(y: Array, top: int, rows: Array, v: Array, left: int) -> None:
    """Of Y from entry ``top`` on with ``rows``, to v from ``left`` on, in float32.

    Four starts by three rows at a time, whose sums stay in registers. A missing one is a repeat of
    the first. The rows are a third of the matrix apart, so that each continues a long run through
    memory, which the processor fetches ahead.
    """
    third, first_entry, first_sum = (len(rows) + 2) // 3, np.uintp(top), np.uintp(left)
    for j in range(third):
        p, q, r = np.uintp(j), _ahead(j, third, len(rows)), _ahead(j, 2 * third, len(rows))
        to_p, to_q, to_r = first_sum + p, first_sum + q, first_sum + r
        for k in range(0, len(y), 4):
            a, b = np.uintp(k), _ahead(k, 1, len(y))
            c, d = _ahead(k, 2, len(y)), _ahead(k, 3, len(y))
            ap, aq, ar = v[a, to_p], v[a, to_q], v[a, to_r]
            bp, bq, br = v[b, to_p], v[b, to_q], v[b, to_r]
            cp, cq, cr = v[c, to_p], v[c, to_q], v[c, to_r]
            dp, dq, dr = v[d, to_p], v[d, to_q], v[d, to_r]
            for i in range(rows.shape[1]):
                pi, qi, ri, at = rows[p, i], rows[q, i], rows[r, i], first_entry + np.uintp(i)
                ap, aq, ar = ap + y[a, at] * pi, aq + y[a, at] * qi, ar + y[a, at] * ri
                bp, bq, br = bp + y[b, at] * pi, bq + y[b, at] * qi, br + y[b, at] * ri
                cp, cq, cr = cp + y[c, at] * pi, cq + y[c, at] * qi, cr + y[c, at] * ri
                dp, dq, dr = dp + y[d, at] * pi, dq + y[d, at] * qi, dr + y[d, at] * ri
            v[a, to_p], v[a, to_q], v[a, to_r] = ap, aq, ar
            v[b, to_p], v[b, to_q], v[b, to_r] = bp, bq, br
            v[c, to_p], v[c, to_q], v[c, to_r] = cp, cq, cr
            v[d, to_p], v[d, to_q], v[d, to_r] = dp, dq, dr


@compiled()
def _ahead(place: int, step: int, length: int) -> np.uintp:
    """Unsigned, or Numba would allow for negative indices, and not vectorize."""
    return np.uintp(place + step if place + step < length else place)


def combine(rows: Array, slots: Ints, x: Floats) -> Floats:
    """X times ``rows``, where X has the values ``x`` at ``slots``."""
    if isinstance(rows, np.ndarray):
        return _combine(rows, slots, x)
    u, width = np.zeros((len(x), rows.shape[1])), max(1, _GATHERED // rows.shape[1])
    for top in range(0, len(x), count := max(1, width // x.shape[1])):
        for left in range(0, x.shape[1], width):
            some = slice(top, top + count), slice(left, left + width)
            u[some[0]] += to_host(beside(rows, x[some][:, None, :]) @ rows[slots[some]])[:, 0]
    return u


@compiled("contract", small=20_000)
def _combine(rows: Array, slots: Ints, x: Floats) -> Floats:
    u = np.zeros((len(x), rows.shape[1]))
    used, values = np.empty(x.shape[1], np.intp), np.empty(x.shape[1])
    for start in range(len(x)):
        count = 0
        for k in range(x.shape[1]):  # the slot of a padding entry may never have been written
            used[count], values[count] = slots[start, k], x[start, k]
            count += x[start, k] != 0
        add_rows(values[:count], used[:count], rows, u[start])
    return u


@compiled(small=10_000)
def submatrices(gram: Floats, index: Ints) -> Floats:
    blocks = np.empty((len(index), index.shape[1], index.shape[1]))
    for k, places in enumerate(index):
        for i in range(len(places)):
            row = gram[places[i]]
            for j in range(len(places)):
                blocks[k, i, j] = row[places[j]]
    return blocks
