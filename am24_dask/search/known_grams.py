"""The AᵀA of working sets, so that an end which several targets try has it summed only once.

Subtracting from a Gram matrix loses digits, so this is for the copy alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Floats
from ..matrix.base import GRAM, Jobs, Matrix, WorkingSets
from .starts import Start

_ENTRIES = 2**24  # of all that are kept
_LEAST_SHARE = 0.25  # of a column's variance that must remain, since float32 has few digits


class _Gram(NamedTuple):
    entries: Array
    unit: float
    depth: int  # the deflations that it has had
    squares: Floats  # of its columns, after those


@dataclass
class KnownGrams:
    """Of one matrix, while that is deflated further and further."""

    _grams: dict[bytes, _Gram] = field(default_factory=dict)  # by their columns

    @classmethod
    def if_room(cls, ends: Sequence[Start]) -> "KnownGrams | None":
        """For the working sets of these ends, and no others."""
        return cls() if sum(len(end.working_set) ** 2 for end in ends) <= _ENTRIES else None

    def has(self, start: Start, left: Matrix) -> bool:
        gram = self._grams.get(start.working_set.tobytes())
        return bool(gram and (left.squares[start.working_set] >= _LEAST_SHARE * gram.squares).all())

    def keep(self, starts: Sequence[Start], sets: WorkingSets, left: Matrix) -> None:
        if sets.form != GRAM:
            return
        for start, padded in zip(starts[sets.starts], sets.matrices, strict=True):
            columns, size = start.working_set, len(start.working_set)
            self._grams[columns.tobytes()] = _Gram(
                padded[:size, :size].copy(), sets.unit, len(left.deflation.w), left.squares[columns]
            )

    def working_sets(self, starts: Sequence[Start], left: Matrix) -> Jobs:
        """As `Matrix.working_sets`, for starts that this `has`."""
        width = max(len(start.working_set) for start in starts)
        return (partial(self._deflated, k, start, left, width) for k, start in enumerate(starts))

    def _deflated(self, place: int, start: Start, left: Matrix, width: int) -> WorkingSets:
        columns = start.working_set
        gram = self._grams[columns.tobytes()]
        w, along = (
            rows[gram.depth :, columns] / gram.unit for rows in (left.deflation.w, left.along)
        )
        half = w.T @ (along - w / 2)  # with B for ``along``, AᵀA loses WᵀB + BᵀW − WᵀW
        padded = np.zeros((1, width, width), gram.entries.dtype)
        padded[0, : len(columns), : len(columns)] = gram.entries - (half + half.T)
        return WorkingSets(slice(place, place + 1), padded, GRAM, gram.unit)
