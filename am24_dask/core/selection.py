"""Choosing the largest entries of each row. Ties go to the lowest index."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.compiling import compiled
from .arrays import Array, Floats, Ints, beside, namespace, to_host
from .rows import SparseRows

_LANES = 3  # for each entry that is picked; with more, fewer entries pass the first cut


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
        values = np.ascontiguousarray(values, None if values.dtype == np.float32 else np.float64)
        return SparseRows(*_select(values, count, floor, self.nonnegative))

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
    """The places of the largest sizes, in descending order. None of them is 0."""
    index, value = Pick(max(count, 1))(sizes[None, :]).vector(0)
    return index[np.argsort(-value, kind="stable")][:count]


def _select_on_device(values: Array, count: int, floor: Floats, nonnegative: bool) -> SparseRows:
    # The array API has no argpartition, and CuPy's is a full sort that loses the order of ties.
    xp = namespace(values)
    sizes = values if nonnegative else xp.abs(values)
    above = sizes > beside(values, floor[:, None])
    count = max(1, min(count, int(xp.max(xp.count_nonzero(above, axis=1)))))
    index = xp.sort(xp.argsort(-sizes, axis=1, stable=True)[:, :count], axis=1)
    value = to_host(xp.take_along_axis(values, index, axis=1))
    return SparseRows(to_host(index), value * to_host(xp.take_along_axis(above, index, axis=1)))


@compiled(small=100_000)
def _select(values: Floats, count: int, floor: Floats, nonnegative: bool) -> tuple[Ints, Floats]:
    """Deal each row into lanes, and scan only those with the largest entries. Hold what beats the
    bar, and raise the bar when the hold is full.
    """
    n_rows, n_columns = values.shape
    index, value = np.zeros((n_rows, count), np.intp), np.zeros((n_rows, count))
    width, room = max(1, min(n_columns, _LANES * count + 64)), 3 * count + 16
    held, sizes, scratch = np.empty(room, np.intp), np.empty(room), np.empty((3, room + width + 1))
    lanes = np.empty(width + 1, np.intp)
    for i in range(n_rows):
        row, bar, filled = values[i], floor[i], 0
        least, n_lanes = _best_lanes(row, count, bar, nonnegative, lanes, scratch)
        for left in range(0, n_columns, width):
            for k in range(n_lanes):
                j = left + lanes[k]
                if j >= n_columns:
                    break
                size = row[np.uintp(j)] if nonnegative else abs(row[np.uintp(j)])
                held[filled], sizes[filled] = j, size
                filled += (size >= least) & (size > bar)
                if filled == room:
                    bar, filled = _prune(held, sizes, filled, count, scratch), count
        if filled > count:
            _prune(held, sizes, filled, count, scratch)
        for slot in range(min(filled, count)):
            index[i, slot], value[i, slot] = held[slot], row[held[slot]]
    return index, value


@compiled()
def _best_lanes(
    row: Floats, count: int, floor: float, nonnegative: bool, lanes: Ints, scratch: Floats
) -> tuple[float, int]:
    """A size that ``count`` entries reach, and how many lanes have one; those go to ``lanes``."""
    width = len(lanes) - 1
    tops = scratch[2, :width]
    write_tops_of_lanes(row, nonnegative, tops)
    least, n_lanes = ranked(tops, width, count, scratch)[0] if 0 < count < width else 0.0, 0
    for lane in range(width):
        lanes[n_lanes] = lane
        n_lanes += (tops[lane] >= least) & (tops[lane] > floor)
    return least, n_lanes


@compiled()
def write_tops_of_lanes(row: Floats, nonnegative: bool, tops: Floats) -> None:
    """The largest size in each lane, where entry j is in lane j modulo their number."""
    for lane in range(len(tops)):
        tops[lane] = 0
    for left in range(0, len(row), len(tops)):
        for lane in range(np.uintp(min(len(tops), len(row) - left))):
            entry = row[np.uintp(left) + lane]
            size, top = entry if nonnegative else abs(entry), tops[lane]
            # Without the last abs, this becomes a masked store, which takes three times as long.
            tops[lane] = abs(size if size > top else top)


@compiled()
def _prune(held: Ints, sizes: Floats, filled: int, count: int, scratch: Floats) -> float:
    """Keep the ``count`` largest in their order, and return the least of them."""
    bar, ties = ranked(sizes, filled, count, scratch)
    kept = 0
    for slot in range(filled):
        size = sizes[slot]
        held[kept], sizes[kept] = held[slot], size
        tied = (size == bar) & (ties > 0)
        ties -= tied
        kept += (size > bar) | tied
    return bar


@compiled()
def ranked(sizes: Floats, filled: int, rank: int, scratch: Floats) -> tuple[float, int]:
    """The ``rank``-th largest size, and how many of the top ``rank`` equal it.

    Quickselect without branches in its loop, which would be mispredicted half of the time.
    """
    source, above, below = sizes, scratch[0], scratch[1]
    while True:
        first, middle, last = source[0], source[filled // 2], source[filled - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        n_above = n_below = 0
        for slot in range(filled):
            size = source[slot]
            above[n_above] = below[n_below] = size
            n_above += size > pivot
            n_below += size < pivot
        if rank <= n_above:
            source, filled = above, n_above
        elif rank <= filled - n_below:
            return pivot, rank - n_above
        else:
            source, filled, rank = below, n_below, rank - (filled - n_below)
