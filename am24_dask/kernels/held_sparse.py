"""AᵀA of a sparse matrix that the driver holds, as the three arrays of CSC."""

from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import distinct
from ..support.native import loops
from ..support.threads import in_shares
from .held import submatrices
from .sparse_kernels import pair_sums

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
        starts, places, values = loops.transposed(self._csc, columns, self._n_rows)
        m = len(columns)
        weights, density = np.ones(self._n_rows), self._density[columns]

        def of_rows(rows: slice) -> Floats:
            csr = starts[rows.start : rows.stop + 1], places, values
            return pair_sums(csr, count, m, weights[rows])[0]

        pairs = np.square(np.diff(starts)).sum() * density[:count].sum() / (density.sum() or 1)
        work = 8 * (pairs - 4 * count * m)  # less what a further thread costs
        rows: Floats = reduce(iadd, in_shares(of_rows, self._n_rows, work))
        rows -= self._shares[:, columns[:count]].T @ self._shares[:, columns]
        return rows
