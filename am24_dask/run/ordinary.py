"""The variance of ordinary PCA's components, to compare sparse ones with."""

from copy import copy

import numpy as np

from ..core.arrays import Floats
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..matrix.base import Matrix
from ..matrix.in_memory import InMemory

_SPARE, _READS = 10, 8  # of the subspace iteration


def pca_ratio_at_hand(matrix: Matrix, count: int, covariance: bool) -> Floats | None:
    """Where it costs a few milliseconds, or less than checking a covariance matrix did."""
    live, whole = np.flatnonzero(matrix.columns.norms), copy(matrix)
    if len(live) > (1024 if covariance else 256) or not isinstance(matrix, InMemory):
        return None
    whole.undeflate()
    gram = whole.gram(live)
    return np.linalg.eigvalsh(gram)[::-1][:count].clip(0) / np.trace(gram)  # type: ignore[no-any-return]


def pca_ratio(matrix: Matrix, count: int) -> Floats:
    """By subspace iteration, which errs a little low where the eigenvalues are close."""
    p = matrix.n_columns
    images = np.random.default_rng(0).normal(size=(min(p, count + _SPARE), p))
    for _ in range(_READS):
        basis = np.linalg.qr(images.T)[0].T
        norms, products = matrix.sweep(SparseRows.from_matrix(basis), Pick(p))
        images = norms[:, None] * products.to_matrix(p).toarray()
    return np.linalg.svd(images, compute_uv=False)[:count] / matrix.columns.squares.sum()  # type: ignore[no-any-return]
