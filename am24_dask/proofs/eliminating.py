"""Showing that no s columns of a small, whole C have a variance of λ or more.

That is to show that every principal submatrix of M = λI − C with s rows is positive definite. A
column is branched on. If it is in, it is eliminated as in Cholesky's method, and the same is left
to show of the Schur complement, with one row fewer. Unlike the caps of `branching`, that keeps the
signs of the chosen columns' covariances, and so it serves where most columns are related.

With the diagonal scaled to 1, M = I − B, and a branch is closed by either of two bounds on the
top eigenvalue of r rows of B: the caps on |B|, or one from B's own top eigenvector.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints


class DenseTree(NamedTuple):
    """A depth-first search that can be paused. Each level has one more column in."""

    free: Ints  # for each level, the columns that may still come in
    n_free: Ints
    chosen: Ints
    complements: Floats  # for each level, M on its free columns
    depth: Ints  # one number; −1 when all is searched

    @classmethod
    def root(cls, p: int, s: int) -> "DenseTree":
        free, n_free = np.tile(np.arange(p), (s + 1, 1)), np.full(s + 1, p)
        return cls(
            free, n_free, np.zeros(s, np.intp), np.empty((s + 1, p, p)), np.zeros(1, np.intp)
        )
