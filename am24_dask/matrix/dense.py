"""Dense columns in one array, on the host or on a GPU."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, to_host
from ..core.rows import Rows, SparseRows
from ..core.selection import Pick
from ..core.variances import Variance
from ..kernels import cuda
from ..kernels.centring import Centring
from ..kernels.held import combine, products
from ..kernels.picking_on_device import picked
from ..kernels.signatures import BITS
from ..kernels.sketching import SketchPlan, bucket_sums, signed_on_a_card
from ..support.threads import THREADS, in_idle_threads, in_shares
from ..tiles.meter import Meter
from .base import DOUBTFUL, GRAM, Restriction, WorkingSets
from .coarse import WORTH_BYTES, CoarseColumns
from .columns import Columns
from .in_memory import HeldColumns

_HEIGHT = 2048  # rows that are deflated and multiplied at a time, within the CPU's cache
_JOB_ON_A_CARD = 2**24  # entries of working sets, whose kernels take longer than their launches
_BYTES_IN_A_JOB = 64  # for an entry: its temporaries, with as much to spare
_LARGEST_GRAM = 200  # columns; a larger working set is quicker as its columns than as AᵀA
_WORTH_FLOAT32 = 2**17  # entries; with fewer, converting them takes longer than it saves


class DenseMatrix(HeldColumns):
    _coarse: CoarseColumns | None = None

    def __init__(
        self,
        storage: Array,
        columns: Columns,
        variance: Variance,
        unit: float,
        slots: Ints | None = None,
        card: int | None = None,
    ) -> None:
        """Row ``slots[j]`` of ``storage``, float32 or float64, is column j divided by ``unit``."""
        super().__init__(columns, variance, Meter())
        self._is_in_order, self.unit, self._dtype = slots is None, unit, storage.dtype
        self._slots = np.arange(len(storage)) if slots is None else slots
        storage = storage[: self._slots.max() + 1]
        self.card = card if isinstance(storage, np.ndarray) else storage.device.id
        self._held, self.sweep_cost = cuda.Uploaded(storage, card), storage.size
        self._last_removed: list[Any] = [None, None]  # its deflated copies share this
        self.rounding = 1e-5 if storage.dtype == np.float32 else 1e-12
        self.spent = DOUBTFUL if storage.dtype == np.float32 else self.spent
        self.largest_batch = int(np.clip(2**23 // len(storage), 16, 1024))

    @property
    def storage(self) -> Array:
        """On the card, if there is one: it goes there when it is first asked for."""
        return self._held.get()

    def sweep(self, x: Rows, pick: Pick) -> tuple[Floats, SparseRows]:
        """Each thread takes its share of the columns from the product to the selection."""
        assert isinstance(x, SparseRows)
        if not self._is_in_order:
            return super().sweep(x, pick)
        norm, y = self.variance.y_step(self._deflated_scores(x), self.columns.root)
        removed = y @ self._removed_scores().T
        if self._coarse:
            found = self._coarse.picked(y, removed, self.deflation.w, self.live, pick)
            if found is not None:
                return norm, found
        y, removed = y.astype(self._dtype), removed.astype(self._dtype)

        def best_among(columns: slice) -> SparseRows:
            v = products(y, self.storage[columns])
            if not isinstance(v, np.ndarray):  # on the card, which has all columns in one share
                factors = np.full(len(y), self.unit), self.live.astype(float)
                return picked(v, pick, factors, (removed, self.deflation.w * self.live))[0]
            if self.deflation:
                w = (self.deflation.w[:, columns] / self.unit).astype(self._dtype)
                v -= removed @ w
            v[:, np.flatnonzero(~self.live[columns])] = 0
            best = replace(pick, floor=pick.floor / self.unit)(v)
            return SparseRows(best.index + columns.start, best.value * np.float64(self.unit))

        count = self.n_columns
        return norm, pick.merge(self.in_shares(best_among, count, max(len(x), 8) * count))

    def with_bytes(self) -> "DenseMatrix":
        """As a sketch, whose sweeps may pick their columns from `CoarseColumns`."""
        if self._held.is_for_a_card or self._held.values.size < WORTH_BYTES:
            return self
        quicker = copy(self)
        quicker._coarse = CoarseColumns.of(self.storage, self.unit)
        return quicker

    def sketch(self, columns: Ints, seed: int) -> Restriction:
        storage = self.storage.astype("f4") if self.storage.size >= _WORTH_FLOAT32 else self.storage
        is_l1 = self.variance is Variance.L1
        known = self.columns.with_l1_norms_of(self.storage, self.unit) if is_l1 else self.columns
        return (
            DenseMatrix(storage, known, self.variance, self.unit).with_bytes().restricted(columns)
        )

    def scores(self, x: Rows) -> Floats:
        assert isinstance(x, SparseRows)
        slots, values = self._slots[x.index], x.value * self.unit
        each = self.in_shares(
            lambda r: combine(self.storage, slots[r], values[r]), len(x), 8 * values.size
        )
        return np.vstack(each)

    def gram(self, columns: Ints) -> Floats:
        with cuda.entered(self.storage):
            block = self.block(columns)
            return to_host(block @ block.T).astype(np.float64) * self.unit**2

    def in_shares(
        self, function: Callable[[slice], Any], length: int, n_products: float
    ) -> list[Any]:
        """Among the host's threads, if so many products of columns are worth it; or on the card."""
        work = n_products * self.columns.n_rows * isinstance(self.storage, np.ndarray)
        with cuda.entered(self.storage):
            return in_shares(function, length, work)

    def take_up(self, w: Floats, removed: Floats) -> None:
        """Be deflated as the matrix is that these columns are from; for working sets alone."""
        self.deflation, self._removed = replace(self.deflation, w=w), removed

    def block(self, index: Ints | slice, rows: slice = slice(None)) -> Array:
        """What is left of some columns, as rows, in the matrix's unit."""
        block = self.storage[self._slots[index], rows]
        if self.deflation:
            w = (self.deflation.w.T[index] / self.unit).astype(self._dtype)
            block -= beside(block, w) @ self._removed_beside_storage(rows)
        return block

    def _removed_beside_storage(self, rows: slice) -> Array:
        """The removed scores, in its type. Those of the latest deflation stay on the card."""
        removed, (known, there) = self._removed_scores(), self._last_removed
        if isinstance(self.storage, np.ndarray):
            return removed[:, rows].astype(self._dtype)
        if known is not removed:
            there = beside(self.storage, removed.astype(self._dtype))
            self._last_removed[:] = removed, there
        return there[:, rows]

    @property
    def _job_entries(self) -> int:
        if isinstance(self.storage, np.ndarray):
            return super()._job_entries
        with cuda.entered(self.storage):
            return min(_JOB_ON_A_CARD, cuda.card()[1] // (THREADS * _BYTES_IN_A_JOB))

    def working_sets_of(self, starts: slice, index: Ints) -> WorkingSets:
        m, n, is_on_host = index.shape[1], self.columns.n_rows, isinstance(self.storage, np.ndarray)
        is_quicker = m > 2 * n or (is_on_host and m > max(_LARGEST_GRAM, n // 4))
        with cuda.entered(self.storage):
            if self.variance is Variance.L1 or is_quicker:
                return self._as_columns(starts, to_host(self.block(index)), self.unit)
            height = _HEIGHT if is_on_host else max(_HEIGHT, self._job_entries // index.size)

            def gram_from(top: int) -> Array:
                block = self.block(index, slice(top, top + height))
                return block @ block.swapaxes(1, 2)

            each = in_idle_threads if is_on_host else map
            grams = reduce(iadd, each(gram_from, range(0, n, height)))  # type: ignore[operator]
            return WorkingSets(starts, to_host(grams), GRAM, self.unit)

    @property
    def _signed_at_a_time(self) -> int:
        if isinstance(self.storage, np.ndarray):
            return super()._signed_at_a_time
        with cuda.entered(self.storage):  # all of the driver's threads share the card
            return max(1, signed_on_a_card() // THREADS * BITS // max(self.columns.n_rows, BITS))

    def _signatures_of(self, plan: SketchPlan, columns: slice) -> Array:
        with cuda.entered(self.storage):
            block, (count,) = self.storage[self._slots[columns]], self._slots[columns].shape
            if self.columns.n_rows > BITS:
                block = bucket_sums(block.T, plan.bucket, plan.signs, Centring(), np.ones(count))
            return plan.finished(block)

    def left_products(self, y: Floats, precise: bool = False) -> Floats:
        y, count = y.astype(self._dtype), len(self.storage)
        work = max(len(y), 8) * count
        v = np.hstack(self.in_shares(lambda s: to_host(products(y, self.storage[s])), count, work))
        return np.multiply(v if self._is_in_order else v[:, self._slots], self.unit, dtype=float)  # type: ignore[no-any-return]

    def _grams(self, index: Ints) -> Floats:
        raise NotImplementedError("the columns are deflated first, which loses fewer digits")

    def _corrected(self, squares: Floats) -> Floats:
        """In float32, subtraction leaves no digit of a column that is nearly spent."""
        if self._dtype != np.float32:
            return super()._corrected(squares)
        doubtful = np.flatnonzero(self.live & (squares < 1e-3 * self.columns.squares))
        for some in np.array_split(doubtful, len(doubtful) // 1024 + 1):
            with cuda.entered(self.storage):
                block = to_host(self.block(some))
            squares[some] = np.vecdot(block, block).astype(np.float64) * self.unit**2
        return squares
