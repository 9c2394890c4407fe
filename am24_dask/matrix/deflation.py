"""Deflation as a low-rank correction: what is left of A is A (I − ZᵀW)."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows


@dataclass(frozen=True)
class Deflation:
    """A row of Z makes a removed score, and the row of W says how much of it each column loses.

    Z combines earlier loadings, so it is sparse, and no vector of length n is ever kept.
    """

    columns: Ints  # the support of Z
    z: Floats  # k × len(columns)
    w: Floats  # k × p

    @classmethod
    def none(cls, n_columns: int) -> "Deflation":
        return cls(np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros((0, n_columns)))

    def __bool__(self) -> bool:
        return len(self.w) > 0

    @property
    def scores(self) -> SparseRows:
        """Z, as loadings."""
        return SparseRows(np.tile(self.columns, (len(self.z), 1)), self.z)

    def plus(self, z: SparseRows, w: Floats) -> "Deflation":
        columns, dense = SparseRows.stack([self.scores, z]).compact()
        return Deflation(columns, dense, appended(self.w, w[None, :]))

    def undo(self, x: SparseRows) -> SparseRows:
        """Loadings whose scores on A are those of ``x`` on what is left of A."""
        if not self:
            return x
        lost = np.vecdot(self.w[:, x.index], x.value).T
        index = np.hstack([x.index, np.tile(self.columns, (len(x), 1))])
        return SparseRows(index, np.hstack([x.value, -lost @ self.z]))

    def correct(self, v: Floats) -> Floats:
        """Turn whole rows of YA into the same product with what is left of A."""
        return v - (v[:, self.columns] @ self.z.T) @ self.w if self else v


def appended(rows: Floats, more: Floats) -> Floats:
    """As `np.vstack`, but into the spare rows of the array that ``rows`` begin, if it has any.

    The search holds the matrix at every depth of deflation. Those share their rows in this way, and
    so k of them take memory in proportion to k, not to k². A spare row begins with NaN.
    """
    whole, used, count = rows.base, len(rows), len(rows) + len(more)
    has_room = (
        isinstance(whole, np.ndarray)
        and whole[:used].__array_interface__ == rows.__array_interface__
        and len(whole) >= count
        and np.isnan(whole[used:count, :1]).all()
    )
    if whole is None or not has_room:
        whole = np.empty((count + count // 2, rows.shape[1]))
        whole[:used], whole[used:, :1] = rows, np.nan
    whole[used:count] = more
    return whole[:count]
