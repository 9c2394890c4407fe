"""Choosing the largest entries of each row. Ties go to the lowest index."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.native import loops
from .arrays import Array, Floats, Ints, beside, namespace, to_host
from .rows import SparseRows

_SELECTIVE = 16  # entries for each that is wanted; with fewer, partitioning is quicker than a pick


@dataclass(frozen=True, slots=True)
class Pick:
    """Which entries of v = Aᵀy a sweep brings back: the ``count`` largest above ``floor``."""

    count: int
    floor: float | Floats = 0.0
    nonnegative: bool = False

    def __call__(self, values: Array) -> SparseRows:
        """Select from a dense r × p array, wherever it lives. The result is in index order."""
        floor = np.zeros(values.shape[0]) + self.floor
        count = min(self.count, values.shape[1])
        if not isinstance(values, np.ndarray):
            return _select_on_device(values, count, floor, self.nonnegative)
        if count == values.shape[1] and floor.any():
            count = max(1, (np.abs(values) > floor[:, None]).sum(axis=1).max())
        found = SparseRows.zeros(len(values), count)
        loops.select(values, floor, self.nonnegative, found.index, found.value)
        return found

    def merge(self, parts: Sequence[SparseRows]) -> SparseRows:
        """The best of several selections from disjoint columns."""
        if len(parts) == 1:
            return parts[0]
        index = np.hstack([part.index for part in parts])
        value = np.hstack([part.value for part in parts])
        if (index[:, 1:] < index[:, :-1]).any():
            order = np.arange(len(index))[:, None], np.argsort(index, axis=1, kind="stable")
            index, value = index[order], value[order]
        return self.among(SparseRows(index, value))

    def among(self, candidates: SparseRows) -> SparseRows:
        best = self(candidates.value)
        return SparseRows(candidates.index[np.arange(len(best))[:, None], best.index], best.value)

    def raised_by(self, seen: SparseRows) -> "Pick":
        """The same pick, passing over whatever cannot displace an entry already ``seen``."""
        if seen.width < self.count:
            return self
        floor = np.maximum(self.floor, np.abs(seen.value).min(axis=1))
        return Pick(self.count, floor, self.nonnegative)


def largest_first(sizes: Floats, count: int) -> Ints:
    """The places of the largest sizes, in descending order but for rounding. None of them is 0."""
    if _SELECTIVE * count < len(sizes):
        index, value = Pick(max(count, 1))(sizes[None, :]).vector(0)
    else:
        value = sizes[index := np.flatnonzero(np.abs(sizes) > 0)]
    # The places replace the last bits, since a plain sort is much quicker than a stable argsort.
    last_bits = (1 << len(index).bit_length()) - 1
    keys = ~np.abs(value, dtype=np.float64).view(np.int64) & ~last_bits | np.arange(len(index))
    if count < len(keys):
        keys.partition(count)
    return index[np.sort(keys[:count]) & last_bits]  # type: ignore[no-any-return]


def _select_on_device(values: Array, count: int, floor: Floats, nonnegative: bool) -> SparseRows:
    # The array API has no argpartition, and CuPy's is a full sort that loses the order of ties.
    xp = namespace(values)
    sizes = values if nonnegative else xp.abs(values)
    above = sizes > beside(values, floor[:, None])
    count = max(1, min(count, int(xp.max(xp.count_nonzero(above, axis=1)))))
    index = xp.sort(xp.argsort(-sizes, axis=1, stable=True)[:, :count], axis=1)
    value = to_host(xp.take_along_axis(values, index, axis=1))
    return SparseRows(to_host(index), value * to_host(xp.take_along_axis(above, index, axis=1)))
