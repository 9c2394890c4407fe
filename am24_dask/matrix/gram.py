"""A matrix known by AᵀA alone: a covariance matrix, or tall data after one pass."""

import zlib
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.covariance_checks import check_covariance
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..kernels.blocks import host_matrix
from ..kernels.held import submatrices
from ..tiles.meter import Meter
from .base import Matrix
from .columns import Columns
from .in_memory import InMemory


class GramMatrix(InMemory):
    of_rows: Matrix | None = None  # the matrix that it was summed from
    has_rows = False

    def __init__(self, gram: Floats, columns: Columns, meter: Meter) -> None:
        super().__init__(columns, Variance.L2, meter)
        self._gram, self.sweep_cost = gram, gram.size

    @classmethod
    def from_covariance(
        cls, array: Any, scale: bool, feature_weight: Floats | None, meter: Meter
    ) -> "GramMatrix":
        n, p = array.shape
        if n != p:
            raise ValueError(
                f"a covariance matrix is square, but this is {n} × {p}; "
                "leave out covariance for a matrix of samples"
            )
        gram = host_matrix(array).astype(np.float64, copy=False)
        meter.passes, meter.nbytes = 1.0, gram.nbytes
        is_definite = check_covariance(gram)
        variances, weights = np.diag(gram), np.ones(p)
        if scale:
            weights = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
        weights = weights if feature_weight is None else weights * feature_weight
        gram = (gram + gram.T) / 2 * np.outer(weights, weights)
        squares = np.diag(gram).copy()
        matrix = cls(gram, Columns(0, np.zeros(p), weights, squares, np.sqrt(squares)), meter)
        matrix.fingerprint, matrix.is_definite = zlib.crc32(gram.data), is_definite
        return matrix

    def with_rows_at_hand(self) -> Matrix | None:
        return self.of_rows and self.of_rows.with_rows_at_hand()

    def score_products(self, x: SparseRows) -> Floats:
        columns, dense = x.compact()
        return dense @ self._gram[np.ix_(columns, columns)] @ dense.T

    def _products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        self.meter.pulse()
        columns, dense = x.compact()
        v = dense @ self._gram[columns]
        norm = variance.norm(np.vecdot(dense, v[:, columns]))
        return norm, variance.normalize(v, norm)

    def _score_squares(self, x: SparseRows) -> Floats:
        count = max(1, 2**16 // x.width**2)  # their blocks then stay in the CPU's cache
        parts = (x[top : top + count] for top in range(0, len(x), count))
        return np.concatenate(
            [np.vecdot(p.value, np.matvec(self._grams(p.index), p.value)) for p in parts]
        )

    def _grams(self, index: Ints) -> Floats:
        return submatrices(self._gram, index)
