"""A small sparse matrix on the driver. Centring and covariates are a low-rank correction."""

from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import Rows, SparseRows, distinct
from ..core.selection import largest_first
from ..core.variances import Variance
from ..kernels.held import add_csc_products, csc_gram, csc_scores, submatrices
from ..support.threads import in_shares
from ..tiles.meter import Meter
from .base import LARGEST, Jobs, WorkingSets
from .columns import Columns
from .in_memory import HeldColumns

_MOST_SHARED = 1500  # columns, whose AᵀA takes 18 MB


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
        # AᵀA of the largest columns, and of the latest working sets, each with its columns' places.
        # Deflated copies of this matrix share the list.
        self._shared = [(np.full(self.n_columns, -1), np.zeros((0, 0)))] * 2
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
        if len(columns) == LARGEST and not self._shared[0][1].size:
            self._share(0, largest_first(self.columns.norms, LARGEST + 64))  # deflation drops some
        return super().gram(columns)

    def working_sets(self, index: Ints, is_brief: bool = False) -> Jobs:
        """Starts share the frequent columns, so AᵀA is summed once for all, if that is cheaper."""
        counts, columns = np.diff(self.csc[0]).astype(float), distinct(index.ravel())
        is_cheaper = 2 * counts[columns].sum() ** 2 < (counts[index].sum(axis=1) ** 2).sum()
        is_new = self.variance is Variance.L2 and not self._holding(columns)
        if is_new and is_cheaper and len(columns) <= _MOST_SHARED:
            self._share(1, columns)
        return super().working_sets(index, is_brief)

    def _share(self, slot: int, columns: Ints) -> None:
        places = np.full(self.n_columns, -1)
        places[columns] = np.arange(len(columns))
        self._shared[slot] = places, self._gram(columns)

    def _holding(self, index: Ints) -> tuple[Ints, Floats] | None:
        return next((kept for kept in self._shared if (kept[0][index] >= 0).all()), None)

    def _grams(self, index: Ints) -> Floats:
        if kept := self._holding(index):
            return submatrices(kept[1], kept[0][index])
        if len(index) == 1:
            return self._gram(index[0])[None]
        return np.concatenate([self._grams(row[None, :]) for row in index])

    def _gram(self, columns: Ints) -> Floats:
        gram, shares = csc_gram(self.csc, self.columns.n_rows, columns), self.shares[:, columns]
        gram -= shares.T @ shares.copy()
        return gram

    def working_sets_of(self, starts: slice, index: Ints, is_brief: bool) -> WorkingSets:
        if self.variance is Variance.L2:
            return super().working_sets_of(starts, index, is_brief)
        columns = self._deflated_scores(SparseRows.units(index.ravel()))
        return self._as_columns(starts, columns.reshape(*index.shape, -1), 1.0)
