"""Products with a sparse matrix that the driver holds, as the three arrays of CSC."""

from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.rows import distinct
from ..support.compiling import compiled
from ..support.threads import in_shares
from .held import submatrices
from .sparse_kernels import add_rows, pair_sums

_FEW_STARTS = 16  # up to so many go four at a time
_MOST_KEPT = 1500  # columns, whose AᵀA takes 18 MB
_SORTING = 8  # products of two entries, that take as long as sorting one into its row


class SparseGram:
    """AᵀA − SᵀS on any columns, where S is ``shares``. The working sets of different starts have
    the frequent columns in common, so the part for recent columns is kept.
    """

    def __init__(self, csc: Any, n_rows: int, shares: Floats) -> None:
        self._csc, self._n_rows, self._shares = csc, n_rows, shares
        self._density = np.diff(csc[0]) / n_rows
        self._kept = np.empty((min(_MOST_KEPT, len(self._density)),) * 2)
        self._places = np.full(len(self._density), -1)  # of each column in what is kept

    def blocks(self, index: Ints) -> Floats:
        """For each row of columns. Any thread may ask, while none is in `keep`."""
        if (self._places[index] >= 0).all():
            return submatrices(self._kept, self._places[index])
        return np.array([self._first_rows(columns, len(columns)) for columns in index])

    def keep(self, index: Ints) -> None:
        """Add these columns, unless summing each row's own block would cost less."""
        columns, old = distinct(index.ravel()), np.flatnonzero(self._places >= 0)
        new = columns[self._places[columns] < 0]
        if len(old) + len(new) > _MOST_KEPT:
            old, new = old[:0], columns
        if not (0 < len(new) <= _MOST_KEPT and self._pays(new, old, index)):
            return
        if not len(old):
            self._places[:] = -1
        m, end = len(old), len(old) + len(new)
        rows = self._first_rows(np.r_[new, old[np.argsort(self._places[old])]], len(new))
        self._kept[m:end, m:end], self._kept[m:end, :m] = np.hsplit(rows, [len(new)])
        self._kept[:m, m:end] = rows[:, len(new) :].T
        self._places[new] = np.arange(m, end)

    def _pays(self, new: Ints, old: Ints, index: Ints) -> bool:
        """By the pairs of entries in an average row. In a tie it does."""
        added, kept, own = (self._density[some].sum(axis=-1) for some in (new, old, index))
        together = added * (added + 2 * kept) + _SORTING * (added + kept)
        return bool(together <= 1.001 * own @ (own + _SORTING))

    def _first_rows(self, columns: Ints, count: int) -> Floats:
        """Of the block on these columns, from the pairs of entries that share a row."""
        (starts, *entries), m = by_rows(self._csc, self._n_rows, columns), len(columns)
        weights, density = np.ones(self._n_rows), self._density[columns]

        def of_rows(rows: slice) -> Floats:
            return pair_sums((starts[rows.start : rows.stop + 1], *entries), count, m, weights)[0]

        pairs = np.square(np.diff(starts)).sum() * density[:count].sum() / (density.sum() or 1)
        work = 8 * (pairs - 4 * count * m)  # less what a further thread costs
        rows: Floats = reduce(iadd, in_shares(of_rows, self._n_rows, work))
        rows -= self._shares[:, columns[:count]].T @ self._shares[:, columns]
        return rows


@compiled()
def by_rows(csc: Any, n: int, columns: Ints) -> tuple[Array, Array, Array]:
    """Some columns, as the three arrays of CSR."""
    (edges, rows, values), starts = csc, np.zeros(n + 2, np.intp)
    for j in columns:
        for row in rows[edges[j] : edges[j + 1]]:
            starts[row + 2] += 1
    for i in range(n):
        starts[i + 2] += starts[i + 1]
    places, found = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for place, j in enumerate(columns):
        for k in range(edges[j], edges[j + 1]):
            slot = starts[rows[k] + 1]
            places[slot], found[slot], starts[rows[k] + 1] = place, values[k], slot + 1
    return starts[:-1], places, found


@compiled("contract")
def csc_scores(csc: Any, n: int, index: Ints, x: Floats) -> Floats:
    (edges, rows, values), u = csc, np.zeros((len(x), n))
    for start in range(len(x)):
        for k in range(x.shape[1]):
            j, weight, total = index[start, k], x[start, k], u[start]
            for entry in range(np.uintp(edges[j]), np.uintp(edges[j + (weight != 0)])):
                total[rows[entry]] += weight * values[entry]
    return u


@compiled("contract")
def add_csc_products(csc: Any, left: int, right: int, down: Floats, v: Floats) -> None:
    (edges, rows, values), total = csc, np.empty(len(v))
    if len(v) == 1:
        _add_csc_product(csc, left, right, down.reshape(-1), v[0])
        return
    if len(v) <= _FEW_STARTS:
        for first in range(0, len(v), 4):
            _add_four_csc_products(csc, left, right, down, first, v)
        return
    for j in range(left, right):
        for start in range(len(v)):
            total[start] = v[start, j]
        add_rows(values[edges[j] : edges[j + 1]], rows[edges[j] : edges[j + 1]], down, total)
        for start in range(len(v)):
            v[start, j] = total[start]


@compiled("contract")
def _add_csc_product(csc: Any, left: int, right: int, y: Floats, v: Floats) -> None:
    """As for a deflation. Two sums take turns, so that neither waits for the other."""
    edges, rows, values = csc
    for j in range(left, right):
        total = other = 0.0
        for entry in range(np.uintp(edges[j]), np.uintp(edges[j + 1])):
            total, other = other, total + values[entry] * y[rows[entry]]
        v[j] += total + other


@compiled("contract")
def _add_four_csc_products(
    csc: Any, left: int, right: int, down: Floats, first: int, v: Floats
) -> None:
    """Four starts at a time, whose sums stay in registers. The last start repeats."""
    (edges, rows, values), last = csc, len(v) - 1
    p, q = np.uintp(first), np.uintp(min(first + 1, last))
    r, s = np.uintp(min(first + 2, last)), np.uintp(min(first + 3, last))
    for j in range(left, right):
        a = b = c = d = 0.0
        for entry in range(np.uintp(edges[j]), np.uintp(edges[j + 1])):
            value, i = values[entry], rows[entry]
            a, b = a + value * down[i, p], b + value * down[i, q]
            c, d = c + value * down[i, r], d + value * down[i, s]
        v[p, j], v[q, j], v[r, j], v[s, j] = v[p, j] + a, v[q, j] + b, v[r, j] + c, v[s, j] + d
