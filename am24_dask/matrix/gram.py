"""A matrix known by AᵀA alone: a covariance matrix, or tall data after one pass."""

import zlib
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..kernels.blocks import host_matrix
from ..support.compiling import compiled
from ..support.importing import linalg
from ..support.notices import notice
from ..tiles.meter import Meter
from .columns import Columns
from .in_memory import InMemory
from .survey import NonFiniteError

_LARGEST_CHECKED = 2048  # columns, for positive semidefiniteness
_SLIGHTLY = 0.5  # of the largest eigenvalue; symmetric noise, or a matrix of distances, is beyond


class GramMatrix(InMemory):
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
        is_definite = _check_covariance(gram)
        variances, weights = np.diag(gram), np.ones(p)
        if scale:
            weights = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
        weights = weights if feature_weight is None else weights * feature_weight
        gram = (gram + gram.T) / 2 * np.outer(weights, weights)
        squares = np.diag(gram).copy()
        matrix = cls(gram, Columns(0, np.zeros(p), weights, squares, np.sqrt(squares)), meter)
        matrix.fingerprint, matrix.is_definite = zlib.crc32(gram.data), is_definite
        return matrix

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
        parts = (x[top : top + 16] for top in range(0, len(x), 16))
        return np.concatenate(
            [np.vecdot(p.value, np.matvec(self._grams(p.index), p.value)) for p in parts]
        )

    def _grams(self, index: Ints) -> Floats:
        return _submatrices(self._gram, np.ascontiguousarray(index))


@compiled()
def _submatrices(gram: Floats, index: Ints) -> Floats:
    blocks = np.empty((len(index), index.shape[1], index.shape[1]))
    for k, places in enumerate(index):
        for i in range(len(places)):
            row = gram[places[i]]
            for j in range(len(places)):
                blocks[k, i, j] = row[places[j]]
    return blocks


def not_a_covariance(cause: str) -> ValueError:
    return ValueError(f"a covariance matrix {cause}; leave out covariance if it holds samples")


def _check_covariance(gram: Floats) -> bool:
    """Returns whether it is positive semidefinite."""
    if not np.isfinite(gram).all():
        raise NonFiniteError(int(np.isfinite(gram).all(axis=0).argmin()))
    largest = np.abs(gram).max()
    if np.abs(gram - gram.T).max() > 1e-6 * largest:
        raise not_a_covariance("is symmetric, but this one is not")
    indefinite = np.diag(gram).min() < 0 or largest > np.diag(gram).max() * 1.5
    if not indefinite and len(gram) <= _LARGEST_CHECKED and not _has_cholesky(gram, 1e-6 * largest):
        spectrum = linalg.eigvalsh(gram)
        indefinite = spectrum[0] < -_SLIGHTLY * spectrum[-1]
        if not indefinite and spectrum[0] < -1e-6 * spectrum[-1]:
            notice(
                f"the covariance matrix has a negative eigenvalue, {spectrum[0]:.2g} beside a "
                f"largest of {spectrum[-1]:.3g}, as rounding or pairwise-complete data give; it is "
                "solved as it is, and shares of the variance may add up to over 100%"
            )
            return False
    if indefinite:
        raise not_a_covariance("has no negative eigenvalues, but this one has large ones")
    return True


def _has_cholesky(gram: Floats, shift: float) -> bool:
    """Ten times as quick as the eigenvalues."""
    return not linalg.lapack.dpotrf(gram + shift * np.eye(len(gram)))[1]
