"""Ordinary components: the limit s = p, in which the iteration is the power method.

Block Krylov speeds that up. It converges on the packed copy, and then on A itself, which as a rule
takes one read.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.krylov import Krylov, Pairs
from ..core.noise_edge import LOOKAHEAD
from ..core.rows import DenseRows, SparseRows
from ..matrix.base import SPENT, Matrix
from ..matrix.gram import GramMatrix
from ..support import config

_SMALL, _SMALL_GRAM = 2**19, 1024  # entries, and columns of AᵀA, that are decomposed directly
_FLOAT32 = 1e-3  # of the first value; above it, an exact copy gives a value to seven digits
_AHEAD = 0.8  # of the residual that is allowed; the rest is left for what A adds to its copy
_LONGEST_BASIS = 512  # vectors; a longer one saves no more steps


class Spectrum(NamedTuple):
    """The leading eigenpairs of AᵀA. It ends early if the rank does."""

    values: Floats
    loadings: Floats
    later: Floats  # estimates of the next few values
    doubts: Floats  # how far each value may be under the largest that deflation leaves
    converged: Flags


class OrdinarySearch:
    """It keeps its subspace, so that asking for more components does not begin anew."""

    def __init__(self, matrix: Matrix, seed: int, most_steps: int = 200) -> None:
        self._matrix, self._seed, self._most_steps = matrix, seed, most_steps
        self._rough = matrix.copy.matrix() if matrix.copy else matrix
        self._total = float(
            matrix.columns.squares.sum()
        )  # the unit of the values, lest they overflow
        self._size = matrix.columns.n_rows if matrix.prefers_rows else matrix.n_columns
        self._krylov = self._subspace(self._roughly, self._size, self._rough.rounding / 10)

    @property
    def steps(self) -> int:
        return max(1, self._krylov.steps)

    def rough_values(self, count: int, accuracy: float) -> Floats:
        """On the copy, if there is one."""
        if self._whole:
            return self._whole.values[:count]
        return self._total * self._rough_pairs(count, accuracy).values[:count]

    def spectrum(self, count: int, accuracy: float, is_rough: bool = False) -> Spectrum:
        """Each residual is at most ``accuracy`` times its value. ``is_rough`` spares A a read."""
        if whole := self._whole:
            values, loadings, _, doubts, converged = whole
            first, later = slice(count), values[count : count + LOOKAHEAD]
            return Spectrum(values[first], loadings[first], later, doubts[first], converged[first])
        rough = self._rough_pairs(count, accuracy)
        copy, count = self._matrix.copy, min(count, len(rough.values))
        suffices = copy and copy.is_exact and rough.values[count - 1] > _FLOAT32 * rough.values[0]
        matrix = self._rough if is_rough or suffices else self._matrix
        width = self._size + matrix.n_columns * matrix.prefers_rows
        rounding = SPENT if matrix is self._matrix and not is_rough else matrix.rounding / 10
        exact = self._subspace(lambda block: self._mapped(matrix, block), width, rounding)
        exact.start_from(rough.vectors[:count])
        pairs = exact.leading(count, 0, accuracy, 0 if is_rough else self._most_steps)
        rank = np.count_nonzero(pairs.values > SPENT * pairs.values[0])
        values, loadings = self._on_columns(Pairs(*(part[:rank] for part in pairs)))
        residuals = np.sqrt(np.cumsum(pairs.residuals[::-1] ** 2))[::-1][:rank]
        return Spectrum(
            self._total * values,
            loadings * (matrix.columns.norms > 0),
            self._total * rough.values[count:],
            self._total * np.maximum(residuals, accuracy * values),
            exact.are_converged(pairs, accuracy)[:rank],
        )

    @cached_property
    def _whole(self) -> Spectrum | None:
        """Exactly, if the matrix is small."""
        matrix, known = self._matrix, self._matrix.columns
        live = np.flatnonzero(known.norms)
        if isinstance(matrix, GramMatrix) and len(live) <= _SMALL_GRAM:
            values, vectors = np.linalg.eigh(matrix.gram(live))
            values, vectors = values[::-1], vectors.T[::-1]
        elif matrix.has_rows and known.n_rows * len(live) <= _SMALL:
            left, singular, _ = np.linalg.svd(matrix.scores(SparseRows.units(live)), False)
            values, vectors = singular**2, left.T
        else:
            return None
        rank = np.count_nonzero(values > SPENT * values[0])
        loadings = np.zeros((rank, matrix.n_columns))
        loadings[:, live] = vectors[:rank]
        doubts = np.full(rank, SPENT * values[0])
        return Spectrum(values[:rank], loadings, values[:0], doubts, np.ones(rank, bool))

    def _rough_pairs(self, count: int, accuracy: float) -> Pairs:
        return self._krylov.leading(count, LOOKAHEAD, _AHEAD * accuracy, self._most_steps)

    def _subspace(self, times: Callable[[Floats], Floats], width: int, rounding: float) -> Krylov:
        """The basis is no longer than memory allows, nor dearer to keep orthogonal than a sweep."""
        room = min(
            config.column_bytes() / (16 * (self._size + width)),
            self._matrix.sweep_cost / (4 * self._size),
            _LONGEST_BASIS,
        )
        return Krylov(times, self._size, room, rounding, self._seed)

    def _roughly(self, block: Floats) -> Floats:
        if self._rough.prefers_rows:
            return self._rough.row_products(block)[0] / self._total
        return self._rough.covariance_products(DenseRows(block)) / self._total

    def _mapped(self, matrix: Matrix, block: Floats) -> Floats:
        """In the best arithmetic. Vectors over the rows also carry their loadings along."""
        is_precise = matrix is self._matrix
        if not matrix.prefers_rows:
            return matrix.covariance_products(DenseRows(block), is_precise) / self._total
        u, v = matrix.row_products(block, is_precise, keeps_loadings=True)
        return np.hstack([u / self._total, v / np.sqrt(self._total)])

    def _on_columns(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """Orthonormal loadings whose scores are uncorrelated, and their values."""
        if not self._matrix.prefers_rows:
            return pairs.values, pairs.vectors
        images = pairs.images / np.sqrt(pairs.values)[:, None]
        u, v = images[:, : self._size], images[:, self._size :]
        inverse = np.linalg.inv(np.linalg.cholesky(v @ v.T))
        turn, singular, _ = np.linalg.svd(inverse @ u, False)
        return singular**2, turn.T @ inverse @ v
