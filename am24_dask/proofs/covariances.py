"""What a proof may ask of C = AᵀA, within a time limit and without ever holding all of it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..matrix.base import Matrix
from ..support import config
from .branching import Lists, listed_block

_LONGEST_LIST = 512
_PRODUCT = 2**22  # entries of C that one pass computes
_BRIEF_PASS = 4e9  # multiplications: a tenth of a second


class OutOfTimeError(Exception):
    pass


class Covariances:
    """Of the matrix as it is now deflated, in float64, on the columns that may enter."""

    def __init__(self, matrix: Matrix, s: int, nonnegative: bool, deadline: float) -> None:
        self.matrix, self.deadline = matrix, deadline
        p, diagonal = matrix.n_columns, np.where(matrix.live, matrix.squares, 0)
        norms = matrix.norms * matrix.live
        if not matrix.is_definite:
            norms = np.sqrt(np.abs(matrix.gram(np.flatnonzero(matrix.live))).max()) * matrix.live
        width = min(p, max(_LONGEST_LIST, 2 * s), max(1, config.column_bytes() // (24 * p)))
        self.lists = Lists.blank(diagonal, norms, width, nonnegative)
        self._order = np.argsort(-diagonal, kind="stable")[: np.count_nonzero(diagonal)]
        self.n_listed = 0
        self._pass_seconds = 0.0 if matrix.is_resident else matrix.meter.seconds_per_pass

    @property
    def is_complete(self) -> bool:
        return self.n_listed == len(self._order)

    def unlisted_reach(self, s: int) -> float:
        """The most variance that norms allow an x whose largest loading is on a column with no
        list.
        """
        norms = self.lists.norms[self._order]
        return float(norms[self.n_listed :][:1].sum() * norms[:s].sum())

    def check_time(self, reserve: float = 0.0) -> None:
        if time.perf_counter() + reserve > self.deadline:
            raise OutOfTimeError

    def list_more(self) -> None:
        """One pass gives the lists of the largest columns that have none."""
        matrix, p = self.matrix, self.matrix.n_columns
        brief = max(8 if matrix.is_resident else 128, int(_BRIEF_PASS / matrix.sweep_cost))
        count = min(max(8, _PRODUCT // p), brief, matrix.largest_batch)
        rows = self._order[self.n_listed : self.n_listed + count]
        pick = Pick(self.lists.neighbours.shape[1] + 1)
        norm, best = self.sweep(SparseRows.units(rows), pick)
        is_all = pick.count >= p or best.width < pick.count
        self.lists.enter(rows, best.index, best.value * norm[:, None], is_all)
        self.n_listed += len(rows)

    def sweep(self, x: SparseRows, pick: Pick) -> tuple[Floats, SparseRows]:
        with self._timed_pass():
            return self.matrix.sweep(x, pick)

    def block(self, columns: Ints) -> Floats:
        block = listed_block(self.lists, columns)
        if np.isnan(block).any():
            with self._timed_pass():
                block = self.matrix.score_products(
                    self.matrix.deflation.undo(SparseRows.units(columns))
                )
        return block

    def promising_groups(self, count: int, s: int) -> SparseRows:
        """The columns with the largest s − 1 covariances, each with those neighbours."""
        lists, listed = self.lists, self._order[: self.n_listed]
        value = np.c_[lists.diagonal[listed], lists.value[listed, : s - 1]]
        value = np.maximum(value, 0) if lists.nonnegative else value
        best = np.argsort(-np.abs(value).sum(axis=1), kind="stable")[:count]
        index = np.c_[listed[best], lists.neighbours[listed[best], : s - 1]]
        slopes = value[best] / value[best, :1]
        return SparseRows(index, slopes / np.linalg.norm(slopes, axis=1, keepdims=True))

    @contextmanager
    def _timed_pass(self) -> Iterator[None]:
        """None is begun that would end after the deadline."""
        self.check_time(self._pass_seconds)
        began = time.perf_counter()
        yield
        self._pass_seconds = time.perf_counter() - began
