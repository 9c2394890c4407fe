"""Columns that move together. The best starts are those with the largest s − 1 covariances."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array, Flags, Floats, Ints, to_host
from ...core.rows import SparseRows, first_of_each
from ...core.selection import largest_first, ranked, write_tops_of_lanes
from ...kernels import cuda
from ...kernels.held_sparse import by_rows
from ...kernels.sketching import BITS, LANES, random_signs, signatures
from ...matrix.base import Matrix
from ...matrix.dense import DenseMatrix
from ...matrix.sparse import SparseMatrix
from ...support.compiling import compiled
from ...support.threads import in_shares
from .all_pairs import largest_products
from .hashing import colliding_columns

LONGEST_LIST = 64
# Comparing all pairs takes p² (rows + _SELECTING) / 2 multiplications. It is done if they are
# fewer than half a second's, on rows that are added up to no fewer than know a correlation to 0.06.
_ALL_PAIRS, _SELECTING, _FEWEST_ROWS = 3e10, 32, 256
_NEAR = 32  # neighbours in the file, on each side


@dataclass
class Neighbours:
    """For some columns of a matrix, the largest covariances of each, perhaps estimated."""

    index: Ints  # a column itself, and then its neighbours, the nearest first
    covariance: Floats  # 0 pads a row
    nonnegative: bool
    depth: int  # the components that had been removed
    is_lossy: bool = False  # of two neighbours in one lane of `all_pairs`, it has only the nearer
    is_hashed: bool = False  # only columns whose signatures collide were compared

    @classmethod
    def among(cls, left: Matrix, columns: Ints, s: int, nonnegative: bool) -> "Neighbours":
        index, covariance = nearest(left.gram(columns), np.arange(len(columns)), s, nonnegative)
        return cls(columns[index], covariance, nonnegative, len(left.along))

    @classmethod
    def estimated(
        cls,
        left: DenseMatrix,
        columns: Ints,
        s: int,
        nonnegative: bool,
        seed: int,
        n_rows: int = _FEWEST_ROWS,
    ) -> "Neighbours":
        """Among columns too many for their AᵀA to be formed, from ``n_rows`` sums of rows."""
        vectors, unit = folded(left, columns, n_rows, seed)
        index, products = largest_products(
            vectors, min(s, LONGEST_LIST) - 1, nonnegative, left.storage
        )
        products *= unit**2
        return cls(columns[index], products, nonnegative, len(left.along), True)

    def deflate_as(self, left: Matrix) -> None:
        """Keep the lists, with the covariances that the later components leave."""
        along = np.ascontiguousarray(left.along[self.depth :])
        _deflate_lists(self.index, self.covariance, along, left.live)
        self.depth = len(left.along)

    def promising(self, count: int, s: int, worth: Floats, repeats: int) -> SparseRows:
        """The step from each of the best columns to its neighbours, with the column itself first.

        Many small covariances favour a column by their sum, and a few large ones by their squares.
        Either is weighted by the column's ``worth``.
        """
        sums, squares = _sums_of_lists(self.covariance, s, self.nonnegative)
        own, rows = self.covariance[:, 0], []
        for promise in (sums, squares):
            order = largest_first(promise * worth[self.index[:, 0]] * (own > 0), 16 * count)
            rows.append(order[spread_out(self._groups(order, s), count // 2, repeats)])
        groups = self._groups(best := first_of_each(np.concatenate(rows)), s)
        lengths = np.sqrt(squares[best]) * np.sqrt(own[best])
        return SparseRows(groups.index, groups.value / lengths[:, None])

    def cores(self, level: float, most: int) -> tuple[Floats, SparseRows]:
        """For each column, the first of its list whose variance is furthest above ``level`` for
        each of them, and by how much.
        """
        groups = self._groups(slice(None), max(most, 1))
        index, covariance = groups.index, groups.value
        own, sizes = covariance[:, :1], np.arange(1, index.shape[1] + 1)
        slopes = covariance / np.where(own > 0, own, np.inf)
        surplus = np.cumsum(covariance * slopes, axis=1) - level * sizes
        x = slopes * (sizes <= sizes[surplus.argmax(axis=1)][:, None])
        lengths = np.linalg.norm(x, axis=1, keepdims=True)
        return surplus.max(axis=1), SparseRows(index, x / np.where(lengths > 0, lengths, 1))

    def _groups(self, rows: Ints | slice, s: int) -> SparseRows:
        index, covariance = self.index[rows, :s].astype(np.intp), self.covariance[rows, :s]
        return SparseRows(index, covariance.clip(0) if self.nonnegative else covariance)


@compiled(small=20_000)
def _deflate_lists(index: Ints, covariance: Floats, along: Floats, live: Flags) -> None:
    for i in range(len(index)):
        own = index[i, 0]
        for slot in range(index.shape[1]):
            other, left = np.uintp(index[i, slot]), covariance[i, slot]
            for k in range(len(along)):
                left -= along[k, own] * along[k, other]
            covariance[i, slot] = left * (live[own] & live[other] & (covariance[i, slot] != 0))


@compiled("reassoc", small=20_000)
def _sums_of_lists(covariance: Floats, s: int, nonnegative: bool) -> tuple[Floats, Floats]:
    """Of the sizes of the first s of each, and of their squares over the column's own variance."""
    sums, squares = np.empty(len(covariance)), np.empty(len(covariance))
    for i in range(len(covariance)):
        total, square, own = 0.0, 0.0, covariance[i, 0]
        factor = 1 / own if own > 0 else 0.0
        for slot in range(min(s, covariance.shape[1])):
            size = max(covariance[i, slot], 0.0) if nonnegative else abs(covariance[i, slot])
            total, square = total + size, square + (size * factor) ** 2
        sums[i], squares[i] = total, square * own
    return sums, squares


