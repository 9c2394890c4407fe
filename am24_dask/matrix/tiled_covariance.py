"""A covariance matrix that is too large for the driver. It stays in tiles, like any other."""

from copy import copy
from functools import partial
from math import isqrt

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.covariance_checks import not_a_covariance
from ..core.moments import Preparation
from ..core.rows import Rows, SparseRows, first_of_each
from ..core.selection import Pick
from ..core.variances import Variance
from ..kernels.covariance_kernels import Reading, checked_diagonal, nearest_in_tile, read_tile
from ..support import config
from ..tiles.base import Tiles
from ..tiles.graphs import Pass, add, join
from .base import GRAM, Jobs, Matrix, Restriction, WorkingSets
from .columns import Columns
from .gram import GramMatrix


def fits_the_driver(shape: tuple[int, int]) -> bool:
    return shape[0] != shape[1] or 16 * shape[0] ** 2 <= config.column_bytes()


class TiledCovariance(Matrix):
    has_rows = False

    def __init__(self, tiles: Tiles, columns: Columns, neighbours: SparseRows) -> None:
        super().__init__(columns, Variance.L2, tiles.placed.meter)
        self._tiles, self._neighbours = tiles, neighbours
        self.is_resident, self.sweep_cost = tiles.resident, self.n_columns**2
        self.largest_batch = max(1, 2**25 // self.n_columns)

    @classmethod
    def surveyed(cls, tiles: Tiles, how: Preparation, extra: Floats | None, s: int) -> Matrix:
        """One pass for the diagonal and the checks, and one for each column's neighbours."""
        spans = {
            at: (tiles.layout.rows(at), tiles.layout.columns(at)) for at in tiles.layout.positions
        }
        diagonal, (skew, size, fingerprint) = tiles.visit(
            Pass("diagonal", checked_diagonal, add, None, spans)
        )
        variances = np.concatenate([diagonal[top] for top in sorted(diagonal)])
        if abs(skew) > 1e-6 * np.sqrt(size):
            raise not_a_covariance("is symmetric, but this one is not")
        weights = 1 / np.sqrt(np.where(variances > 0, variances, np.inf)) if how.scale else 1.0
        weights = weights * (np.ones(len(variances)) if extra is None else extra)
        squares, pick = variances * weights**2, Pick(min(s, 64) + 1)
        own = {at: (r.start, c.start, weights[r], weights[c]) for at, (r, c) in spans.items()}
        nearest = tiles.visit(
            Pass("neighbours", nearest_in_tile, partial(_merged, pick), pick, own)
        )
        lists = SparseRows.stack([nearest[top] for top in sorted(nearest)])
        if variances.min() < 0 or np.abs(lists.value).max() > 1.5 * squares.max():
            raise not_a_covariance("has no negative eigenvalues, but this one has large ones")
        columns = Columns(0, np.zeros(len(weights)), weights, squares, np.sqrt(squares))
        matrix = cls(tiles, columns, lists)
        matrix.fingerprint = fingerprint % 2**64
        return matrix

    def restricted(self, columns: Ints) -> Restriction:
        if 24 * len(columns) ** 2 > self._tiles.column_bytes:
            whole = copy(self)
            whole.undeflate()
            return Restriction(np.arange(self.n_columns), whole)
        return self._held(columns)

    def sketch(self, columns: Ints, seed: int) -> Restriction:
        """The columns with the largest covariances, each with those neighbours."""
        lists, room = self._neighbours, np.clip(isqrt(self._tiles.column_bytes // 24), 256, 4096)
        order = np.argsort(-np.abs(lists.value).sum(axis=1), kind="stable")
        members = np.c_[order, lists.index[order]].ravel()
        return self._held(np.sort(first_of_each(np.r_[columns, members])[: room + len(columns)]))

    def working_sets(self, index: Ints) -> Jobs | None:
        if 32 * index.shape[1] ** 2 > self._tiles.column_bytes:
            return None
        starts = (slice(k, k + 1) for k in range(len(index)))
        return (partial(WorkingSets, k, self._deflated_grams(index[k]), GRAM) for k in starts)

    def score_products(self, x: SparseRows) -> Floats:
        columns, dense = x.compact()
        v = self._times(dense, columns)
        return v[:, columns] @ dense.T

    def _held(self, columns: Ints) -> Restriction:
        gram = self._grams(columns[None, :])[0]
        return Restriction(columns, GramMatrix(gram, self.columns[columns], self.meter))

    def _grams(self, index: Ints) -> Floats:
        grams = []
        for columns, places in (np.unique(row, return_inverse=True) for row in index):
            block = self._read(np.zeros((0, 0)), columns[:0], columns, columns)[1]
            block *= np.outer(self.columns.weights[columns], self.columns.weights[columns])
            grams.append(block[np.ix_(places, places)])
        return np.array(grams)

    def _products(
        self, x: Rows, variance: Variance, precise: bool = False
    ) -> tuple[Floats, Floats]:
        support, dense = x.compact()
        v = self._times(dense, support)
        norm = variance.norm(np.vecdot(dense, v[:, support]))
        return norm, variance.normalize(v, norm)

    def _times(self, x: Floats, support: Ints) -> Floats:
        weights = self.columns.weights
        return self._read(x * weights[support], support, support[:0], support[:0])[0] * weights

    def _read(self, x: Floats, support: Ints, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """XC, and the block of C on these rows and columns. Only tiles with such rows are read."""
        layout, own = self._tiles.layout, {}
        for at in layout.positions:
            down, across = layout.rows(at), layout.columns(at)
            used, wanted, kept = (
                slice(*a.searchsorted((s.start, s.stop)))
                for a, s in ((support, down), (rows, down), (columns, across))
            )
            if len(support[used]) or (len(rows[wanted]) and len(columns[kept])):
                local = (
                    support[used] - down.start,
                    rows[wanted] - down.start,
                    columns[kept] - across.start,
                )
                own[at] = Reading(across.start, (wanted.start, kept.start), x[:, used], *local)
        v, block = np.zeros((len(x), self.n_columns)), np.zeros((len(rows), len(columns)))
        if own:
            visit = Pass("sweep", read_tile, add, None, own, starts=len(x))
            products, blocks = self._tiles.visit(
                visit, touched=(len(support) + len(rows)) / self.n_columns
            )
            for left, part in products.items():
                v[:, left : left + part.shape[1]] = part
            for (top, left), part in blocks:
                block[top : top + part.shape[0], left : left + part.shape[1]] = part
        return v, block


def _merged(pick: Pick, parts: list[dict[int, SparseRows]]) -> dict[int, SparseRows]:
    return {top: pick.merge([part[top] for part in parts if top in part]) for top in join(parts)}
