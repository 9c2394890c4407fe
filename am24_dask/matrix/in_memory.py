"""Centred and scaled matrices in one process: a sketch, a small A, or some of its columns."""

from abc import abstractmethod
from copy import copy
from functools import partial

import numpy as np

from ..core.arrays import Array, Floats, Ints, slices
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..kernels.signatures import Signatures
from ..kernels.sketching import SketchPlan
from ..support.threads import in_threads
from .base import (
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

_JOB = 2**19  # entries of the working sets of one job, which stay in the CPU's cache
_SIGNED = 512  # columns whose signatures are made at a time


class InMemory(Matrix):
    """It is its own sketch, and any working set costs little."""

    def restricted(self, columns: Ints) -> Restriction:
        whole = copy(self)
        whole.undeflate()
        return Restriction(np.arange(self.n_columns), whole)

    def sketch(self, columns: Ints, seed: int) -> Restriction:
        return self.restricted(columns)

    def working_sets(self, index: Ints) -> Jobs:
        entries = self._entries_of_working_set(index.shape[1])
        count = max(
            1, min(self._job_entries // entries, -(-len(index) // 4)) if entries > 4096 else 64
        )
        starts = (slice(top, top + count) for top in range(0, len(index), count))
        return (partial(self.working_sets_of, some, index[some]) for some in starts)

    def working_sets_of(self, starts: slice, index: Ints) -> WorkingSets:
        return WorkingSets(starts, self._deflated_grams(index), GRAM)

    @property
    def _job_entries(self) -> int:
        return _JOB

    def _entries_of_working_set(self, n_columns: int) -> int:
        return n_columns**2


class HeldColumns(InMemory):
    """Its removed scores are at hand, so deflation leaves A − QᵀW."""

    def explore(self, probe: Probe) -> Explored:
        v = self.left_products(probe.directions(slice(None)))
        return Explored.of(v * (self.columns.norms > 0), probe.pick)

    def deflate(self, x: SparseRows, kind: str) -> None:
        super().deflate(x, kind)
        self._removed_scores()  # now, since threads will ask for them

    def signatures(self, removed: SparseRows) -> Signatures:
        plan = SketchPlan.for_signatures(self.columns.n_rows, self.scores, removed)
        strips = slices(self.n_columns, self._signed_at_a_time)
        found = in_threads(partial(self._signatures_of, plan), strips)
        return Signatures.gathered(self.n_columns, zip(strips, found, strict=True))

    @property
    def _signed_at_a_time(self) -> int:
        return _SIGNED

    @abstractmethod
    def _signatures_of(self, plan: SketchPlan, columns: slice) -> Array: ...

    def deflated_score_products(self, x: SparseRows) -> Floats:
        u = self._deflated_scores(x)
        return u @ u.T

    def _entries_of_working_set(self, n_columns: int) -> int:
        return n_columns * max(n_columns, self.columns.n_rows)

    def _products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        norm, y = variance.y_step(self.scores(x), self.columns.root)
        return norm, self.left_products(y)

    def _deflated_products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        assert isinstance(x, SparseRows)
        norm, y = variance.y_step(self._deflated_scores(x), self.columns.root)
        v = self.left_products(y)
        if self.deflation:
            v -= (y @ self._removed_scores().T).dot(self.deflation.w)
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
