"""The AᵀA that was summed last. A search's next round has nearly the same columns, and every
component's bound asks for the same ones.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Floats, Ints

_FEW = 1 / 8  # of the columns; a row by itself takes several times its share of the whole


class LastGram:
    def __init__(self) -> None:
        self._columns, self._entries = np.zeros(0, np.intp), np.zeros((0, 0))

    def on(self, columns: Ints, grams: Callable[[Ints], Floats]) -> Floats:
        """It is not to be changed. ``grams`` sums one for each row of columns."""
        if not np.array_equal(columns, self._columns):
            self._columns, self._entries = columns[:0], np.zeros((0, 0))  # to free it first
            self._columns, self._entries = columns, grams(columns[None, :])[0]
        return self._entries

    def move_if_near(self, columns: Ints, rows_at: Callable[[Ints], Floats], most: int) -> None:
        """To these columns, unless that takes over ``most`` new rows, or more than is worth it.
        ``rows_at`` gives rows by their places.
        """
        _, own, known = np.intersect1d(columns, self._columns, return_indices=True)
        new = np.setdiff1d(np.arange(len(columns)), own)
        if len(new) > min(most, _FEW * len(columns)):
            return
        entries = np.empty((len(columns),) * 2)
        entries[np.ix_(own, own)] = self._entries[np.ix_(known, known)]
        if len(new):
            entries[new] = rows = rows_at(new)
            entries[:, new] = rows.T
            entries[np.ix_(new, new)] = (rows[:, new] + rows[:, new].T) / 2
        self._columns, self._entries = columns, entries
