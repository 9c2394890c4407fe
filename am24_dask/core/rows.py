"""A batch of loading vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints

Vector: TypeAlias = tuple[Ints, Floats]  # the columns, ascending, and their loadings


@dataclass(frozen=True, slots=True)
class SparseRows:
    """r sparse vectors as two r × k arrays, so that NumPy can treat them all at once.

    A zero in ``value`` is padding, whatever its ``index``. Repeated indices add up.
    """

    index: Ints
    value: Floats

    @classmethod
    def zeros(cls, count: int, width: int = 1) -> "SparseRows":
        return cls(np.zeros((count, width), np.intp), np.zeros((count, width)))

    @classmethod
    def units(cls, columns: Ints) -> "SparseRows":
        return cls(columns[:, None], np.ones((len(columns), 1)))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "SparseRows":
        matrix = sparse.csr_array(matrix)
        counts = np.diff(matrix.indptr)
        rows = cls.zeros(len(counts), max(1, counts.max(initial=0)))
        filled = np.arange(rows.width) < counts[:, None]
        rows.index[filled], rows.value[filled] = matrix.indices, matrix.data
        return rows

    @classmethod
    def from_vectors(cls, vectors: Sequence[Vector]) -> "SparseRows":
        counts = np.array([len(index) for index, _ in vectors], np.intp)
        rows = cls.zeros(len(counts), counts.max(initial=1))
        if vectors:
            filled = np.arange(rows.width) < counts[:, None]
            rows.index[filled], rows.value[filled] = map(np.concatenate, zip(*vectors, strict=True))
        return rows

    @classmethod
    def stack(cls, parts: Sequence["SparseRows"]) -> "SparseRows":
        if len(parts) == 1:
            return parts[0]
        rows = cls.zeros(sum(map(len, parts)), max(part.width for part in parts))
        top = 0
        for part in parts:
            rows.index[top : top + len(part), : part.width] = part.index
            rows.value[top : top + len(part), : part.width] = part.value
            top += len(part)
        return rows

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Any) -> "SparseRows":
        return SparseRows(self.index[rows], self.value[rows])

    @property
    def width(self) -> int:
        return self.index.shape[1]

    def vector(self, row: int) -> Vector:
        """One row, without its padding."""
        (used,) = (value := self.value[row]).nonzero()
        return self.index[row].take(used), value.take(used)

    def vectors(self) -> list[Vector]:
        """All rows, without their padding."""
        used, edges = self.value != 0, [0, *np.cumsum(self.counts()).tolist()]
        index, value = self.index[used], self.value[used]
        return [(index[begin:end], value[begin:end]) for begin, end in pairwise(edges)]

    def counts(self) -> Ints:
        return np.count_nonzero(self.value, axis=1)

    def support(self) -> Ints:
        """Every index that some row uses, ascending."""
        return distinct(self.index[self.value != 0])

    def packed(self) -> "SparseRows":
        """The same vectors with the padding last, and as little of it as possible."""
        counts = self.counts()
        rows = SparseRows.zeros(len(self), int(counts.max(initial=1)))
        filled, used = np.arange(rows.width) < counts[:, None], self.value != 0
        rows.index[filled], rows.value[filled] = self.index[used], self.value[used]
        return rows

    def within(self, columns: slice) -> "SparseRows":
        """The entries in a range of columns, counted from its start."""
        inside = (columns.start <= self.index) & (self.index < columns.stop)
        return SparseRows(self.index - columns.start, self.value * inside).packed()

    def compact(self) -> tuple[Ints, Floats]:
        """The support, and the vectors as a dense matrix over it."""
        columns, used = self.support(), self.value != 0
        flat = np.nonzero(used)[0] * len(columns) + _places_among(columns, self.index[used])
        dense = np.bincount(flat, self.value[used], len(self) * len(columns))
        return columns, dense.astype(np.float64, copy=False).reshape(len(self), len(columns))

    def to_matrix(self, n_columns: int) -> Any:
        used = self.value != 0
        places = np.nonzero(used)[0], self.index[used]
        return sparse.csr_array((self.value[used], places), shape=(len(self), n_columns))

    def scaled(self, weights: Floats) -> "SparseRows":
        return SparseRows(self.index, self.value * weights[self.index])


@dataclass(frozen=True, slots=True)
class RandomRows:
    """Dense random starts, held as their seeds: each tile draws its own columns of them."""

    seed: int
    starts: Ints
    columns: slice
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def width(self) -> int:
        return int(self.columns.stop - self.columns.start)

    def support(self) -> Ints:
        return np.arange(self.width)

    def within(self, columns: slice) -> "RandomRows":
        weights = None if self.weights is None else self.weights[columns]
        return RandomRows(self.seed, self.starts, columns, weights)

    def compact(self) -> tuple[Ints, Floats]:
        dense = np.empty((len(self), self.width))
        for start, row in zip(self.starts, dense, strict=True):
            bits = np.random.PCG64([self.seed, start]).advance(int(self.columns.start))
            np.random.Generator(bits).random(out=row)
        dense -= 0.5
        return self.support(), dense if self.weights is None else dense * self.weights

    def scaled(self, weights: Floats) -> "RandomRows":
        return RandomRows(self.seed, self.starts, self.columns, weights)


@dataclass(frozen=True, slots=True)
class DenseRows:
    """Loadings on all columns. They may be on the device of the tile that they are for."""

    value: Floats

    def __len__(self) -> int:
        return self.value.shape[0]

    def __getitem__(self, rows: slice) -> "DenseRows":
        return DenseRows(self.value[rows])

    def support(self) -> Ints:
        return np.arange(self.value.shape[1])

    def within(self, columns: slice) -> "DenseRows":
        return DenseRows(self.value[:, columns])

    def compact(self) -> tuple[Ints, Floats]:
        return self.support(), self.value

    def scaled(self, weights: Floats) -> "DenseRows":
        return DenseRows(self.value * weights)


Rows: TypeAlias = SparseRows | RandomRows | DenseRows


def distinct(index: Ints) -> Ints:
    """np.unique, without its slow hash table, and without a sort where the indices are crowded."""
    if len(index) and index.max() < 16 * len(index):
        return np.flatnonzero(np.bincount(index))
    ascending = np.sort(index, axis=None)
    return np.concatenate([ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]]])


def _places_among(columns: Ints, index: Ints) -> Ints:
    """np.searchsorted, by a table where the indices are crowded."""
    if not len(index) or columns[-1] > 64 * len(index):
        return columns.searchsorted(index)
    places = np.empty(columns[-1] + 1, np.intp)
    places[columns] = np.arange(len(columns))
    return places[index]


def first_of_each(index: Ints) -> Ints:
    """Without repeats, in the order given."""
    if not len(index) or index.max() > 64 * len(index):
        return index[np.sort(np.unique(index, return_index=True)[1])]
    places, first = np.arange(len(index)), np.full(index.max() + 1, len(index))
    np.minimum.at(first, index, places)
    return index[first[index] == places]
