"""A small sparse matrix on the driver. Centring and covariates are a low-rank correction."""

from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import Rows, SparseRows, distinct
from ..core.variances import Variance
from ..kernels.held import add_csc_products, csc_gram, csc_scores, submatrices
from ..support.threads import in_shares
from ..tiles.meter import Meter
from .base import Jobs, WorkingSets
from .columns import Columns
from .in_memory import HeldColumns

_MOST_KEPT = 1500  # columns, whose AᵀA takes 18 MB
_SORTING = 8  # products of two entries, that take as long as sorting one into its row; not tuned


class SparseMatrix(HeldColumns):
    def __init__(self, stored: Any, columns: Columns, variance: Variance, meter: Meter) -> None:
        """``stored`` is a SciPy matrix of A's own entries, with its gaps filled."""
        super().__init__(columns, variance, meter)
        root = np.ones(columns.n_rows) if columns.root is None else columns.root
        stored = stored.tocsc()
        values = columns.weights.repeat(np.diff(stored.indptr))
        values *= stored.data if columns.root is None else stored.data * root[stored.indices]
        self.csc = stored.indptr.astype(np.intp), stored.indices.astype(np.uint32), values
        self.sweep_cost = 4 * stored.nnz + 16 * self.n_columns
        # AᵀA of recent columns, and each column's place in it. Deflated copies share both.
        self._kept = np.empty((min(_MOST_KEPT, self.n_columns),) * 2)
        self._places = np.full(self.n_columns, -1)
        # Orthonormal scores that centring and the covariates take out, and each column's share.
        self._basis = root[None, :] / np.sqrt(columns.mass)
        self.shares = (columns.mean * columns.weights)[None, :] * np.sqrt(columns.mass)
        if columns.rows and columns.along is not None:
            self._basis = np.vstack([self._basis, columns.rows.basis * root])
            self.shares = np.vstack([self.shares, columns.along])

    def scores(self, x: Rows) -> Floats:
        assert isinstance(x, SparseRows)
        index, values = np.ascontiguousarray(x.index), np.ascontiguousarray(x.value)
        u = csc_scores(self.csc, self.columns.n_rows, index, values)
        u -= np.vecdot(self.shares[:, x.index], x.value).T @ self._basis
        return u

    def _times(self, y: Floats) -> Floats:
        down, v = np.ascontiguousarray(y.T), -y @ self._basis.T @ self.shares
        work = 4 * len(y) * self.sweep_cost
        in_shares(
            lambda c: add_csc_products(self.csc, c.start, c.stop, down, v), self.n_columns, work
        )
        return v

    def gram(self, columns: Ints) -> Floats:
        self._keep(columns[None, :])
        return super().gram(columns)

    def working_sets(self, index: Ints, is_brief: bool = False) -> Jobs:
        if self.variance is Variance.L2:
            self._keep(index)
        return super().working_sets(index, is_brief)

    def _keep(self, index: Ints) -> None:
        """Add these columns to the kept AᵀA, unless summing each row's own would cost less."""
        columns, old = distinct(index.ravel()), np.flatnonzero(self._places >= 0)
        if not len(new := columns[self._places[columns] < 0]) or len(columns) > _MOST_KEPT:
            return
        if len(old) + len(new) > _MOST_KEPT:
            old, new = old[:0], columns
        counts = np.diff(self.csc[0]) / self.columns.n_rows  # entries in a row, on average
        added, kept, own = counts[new].sum(), counts[old].sum(), counts[index].sum(axis=1)
        together = added * (added + 2 * kept) + _SORTING * (added + kept)
        if together > 1.001 * own @ (own + _SORTING):  # in a tie they are kept
            return
        if not len(old):
            self._places[:] = -1
        m, end = len(old), len(old) + len(new)
        rows = self._gram(np.r_[new, old[np.argsort(self._places[old])]], len(new))
        self._kept[m:end, m:end], self._kept[m:end, :m] = np.hsplit(rows, [len(new)])
        self._kept[:m, m:end], self._places[new] = rows[:, len(new) :].T, np.arange(m, end)

    def _grams(self, index: Ints) -> Floats:
        if (self._places[index] >= 0).all():
            return submatrices(self._kept, self._places[index])
        return np.array([self._gram(columns, len(columns)) for columns in index])

    def _gram(self, columns: Ints, first: int) -> Floats:
        rows, shares = csc_gram(self.csc, self.columns.n_rows, columns, first), self.shares
        rows -= shares[:, columns[:first]].T @ shares[:, columns]
        return rows

    def working_sets_of(self, starts: slice, index: Ints, is_brief: bool) -> WorkingSets:
        if self.variance is Variance.L2:
            return super().working_sets_of(starts, index, is_brief)
        columns = self._deflated_scores(SparseRows.units(index.ravel()))
        return self._as_columns(starts, columns.reshape(*index.shape, -1), 1.0)