def spread_out(groups: SparseRows, count: int, repeats: int) -> Ints:
    """The first groups whose own column is in fewer than ``repeats`` of those taken before."""
    uses = np.zeros(groups.index.max(initial=0) + 1, np.intp)
    return _spread_out(groups.index, groups.value, count, repeats, uses)


@compiled(small=100_000)
def _spread_out(index: Ints, value: Floats, count: int, repeats: int, uses: Ints) -> Ints:
    taken, filled = np.empty(count, np.intp), 0
    for row in range(len(index)):
        if filled < count and uses[index[row, 0]] < repeats:
            taken[filled], filled = row, filled + 1
            for k in range(index.shape[1]):
                uses[index[row, k]] += value[row, k] != 0
    return taken[:filled]


def all_neighbours(
    left: Matrix, s: int, nonnegative: bool, seed: int, colliding: Ints | None, may_hash: bool
) -> list[Neighbours]:
    """Of every column of a matrix in memory. ``colliding`` are those that hashing has found."""
    (n, p), depth = (left.columns.n_rows, left.n_columns), len(left.along)
    if isinstance(left, SparseMatrix):
        return [Neighbours(*_of_sparse(left, s, nonnegative), nonnegative, 0)]
    if not isinstance(left, DenseMatrix):
        return [Neighbours.among(left, np.arange(p), s, nonnegative)]
    columns = np.flatnonzero(left.live)
    is_hashed = may_hash and _rows_for_all_pairs(len(columns)) < min(n, _FEWEST_ROWS)
    if is_hashed and colliding is None:
        colliding = colliding_among(left, np.arange(p), s, seed, _NEAR)
    columns = colliding if is_hashed and colliding is not None else columns
    found, n_rows = [], max(_rows_for_all_pairs(len(columns)), _FEWEST_ROWS)
    if is_hashed and n > 3 * _FEWEST_ROWS:  # those columns correlate strongly
        n_rows = min(n_rows, 2 * _FEWEST_ROWS)
    if len(columns) > 1:
        lists = Neighbours.estimated(left, columns, s, nonnegative, seed, n_rows)
        found.append(replace(lists, is_hashed=is_hashed))
    if is_hashed or n_rows < n or not found:
        found.append(Neighbours(*_in_file(left, s, nonnegative), nonnegative, depth))
    return found


