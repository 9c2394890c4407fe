"""Showing that no unit x with s nonzeros has xᵀCx above a threshold λ.

Such an x could be taken to be an eigenvector on its support. So with M = |C|, the caps
uᵢ ≥ |xᵢ| / max|x| hold from u = 1 onward under

    uᵢ ← min(uᵢ, the sum of the s − 1 largest Mᵢⱼuⱼ over j ≠ i, divided by λ − Cᵢᵢ).

If all fall below 1, there is no such x. Otherwise a column is branched on: it is in, and then
always counts in the sum, or it is out, with u = 0. For nonnegative x, M is the positive part of C.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..support.native import loops

EXHAUSTED, PAUSED, AT_LEAF = range(3)
_SETTLED = 0.001  # without branching, a round that lowers no cap by this much is the last


class Lists(NamedTuple):
    """What is known of C: each row's largest entries off the diagonal, the largest first."""

    diagonal: Floats  # 0 for a column that may not enter
    norms: Floats  # |Cᵢⱼ| ≤ normsᵢ normsⱼ
    neighbours: Any  # int32
    value: Floats  # zeros pad a row
    rest: Floats  # no entry of the row that is not listed is larger in size
    nonnegative: bool

    @classmethod
    def blank(cls, diagonal: Floats, norms: Floats, width: int, nonnegative: bool) -> "Lists":
        shape = len(diagonal), width
        unknown = np.full(len(diagonal), np.inf)
        return cls(
            diagonal, norms, np.zeros(shape, np.int32), np.zeros(shape), unknown, nonnegative
        )

    def enter(self, rows: Ints, index: Ints, value: Floats, is_all: Any) -> None:
        """From the largest entries of some rows of C. ``is_all``: the others are zero."""
        width, least = self.neighbours.shape[1], np.abs(value).min(axis=1)
        value = value * (index != rows[:, None])
        order = np.argsort(-np.abs(value), axis=1, kind="stable")
        index, value = np.take_along_axis(index, order, 1), np.take_along_axis(value, order, 1)
        kept = min(width, index.shape[1])
        self.neighbours[rows, :kept], self.value[rows, :kept] = index[:, :kept], value[:, :kept]
        dropped = np.abs(value[:, kept:]).max(axis=1, initial=0)
        self.rest[rows] = np.maximum(dropped, np.where(is_all, 0, least))


class Tree(NamedTuple):
    """A depth-first search that can be paused. A level has one more column in than the one
    above.
    """

    caps: Floats  # u, for each level
    sums: Floats  # unclipped, to choose among the columns whose cap is 1
    chosen: Ints
    chosen_rows: Floats  # of M
    depth: Ints  # one number; −1 when all is searched

    @classmethod
    def root(cls, lists: Lists, s: int) -> "Tree":
        caps = np.empty((s + 1, p := len(lists.diagonal)))
        caps[0] = lists.diagonal > 0
        return cls(caps, np.zeros(p), np.zeros(s, np.intp), np.empty((s, p)), np.zeros(1, np.intp))


def bounds_by_caps(
    lists: Lists,
    s: int,
    low: float,
    high: float,
    precision: float = 1e-4,
) -> Iterator[float]:
    """Ever lower thresholds that the caps rule out with no branching, by bisection."""
    caps, threshold = (lists.diagonal > 0).astype(np.float64), low
    while high > low * (1 + precision) or threshold == low < high:
        trial = caps.copy()
        if loops.tighten_caps(lists, s, threshold, _SETTLED, trial):
            low, caps = threshold, trial  # they hold at any higher threshold too
        else:
            high = threshold
        yield high
        threshold = (low + high) / 2


def listed_block(lists: Lists, columns: Ints) -> Floats:
    """C on some ascending columns, with NaN for what is not known."""
    is_complete = lists.rest[columns] == 0
    block = np.where(is_complete[:, None] | is_complete, 0.0, np.nan)
    neighbours, values = lists.neighbours[columns], lists.value[columns]
    places = columns.searchsorted(neighbours).clip(max=len(columns) - 1)
    a, slots = np.nonzero((columns[places] == neighbours) & (values != 0))
    block[a, places[a, slots]] = block[places[a, slots], a] = values[a, slots]
    np.fill_diagonal(block, lists.diagonal[columns])
    return block
