"""Centred and scaled matrices on the driver: a sketch, a small A, or some of its columns."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from operator import iadd

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.rows import Rows, SparseRows
from ..core.selection import Pick
from ..core.variances import Variance
from ..kernels.held import combine, products
from ..support.threads import in_shares
from ..tiles.meter import Meter
from .base import (
    DOUBTFUL,
    GRAM,
    L1_COLUMNS,
    L2_COLUMNS,
    Explored,
    Jobs,
    Matrix,
    Probe,
    Restriction,
    WorkingSets,
)
from .columns import Columns

_JOB = 2**19  # entries of the working sets of one job, which stay in the CPU's cache
_HEIGHT = 2048  # rows that are deflated and multiplied at a time, for the same reason
# A larger working set is quicker as its columns than as AᵀA. On the faces they tie near s = 128.
_LARGEST_GRAM = 320
_WORTH_GATHERING = 0.25  # of the columns; copying one costs about two products with it


class InMemory(Matrix):
    """It is its own sketch, and any working set costs little."""

    def restricted(self, columns: Ints) -> Restriction:
        whole = copy(self)
        whole.undeflate()
        return Restriction(np.arange(self.n_columns), whole)

    def sketch(self, seed: int, needed: Ints, promising: Callable[[Array], Ints]) -> Restriction:
        return self.restricted(needed)

    def working_sets(self, index: Ints, is_brief: bool = False) -> Jobs:
        entries = index.shape[1] * max(index.shape[1], self.columns.n_rows)
        count = max(1, min(_JOB // entries, -(-len(index) // 4)) if entries > 4096 else 64)
        starts = (slice(top, top + count) for top in range(0, len(index), count))
        return (partial(self.working_sets_of, some, index[some], is_brief) for some in starts)

    def working_sets_of(self, starts: slice, index: Ints, is_brief: bool) -> WorkingSets:
        return WorkingSets(starts, self._deflated_grams(index), GRAM)


class HeldColumns(InMemory):
    """Its removed scores are at hand, so deflation leaves A − QᵀW."""

    def explore(self, probe: Probe) -> Explored:
        v = self._times(probe.directions(slice(None)))
        return Explored.of(v * (self.columns.norms > 0), probe.pick)

    def deflate(self, x: SparseRows, kind: str) -> None:
        super().deflate(x, kind)
        self._removed_scores()  # now, since threads will ask for them

    @abstractmethod
    def _times(self, y: Floats) -> Floats:
        """YA."""

    def _products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        norm, y = variance.y_step(self.scores(x), self.columns.root)
        return norm, self._times(y)

    def _deflated_products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        assert isinstance(x, SparseRows)
        norm, y = variance.y_step(self._deflated_scores(x), self.columns.root)
        v = self._times(y)
        if self.deflation:
            v -= y @ self._removed_scores().T @ self.deflation.w
        return norm, v

    def _score_squares(self, x: SparseRows) -> Floats:
        parts = (self.scores(x[top : top + 64]) for top in range(0, len(x), 64))
        return np.concatenate([np.vecdot(u, u) for u in parts])

    def _as_columns(self, starts: slice, columns: Array, unit: float) -> WorkingSets:
        if self.variance is Variance.L2:
            return WorkingSets(starts, columns, L2_COLUMNS, unit)
        if self.columns.root is not None:
            columns *= self.columns.root.astype(columns.dtype)
        return WorkingSets(starts, columns, L1_COLUMNS, unit)


class DenseMatrix(HeldColumns):
    def __init__(
        self,
        storage: Array,
        columns: Columns,
        variance: Variance,
        meter: Meter,
        unit: float,
        slots: Ints | None = None,
    ) -> None:
        """Row ``slots[j]`` of ``storage``, float32 or float64, is column j divided by ``unit``."""
        super().__init__(columns, variance, meter)
        self._is_in_order, self.unit = slots is None, unit
        self._slots = np.arange(len(storage)) if slots is None else slots
        self._storage = storage[: self._slots.max() + 1]
        self.sweep_cost = self._storage.size
        self.rounding = 1e-5 if storage.dtype == np.float32 else 1e-12
        self.spent = DOUBTFUL if storage.dtype == np.float32 else self.spent
        self.largest_batch = int(np.clip(2**23 // len(storage), 16, 1024))

    def sweep(self, x: Rows, pick: Pick) -> tuple[Floats, SparseRows]:
        """Each thread takes its share of the columns from the product to the selection."""
        assert isinstance(x, SparseRows)
        if not self._is_in_order:
            return super().sweep(x, pick)
        norm, y = self.variance.y_step(self._deflated_scores(x), self.columns.root)
        dtype, in_units = (
            self._storage.dtype,
            Pick(pick.count, pick.floor / self.unit, pick.nonnegative),
        )
        y, removed = y.astype(dtype), (y @ self._removed_scores().T).astype(dtype)

        live = np.flatnonzero(self.live) if 0 < self.live.mean() < _WORTH_GATHERING else None

        def best_among(share: slice) -> SparseRows:
            columns = share if live is None else live[share]
            v = products(y, self._storage[columns])
            if self.deflation:
                v -= removed @ (self.deflation.w[:, columns] / self.unit).astype(dtype)
            v[:, ~self.live[columns]] = 0
            best = in_units(v)
            index = best.index + share.start
            return SparseRows(index if live is None else live[index], best.value * self.unit)

        count = self.n_columns if live is None else len(live)
        return norm, pick.merge(
            in_shares(best_among, count, self._work(len(x)) * count / self.n_columns)
        )

    def scores(self, x: Rows) -> Floats:
        assert isinstance(x, SparseRows)
        slots, values = self._slots[x.index], x.value * self.unit
        work = 8 * values.size * self.columns.n_rows
        return np.vstack(
            in_shares(lambda r: combine(self._storage, slots[r], values[r]), len(x), work)
        )

    def gram(self, columns: Ints) -> Floats:
        block = self.block(columns)
        return (block @ block.T).astype(np.float64) * self.unit**2  # type: ignore[no-any-return]

    def take_up(self, w: Floats, removed: Floats) -> None:
        """Be deflated as the matrix is that these columns are from; for working sets alone."""
        self.deflation, self._removed = replace(self.deflation, w=w), removed

    def block(self, index: Ints | slice, rows: slice = slice(None)) -> Array:
        """What is left of some columns, as rows, in the matrix's unit."""
        block = self._storage[self._slots[index], rows]
        if self.deflation:
            w = (self.deflation.w.T[index] / self.unit).astype(block.dtype)
            block -= w @ self._removed_scores()[:, rows].astype(block.dtype)
        return block

    def working_sets_of(self, starts: slice, index: Ints, is_brief: bool) -> WorkingSets:
        m, n = index.shape[1], self.columns.n_rows
        is_quicker = is_brief or m > max(_LARGEST_GRAM, n // 4) or m > 2 * n
        if self.variance is Variance.L1 or is_quicker:
            return self._as_columns(starts, self.block(index), self.unit)
        blocks = (self.block(index, slice(top, top + _HEIGHT)) for top in range(0, n, _HEIGHT))
        grams = reduce(iadd, (block @ block.mT for block in blocks))
        return WorkingSets(starts, grams, GRAM, self.unit)

    def _times(self, y: Floats) -> Floats:
        y, storage = y.astype(self._storage.dtype), self._storage
        v = np.hstack(
            in_shares(lambda s: products(y, storage[s]), len(storage), self._work(len(y)))
        )
        return np.multiply(v if self._is_in_order else v[:, self._slots], self.unit, dtype=float)  # type: ignore[no-any-return]

    def _grams(self, index: Ints) -> Floats:
        raise NotImplementedError("the columns are deflated first, which loses fewer digits")

    def _corrected(self, squares: Floats) -> Floats:
        """In float32, subtraction leaves no digit of a column that is nearly spent."""
        if self._storage.dtype != np.float32:
            return super()._corrected(squares)
        doubtful = np.flatnonzero(self.live & (squares < 1e-3 * self.columns.squares))
        for some in np.array_split(doubtful, len(doubtful) // 1024 + 1):
            block = self.block(some)
            squares[some] = np.vecdot(block, block).astype(np.float64) * self.unit**2
        return squares

    def _work(self, n_starts: int) -> float:
        return max(n_starts, 8) * self.sweep_cost
