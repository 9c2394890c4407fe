"""A small sparse matrix on the driver. Centring and covariates are a low-rank correction."""

from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, starts_last
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..kernels.held_sparse import SparseGram
from ..kernels.sketching import SketchPlan
from ..support.native import loops
from ..support.threads import in_shares
from ..tiles.meter import Meter
from .base import Jobs, WorkingSets
from .columns import Columns
from .in_memory import HeldColumns

_SCATTERING = 32  # multiplications take as long as adding one entry to its row
_TALL = 2  # rows for each column; deflating the scores then costs more than deflating AᵀA
_FEW = 0.5  # of the rows, for all starts together; a visit to all costs at least as much
_RARE = 0.04  # of the rows; to visit more for one start is slower than to visit all for a batch


class SparseMatrix(HeldColumns):
    def __init__(self, stored: Any, columns: Columns, variance: Variance, meter: Meter) -> None:
        """``stored`` is a SciPy matrix of A's own entries, with its gaps filled."""
        super().__init__(columns, variance, meter)
        root = np.ones(columns.n_rows) if columns.root is None else columns.root
        stored = stored.tocsc()
        values = columns.weights.repeat(np.diff(stored.indptr))
        values *= stored.data if columns.root is None else stored.data * root[stored.indices]
        self.csc = stored.indptr.astype(np.intp), stored.indices.astype(np.int32), values
        self.sweep_cost = 4 * stored.nnz + 16 * self.n_columns
        self._is_tall = columns.n_rows >= _TALL * self.n_columns
        self.prefers_rows = columns.n_rows < self.n_columns
        # Orthonormal scores that centring and the covariates take out, and each column's share.
        self._basis = root[None, :] / np.sqrt(columns.mass)
        self.shares = (columns.mean * columns.weights)[None, :] * np.sqrt(columns.mass)
        if columns.rows and columns.along is not None:
            self._basis = np.vstack([self._basis, columns.rows.basis * root])
            self.shares = np.vstack([self.shares, columns.along])
        self._gram = SparseGram(self.csc, columns.n_rows, self.shares)  # deflated copies share it
        self._by_rows: list[Any] = []  # and the CSR form, once that is needed

    def scores(self, x: Rows) -> Floats:
        if not isinstance(x, SparseRows):
            return self._dense_scores(x.compact()[1])
        # With an inner size of 1, np.dot is much quicker than @.
        u: Floats = np.dot(-np.vecdot(self.shares[:, x.index], x.value).T, self._basis)
        edges = self.csc[0]
        work = _SCATTERING * (edges[x.index + 1] - edges[x.index]).sum()
        in_shares(lambda r: loops.add_lines(self.csc, x.index[r], x.value[r], u[r]), len(x), work)
        return u

    def _dense_scores(self, x: Floats) -> Floats:
        across, u = starts_last(x, np.float64), np.dot(-(x @ self.shares.T), self._basis)
        return self._add_line_products(self._csr(), across, u)

    def _deflated_products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        """With many rows, it is quicker to correct AᵀAx than to make every score."""
        if variance is not Variance.L2 or not self._is_tall:
            return super()._deflated_products(x, variance, precise)
        assert isinstance(x, SparseRows)
        w = self.deflation.w  # with B for ``along``, AᵀA loses WᵀB + BᵀW − WᵀW
        along = [np.vecdot(part[:, x.index], x.value).T for part in (self.shares, w, self.along)]
        v = -along[0] @ self.shares
        v -= along[1] @ self.along
        if (beyond_schur := along[2] - along[1]).any():
            v -= beyond_schur @ w
        self._add_gram_products(x, v)
        norm = np.sqrt(np.vecdot(np.take_along_axis(v, x.index, 1), x.value).clip(0))
        return norm, variance.normalize(v, norm)

    def _score_squares(self, x: SparseRows) -> Floats:
        if not self._is_tall:
            return super()._score_squares(x)
        along, u = np.vecdot(self.shares[:, x.index], x.value), np.empty((1, self.columns.n_rows))
        squares = -(along**2).sum(axis=0)
        for k in range(len(x)):  # one at a time, so that its scores stay in the CPU's cache
            u[:] = 0
            loops.add_lines(self.csc, x.index[k : k + 1], x.value[k : k + 1], u)
            squares[k] += u[0] @ u[0]
        return squares  # type: ignore[no-any-return]

    def _add_gram_products(self, x: SparseRows, v: Floats) -> None:
        """Of the stored entries. A start of rare columns visits only the rows that have them."""
        edges, rows, values = self.csc
        lengths = (edges[x.index + 1] - edges[x.index]) * (x.value != 0)
        is_rare = lengths.sum(axis=1) < _RARE * self.columns.n_rows
        is_rare |= lengths[~is_rare].sum() < _FEW * self.columns.n_rows
        for k in np.flatnonzero(is_rare):
            before = np.cumsum(lengths[k]) - lengths[k]
            own = (edges[x.index[k]] - before).repeat(lengths[k]) + np.arange(lengths[k].sum())
            factors = values[own] * x.value[k].repeat(lengths[k])
            loops.add_lines(
                self._csr(), rows[own][None].astype(np.intp), factors[None], v[k : k + 1]
            )
        if not is_rare.all():
            v[~is_rare] += self._gram_products_by_rows(x[~is_rare])

    def _gram_products_by_rows(self, x: SparseRows) -> Floats:
        """One visit to each row serves all starts."""
        (edges, places, values), (columns, weights) = self._csr(), x.compact()
        slots, weights = np.full(self.n_columns, -1, np.int32), np.ascontiguousarray(weights.T)
        slots[columns] = np.arange(len(columns))

        def of_rows(rows: slice) -> Floats:
            own, v = edges[rows.start : rows.stop + 1], np.zeros((self.n_columns, len(x)))
            uncentred = np.zeros(len(x)), np.zeros(self.n_columns), np.ones(len(own) - 1)
            loops.touched_rows_trip(
                (own, places, values), slots, weights, *uncentred, False, np.zeros(len(x)), v
            )
            return v

        return sum(in_shares(of_rows, self.columns.n_rows, len(x) * self.sweep_cost)).T  # type: ignore[union-attr]

    def _csr(self) -> Any:
        if not self._by_rows:
            self._by_rows.append(
                loops.transposed(self.csc, np.arange(self.n_columns), self.columns.n_rows)
            )
        return self._by_rows[0]

    def left_products(self, y: Floats, precise: bool = False) -> Floats:
        down, v = starts_last(y, np.float64), np.dot(-(y @ self._basis.T), self.shares)
        return self._add_line_products(self.csc, down, v)

    def _add_line_products(self, lines: Any, factors: Floats, sums: Floats) -> Floats:
        edges, places, values = lines

        def add_share(some: slice) -> None:
            own = edges[some.start : some.stop + 1], places, values
            loops.add_line_products(own, factors, sums[:, some])

        in_shares(add_share, sums.shape[1], 4 * len(sums) * self.sweep_cost)
        return sums

    def _signatures_of(self, plan: SketchPlan, columns: slice) -> Array:
        (edges, rows, values), unit = self.csc, self.columns.unit
        sums = np.dot(-self.shares[:, columns].T, plan.folded(self._basis))
        loops.fold_sparse((edges[columns.start :], rows, values), plan.bucket, plan.signs, sums)
        return plan.finished(np.multiply(sums, 1 / unit, out=np.empty(sums.shape, np.float32)))

    def gram(self, columns: Ints) -> Floats:
        self._gram.keep(columns[None, :])
        return super().gram(columns)

    def working_sets(self, index: Ints) -> Jobs:
        if self.variance is Variance.L2:
            self._gram.keep(index)
        return super().working_sets(index)

    def _grams(self, index: Ints) -> Floats:
        return self._gram.blocks(index)

    def working_sets_of(self, starts: slice, index: Ints) -> WorkingSets:
        if self.variance is Variance.L2:
            return super().working_sets_of(starts, index)
        columns = self._deflated_scores(SparseRows.units(index.ravel()))
        return self._as_columns(starts, columns.reshape(*index.shape, -1), 1.0)