def colliding_among(left: DenseMatrix, columns: Ints, s: int, seed: int, near: int = 0) -> Ints:
    flips = random_signs(seed + 1, np.arange(2 * BITS).reshape(2, BITS))
    bits = signatures(folded(left, columns, BITS, seed)[0], flips)
    norms = np.sqrt(left.squares.clip(0) * left.live)[columns]
    return columns[colliding_columns(bits, norms, s, seed, near)]


def _rows_for_all_pairs(p: int) -> int:
    return int(2 * _ALL_PAIRS / max(p, 1) ** 2 - _SELECTING) // LANES * LANES


def folded(left: DenseMatrix, columns: Ints, n_rows: int, seed: int) -> tuple[Array, float]:
    """Signed sums of the rows in float32, at each column's own length, and the unit of that."""
    n, lengths = left.columns.n_rows, np.sqrt(left.squares[columns].clip(0))
    if n <= n_rows and left.storage.dtype == np.float32:
        with cuda.entered(left.storage):
            is_whole = len(columns) == len(left.storage) and not left.deflation
            return to_host(left.storage if is_whole else left.block(columns)), left.unit
    vectors, unit = np.zeros((len(columns), min(n, n_rows)), np.float32), lengths.max()
    signs, shares = random_signs(seed, np.arange(n)).astype(np.float32), lengths / unit

    def fold(share: slice) -> None:
        for first in range(share.start, share.stop, 256):
            some = slice(first, min(first + 256, share.stop))
            _fold_rows(to_host(left.block(columns[some])), signs, shares[some], vectors[some])

    left.in_shares(fold, len(columns), 32 * len(columns))
    return vectors, unit


@compiled("reassoc", "contract")
def _fold_rows(block: Array, signs: Array, lengths: Floats, vectors: Array) -> None:
    width = vectors.shape[1]
    for j in range(len(vectors)):
        sums = vectors[j]
        for top in range(0, len(signs), width):
            entries, own = block[j, top : top + width], signs[top : top + width]
            for i in range(len(own)):
                sums[i] += np.float32(entries[i]) * own[i]
        square = np.float32(0)
        for i in range(width):
            square += sums[i] * sums[i]
        factor = np.float32(lengths[j] / np.sqrt(square) if square > 0 else 0)
        for i in range(width):
            sums[i] *= factor


def _in_file(left: DenseMatrix, s: int, nonnegative: bool) -> tuple[Array, Floats]:
    """On chromosomes, images and grids, a column's best neighbours are those beside it."""
    shape = left.n_columns, min(s, left.n_columns, LONGEST_LIST)
    index, covariance = np.empty(shape, np.int32), np.empty(shape)  # int32 spares memory

    def near(share: slice) -> None:
        for first in range(share.start, share.stop, 16 * _NEAR):
            last, edge = min(first + 16 * _NEAR, share.stop), max(0, first - _NEAR)
            block = left.block(slice(edge, last + _NEAR))
            for top in range(first - edge, last - edge, 2 * _NEAR):
                low, rows = max(0, top - _NEAR), block[top : min(top + 2 * _NEAR, last - edge)]
                products = to_host(rows @ block[low : top + 3 * _NEAR].T).astype(np.float64)
                own = np.arange(top - low, top - low + len(products))
                places, found = nearest(products, own, shape[1], nonnegative)
                some = slice(edge + top, edge + top + len(products))
                index[some], covariance[some] = places + edge + low, found * left.unit**2

    left.in_shares(near, left.n_columns, 4 * _NEAR * left.n_columns)
    return index, covariance


