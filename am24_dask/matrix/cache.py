"""Columns of A that the driver keeps. Supports and working sets hardly change between sweeps."""

from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, Ints
from ..kernels.blocks import Piece, write_columns
from ..kernels.centring import Centring
from ..support.threads import in_threads
from .columns import Columns

_WORTH_THREADS = 2**18  # entries


class ColumnCache:
    """Centred and scaled columns, in their unit, as the rows of ``storage``."""

    def __init__(self, columns: Columns, capacity: int, dtype: Any, has_gaps: bool) -> None:
        self._columns, self.capacity, self._has_gaps = columns, capacity, has_gaps
        self.storage = np.empty((0, columns.n_rows), dtype)
        self._columns_in = np.zeros(0, np.intp)

    @cached_property
    def slots(self) -> Ints:
        """Of each column, or −1. Many caches are never used."""
        return np.full(len(self._columns.mean), -1)

    @property
    def held(self) -> Ints:
        return np.sort(self._columns_in[self._columns_in >= 0])

    def missing(self, columns: Ints) -> Ints:
        return columns[self.slots[columns] < 0]

    def retain(self, columns: Ints) -> None:
        """Drop all others."""
        evicted = (self._columns_in >= 0) & ~np.isin(self._columns_in, columns)
        self.slots[self._columns_in[evicted]], self._columns_in[evicted] = -1, -1

    def admit(self, pieces: list[Piece], spare: Ints) -> None:
        """Add whole columns. If that takes room, all go but those to ``spare``."""
        tops = [piece.columns for piece in pieces if piece.rows.start == 0]
        new = self.missing(np.concatenate([spare[:0], *tops]))
        if not len(self.storage):  # pages that are never written cost nothing
            self.storage = np.empty((self.capacity, self._columns.n_rows), self.storage.dtype)
            self._columns_in = np.full(self.capacity, -1)
        if np.count_nonzero(self._columns_in < 0) < len(new):
            self.retain(spare)
        if len(free := np.flatnonzero(self._columns_in < 0)) >= len(new) > 0:
            self._columns_in[free[: len(new)]], self.slots[new] = new, free[: len(new)]
            write_pieces(pieces, self._columns, self._has_gaps, self.storage, self.slots)


def write_pieces(
    pieces: list[Piece], known: Columns, has_gaps: bool, storage: Array, slots: Any
) -> None:
    """Prepare the columns as A's are, in their unit. Column j goes to row ``slots[j]``."""

    def write(piece: Piece) -> None:
        centring = Centring(known.mean, known.fill if has_gaps else None)[piece.columns]
        factors = known.weights[piece.columns] / known.unit
        write_columns(piece.tile, centring, factors, storage[:, piece.rows], slots[piece.columns])

    is_large = sum(np.prod(piece.tile.shape) for piece in pieces) > _WORTH_THREADS
    list((in_threads if is_large and len(pieces) > 1 else map)(write, pieces))  # type: ignore[operator]
    for piece in (piece for piece in pieces if known.rows and piece.rows.start == 0):
        for some in np.array_split(slots[piece.columns], len(piece.columns) // 64 + 1):
            storage[some] = known.rows.applied(storage[some].astype(np.float64))  # type: ignore[union-attr]
