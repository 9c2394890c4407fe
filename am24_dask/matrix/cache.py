"""Columns of A that the driver keeps. Supports hardly change between iterations."""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array, Ints
from .base import Columns


class ColumnCache:
    """Centred and scaled columns, as the rows of ``storage``."""

    def __init__(self, columns: Columns, capacity: int) -> None:
        self._columns, self.capacity = columns, capacity
        self.storage = np.empty((0, columns.n_rows))
        self.slots = np.full(len(columns.mean) + 1, -1)  # the extra one answers for index −1
        self._tenants = np.full(capacity, -1)

    @property
    def held(self) -> Ints:
        return np.sort(self._tenants[self._tenants >= 0])

    def missing(self, columns: Ints) -> Ints:
        return columns[self.slots[columns] < 0]

    def admit(self, parts: Iterable[tuple[Ints, Array]], spare: Ints | None = None) -> None:
        """Add raw columns. If that takes room, all go but those to ``spare``."""
        if not len(self.storage):  # pages that are never written cost nothing
            self.storage = np.empty((self.capacity, self._columns.n_rows))
        for columns, raw in parts:
            if spare is not None and (self._tenants < 0).sum() < len(columns):
                evicted = (self._tenants >= 0) & ~np.isin(self._tenants, spare)
                self.slots[self._tenants[evicted]], self._tenants[evicted] = -1, -1
            slots = np.flatnonzero(self._tenants < 0)[: len(columns)]
            columns, known = columns[: len(slots)], self._columns
            prepared = np.subtract(raw[: len(slots)], known.mean[columns, None], dtype=np.float64)
            if known.fill is not None:
                filled = (known.fill - known.mean)[columns, None]
                np.copyto(prepared, filled, where=np.isnan(prepared))
            prepared *= known.weights[columns, None]
            self.storage[slots] = prepared
            self._tenants[slots], self.slots[columns] = columns, slots
