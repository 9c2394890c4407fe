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
from ..core.selection import ranked
from ..support.compiling import compiled

EXHAUSTED, PAUSED, AT_LEAF = range(3)
_SETTLED = 0.02  # at a node, a round that lowers no cap by this much is the last
_NEGLIGIBLE = 0.3
_MOST_WORK = 10**8  # entries looked at for one node, so that the clock is looked at too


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
    caps, none = (lists.diagonal > 0).astype(np.float64), np.zeros(0, np.intp)
    threshold, sums, rows = low, np.zeros(len(caps)), np.zeros((0, len(caps)))
    while high > low * (1 + precision) or threshold == low < high:
        trial = caps.copy()
        if _tighten(lists, s, threshold, trial, sums, none, rows, _SETTLED / 20)[0]:
            low, caps = threshold, trial  # they hold at any higher threshold too
        else:
            high = threshold
        yield high
        threshold = (low + high) / 2


@compiled()
def search(lists: Lists, s: int, tree: Tree, threshold: float, work: int) -> tuple[int, Ints]:
    """Go on, to the end, or to a support that may be better, or for so many entries of the
    lists.
    """
    caps, sums, chosen, rows, depth = tree
    while depth[0] >= 0 and work > 0:
        level = depth[0]
        u, inside = caps[level], chosen[:level]
        is_open, spent = _tighten(lists, s, threshold, u, sums, inside, rows[:level], _SETTLED)
        work -= spent
        free = u.copy()
        free[inside] = 0
        if is_open and level < s and free.any():
            column = int(np.argmax(free + 1e-6 * np.minimum(sums, 1e3) * (free > 0)))
            caps[level + 1] = u
            u[column] = 0  # for when the search returns to this level
            chosen[level], depth[0] = column, level + 1
            _fill_row(lists, column, rows[level])
            continue
        depth[0] = level - 1
        if is_open:
            return AT_LEAF, np.sort(inside)
    return PAUSED if depth[0] >= 0 else EXHAUSTED, chosen[:0].copy()


@compiled()
def listed_block(lists: Lists, columns: Ints) -> Floats:
    """C on some ascending columns, with NaN for what is not known."""
    block = np.full((len(columns), len(columns)), np.nan)
    for a, i in enumerate(columns):
        if lists.rest[i] == 0:
            block[a], block[:, a] = 0.0, 0.0
    for a, i in enumerate(columns):
        block[a, a] = lists.diagonal[i]
        for slot in range(lists.neighbours.shape[1]):
            b = np.searchsorted(columns, lists.neighbours[i, slot])
            if (
                lists.value[i, slot] != 0
                and b < len(columns)
                and columns[b] == lists.neighbours[i, slot]
            ):
                block[a, b] = block[b, a] = lists.value[i, slot]
    return block


@compiled()
def _fill_row(lists: Lists, i: int, row: Floats) -> None:
    for j in range(len(row)):
        row[j] = min(lists.rest[i], lists.norms[i] * lists.norms[j])
    for slot in range(lists.neighbours.shape[1]):
        value = lists.value[i, slot]
        if value != 0:
            row[lists.neighbours[i, slot]] = max(value, 0.0) if lists.nonnegative else abs(value)
    row[i] = 0


@compiled(small=5_000)
def _tighten(
    lists: Lists,
    s: int,
    threshold: float,
    u: Floats,
    sums: Floats,
    inside: Ints,
    rows: Floats,
    settled: float,
) -> tuple[bool, int]:
    """Lower the caps in place. Returns whether one is still 1, and the work that it took."""
    p, room = len(u), lists.neighbours.shape[1] + s
    terms, scratch = np.empty(room + 1), np.empty((2, max(room, p) + 2))
    is_inside, work = np.zeros(p, np.bool_), 0
    is_inside[inside] = True
    if len(inside) == s:
        u *= is_inside
    free = u * ~is_inside
    # A cap far under the s-th largest is in no sum that matters, and is left alone.
    least = _NEGLIGIBLE * _largest(u, s, scratch)[-1] if len(inside) or u.sum() < p / 2 else 0.0
    while True:
        tops = _largest(free, s, scratch), _largest(free * lists.norms, s, scratch)
        progress, top = 0.0, 0.0
        for i in range(p):
            if (u[i] > least or is_inside[i]) and threshold > lists.diagonal[i]:
                total, places = 0.0, s - len(inside) - (not is_inside[i])
                for k in range(len(inside)):
                    total += rows[k, i] * u[inside[k]]
                if places > 0:
                    found, seen = _largest_sum(lists, i, free, places, tops, terms, scratch)
                    total, work = total + found, work + seen
                sums[i] = total / (threshold - lists.diagonal[i])
                if sums[i] < u[i]:
                    progress = max(progress, (u[i] - sums[i]) * u[i])
                    u[i] = sums[i]
                    free[i] = 0.0 if is_inside[i] else u[i]
            elif u[i] > least:
                sums[i] = np.inf
            top = max(top, u[i])
        work += p * (4 + len(inside))
        if top < 1 or progress < settled or work > _MOST_WORK:
            return top >= 1, work


@compiled()
def _largest(values: Floats, count: int, scratch: Floats) -> Floats:
    """In descending order, padded with zeros."""
    bar = ranked(values, len(values), min(count, len(values)), scratch)[0]
    found = np.full(count, bar if count <= len(values) else 0.0)
    above = np.sort(values[values > bar] if count <= len(values) else values)[::-1]
    found[: len(above)] = above
    return found


@compiled()
def _largest_sum(
    lists: Lists, i: int, free: Floats, count: int, tops: Any, terms: Floats, scratch: Floats
) -> tuple[float, int]:
    """Of the ``count`` largest Mᵢⱼuⱼ, or more; and how many entries were looked at."""
    filled, bar, reach, seen = 0, 0.0, tops[0][0], 0
    for seen in range(lists.neighbours.shape[1]):
        value = lists.value[i, seen]
        if abs(value) * reach <= bar:
            break
        term = (value if lists.nonnegative else abs(value)) * free[lists.neighbours[i, seen]]
        if term > bar:
            terms[filled] = term
            filled += 1
            if filled == count:
                bar = terms[:count].min()
            elif filled % (2 * count) == 0:
                bar = ranked(terms, filled, count, scratch)[0]
    for k in range(count if lists.rest[i] > 0 else 0):
        term = lists.norms[i] * tops[1][k]
        term = min(term, lists.rest[i] * tops[0][k]) if tops[0][k] > 0 else 0.0
        if term <= bar:
            break
        terms[filled] = term
        filled += 1
    if filled <= count:
        return terms[:filled].sum(), seen + count
    bar, ties = ranked(terms, filled, count, scratch)
    total = bar * ties
    for k in range(filled):
        total += terms[k] * (terms[k] > bar)
    return total, seen + filled