def _of_sparse(matrix: SparseMatrix, s: int, nonnegative: bool) -> tuple[Ints, Floats]:
    """Without deflation. Only columns that share a row are compared."""
    p, shares = matrix.n_columns, np.ascontiguousarray(matrix.shares.T)
    csr, width = by_rows(matrix.csc, matrix.columns.n_rows, np.arange(p)), min(s, LONGEST_LIST)
    lists = np.zeros((p, width), np.intp), np.zeros((p, width))
    in_shares(
        lambda some: _sparse_nearest(
            matrix.csc, csr, shares, some.start, some.stop, nonnegative, lists
        ),
        p,
        64 * matrix.sweep_cost,
    )
    return lists


def nearest(block: Floats, own: Ints, s: int, nonnegative: bool) -> tuple[Ints, Floats]:
    """Row i of the block is that of its column ``own[i]``."""
    shape, scratch = (
        (len(block), min(s, LONGEST_LIST)),
        np.empty((3, 64 * (2 + LONGEST_LIST // 16))),
    )
    index, covariance = np.zeros(shape, np.intp), np.zeros(shape)
    _keep_nearest_of_each(block, own, nonnegative, index, covariance, scratch)
    return index, covariance


@compiled(small=20_000)
def _keep_nearest_of_each(
    block: Floats, own: Ints, nonnegative: bool, index: Ints, kept: Floats, scratch: Floats
) -> None:
    for i in range(len(block)):
        _keep_nearest(block[i], own[i], nonnegative, index[i], kept[i], scratch)


@compiled("contract")
def _sparse_nearest(
    csc: Any, csr: Any, shares: Floats, left: int, right: int, nonnegative: bool, lists: Any
) -> None:
    (edges, rows, values), (starts, columns, by_row), (index, kept) = csc, csr, lists
    sums, found = np.zeros(len(shares)), np.empty(len(shares))
    touched, scratch = (
        np.empty(len(shares) + 1, np.intp),
        np.empty((3, 64 * (2 + kept.shape[1] // 16))),
    )
    is_touched = np.zeros(len(shares), np.bool_)
    for j in range(left, right):
        touched[0], is_touched[j], count = j, True, 1
        for k in range(edges[j], edges[j + 1]):
            for entry in range(np.uintp(starts[rows[k]]), np.uintp(starts[rows[k] + 1])):
                other = columns[entry]
                sums[other] += values[k] * by_row[entry]
                touched[count], count = other, count + (not is_touched[other])
                is_touched[other] = True
        for place in range(count):
            near = touched[place]
            found[place], sums[near], is_touched[near] = sums[near], 0.0, False
            for z in range(shares.shape[1]):
                found[place] -= shares[j, z] * shares[near, z]
        _keep_nearest(found[:count], 0, nonnegative, index[j], kept[j], scratch)
        for slot in range(index.shape[1]):
            index[j, slot] = touched[index[j, slot]]


@compiled()
def _keep_nearest(
    row: Floats, own: int, nonnegative: bool, index: Ints, kept: Floats, scratch: Floats
) -> None:
    """A row of covariances' own entry, and then the largest of the others.

    The largest of each of some interleaved parts of the row give a bar that few entries pass, and
    both scans are vectorized.
    """
    p, count = len(row), len(index) - 1
    lanes = 64 * (1 + count // 16)
    tops = scratch[2, :lanes]
    index[:], kept[0] = own, row[own]
    write_tops_of_lanes(row, nonnegative, tops)
    bar, filled = ranked(tops, lanes, count + 1, scratch)[0], 1
    for lane in range(lanes if count else 0):
        for j in range(lane, p if tops[lane] >= bar else 0, lanes):
            size = row[j] if nonnegative else abs(row[j])
            full = filled > count
            if size < bar or size <= (abs(kept[count]) if full else 0) or j == own:
                continue
            slot = count if full else filled
            while slot > 1 and abs(kept[slot - 1]) < size:
                index[slot], kept[slot] = index[slot - 1], kept[slot - 1]
                slot -= 1
            index[slot], kept[slot] = j, row[j]
            filled += not full
