"""Showing that no s columns of a small, whole C have a variance of λ or more.

That is to show that every principal submatrix of M = λI − C with s rows is positive definite. A
column is branched on. If it is in, it is eliminated as in Cholesky's method, and the same is left
to show of the Schur complement, with one row fewer. Unlike the caps of `branching`, that keeps the
signs of the chosen columns' covariances, and so it serves where most columns are related.

With the diagonal scaled to 1, M = I − B, and a branch is closed by either of two bounds on the
top eigenvalue of r rows of B: the caps on |B|, or one from B's own top eigenvector.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.selection import ranked
from ..support.compiling import compiled
from .branching import AT_LEAF, EXHAUSTED, PAUSED

_MARGIN = 1e-9  # on eigenvalues of B, which are near 1, for rounding
_POWER_STEPS, _ROUNDS, _SETTLED = 4, 20, 0.02


class DenseTree(NamedTuple):
    """A depth-first search that can be paused. Each level has one more column in."""

    free: Ints  # for each level, the columns that may still come in
    n_free: Ints
    chosen: Ints
    complements: Floats  # for each level, M on its free columns
    depth: Ints  # one number; −1 when all is searched

    @classmethod
    def root(cls, p: int, s: int) -> "DenseTree":
        free, n_free = np.tile(np.arange(p), (s + 1, 1)), np.full(s + 1, p)
        return cls(
            free, n_free, np.zeros(s, np.intp), np.empty((s + 1, p, p)), np.zeros(1, np.intp)
        )


@compiled()
def search_whole(
    c: Floats, s: int, tree: DenseTree, threshold: float, work: int
) -> tuple[int, Ints]:
    """Go on, to the end, or to a support that reaches the threshold, or for so much arithmetic."""
    free, n_free, chosen, complements, depth = tree
    p = len(c)
    b, factor, vectors = np.empty((p, p)), np.empty((p, p)), np.empty((6, p + 1))
    reached = _restore(c, tree, threshold)
    if reached >= 0:
        return AT_LEAF, chosen[: reached + 1].copy()
    while depth[0] >= 0 and work > 0:
        level = depth[0]
        m, complement = n_free[level], complements[level]
        work -= m * m * (8 + m // 8) + 64
        for j in range(m):
            if complement[j, j] <= 0:
                chosen[level] = free[level, j]
                return AT_LEAF, chosen[: level + 1].copy()
        column = _doubtful(complement, m, min(s - level, m), b, factor, vectors)
        if column < 0:
            depth[0] = level - 1
            continue
        # The column goes last, and is then out of this level, for when the search returns to it.
        _swap(complement, free[level], m, column)
        chosen[level], n_free[level], n_free[level + 1] = free[level, m - 1], m - 1, m - 1
        for i in range(m - 1):
            free[level + 1, i], ratio = (
                free[level, i],
                complement[m - 1, i] / complement[m - 1, m - 1],
            )
            for j in range(m - 1):
                complements[level + 1, i, j] = complement[i, j] - ratio * complement[m - 1, j]
        depth[0] = level + 1
    return PAUSED if depth[0] >= 0 else EXHAUSTED, chosen[:0].copy()


@compiled()
def _restore(c: Floats, tree: DenseTree, threshold: float) -> int:
    """The complements at this threshold. Returns a level at which the chosen reach it, or −1."""
    (free, n_free, chosen, complements, depth), whole = tree, -c
    for j in range(len(c)):
        whole[j, j] += threshold
    for level in range(depth[0] + 1):
        for i in range(n_free[level]):
            for j in range(n_free[level]):
                complements[level, i, j] = whole[free[level, i], free[level, j]]
        if level < depth[0]:
            pivot = whole[chosen[level]].copy()
            if pivot[chosen[level]] <= 0:
                return level
            for i in range(len(c)):
                for j in range(len(c)):
                    whole[i, j] -= pivot[i] / pivot[chosen[level]] * pivot[j]
    return -1


@compiled()
def _swap(complement: Floats, columns: Ints, m: int, j: int) -> None:
    columns[j], columns[m - 1] = columns[m - 1], columns[j]
    for i in range(m):
        complement[i, j], complement[i, m - 1] = complement[i, m - 1], complement[i, j]
    for i in range(m):
        complement[j, i], complement[m - 1, i] = complement[m - 1, i], complement[j, i]


@compiled("reassoc", "contract")
def _doubtful(
    complement: Floats, m: int, r: int, b: Floats, factor: Floats, vectors: Floats
) -> int:
    """The column to branch on, or −1 if any r rows are shown to be positive definite."""
    if r <= 1:
        return -1
    v, following, scratch = vectors[0], vectors[1], vectors[4:]
    for i in range(m):
        v[i] = complement[i, i] ** -0.5
    for i in range(m):
        for j in range(m):
            b[i, j] = -complement[i, j] * v[i] * v[j]
        b[i, i] = 0
    top = _top_eigenvector(b, m, v, following)
    best = 0
    for i in range(m):
        following[i] = v[i] * v[i]
        best = i if following[i] > following[best] else best
    mass = _sum_of_largest(following, m, r, scratch)
    # If B ≺ δI + wvvᵀ, then r of its rows have no eigenvalue above δ + w × mass.
    if r == m:
        return -1 if _is_dominated(b, m, 1 - _MARGIN, 0.0, v, factor) else best
    if top * mass < 1 and mass < 1:
        weight = max(1.02 * (top - 1) / (1 - mass), 0.0)
        if _is_dominated(b, m, 1 - _MARGIN - weight * mass, weight, v, factor):
            return -1
    return best if _has_cap_of_one(b, m, r, vectors[2], vectors[3], scratch) else -1


@compiled("reassoc", "contract")
def _top_eigenvector(b: Floats, m: int, v: Floats, following: Floats) -> float:
    """Roughly, into v, with its eigenvalue. No bound relies on how close it is."""
    first, largest, top = 0, -1.0, 0.0
    for i in range(m):
        squares = 0.0
        for j in range(m):
            squares += b[i, j] * b[i, j]
        first, largest = (i, squares) if squares > largest else (first, largest)
    for j in range(m):
        v[j] = b[first, j] + (j == first) * (largest**0.5 + 1e-100)
    for step in range(_POWER_STEPS + 1):
        length = 0.0
        for j in range(m):
            length += v[j] * v[j]
        for j in range(m):
            v[j] /= length**0.5
        top = 0.0
        for i in range(m):
            total = 0.0
            for j in range(m):
                total += b[i, j] * v[j]
            following[i], top = total, top + total * v[i]
        for j in range(m if step < _POWER_STEPS and largest > 0 else 0):
            v[j] = following[j] + 0.05 * v[j]
    return top


@compiled("reassoc", "contract")
def _is_dominated(
    b: Floats, m: int, shift: float, weight: float, v: Floats, factor: Floats
) -> bool:
    """Whether shift × I + weight × vvᵀ − B has a Cholesky factor."""
    for i in range(m):
        for j in range(i + 1):
            total = weight * v[i] * v[j] - b[i, j] + (shift if i == j else 0.0)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if i == j and not total > _MARGIN * weight:
                return False
            factor[i, j] = total**0.5 if i == j else total / factor[j, j]
    return True


@compiled()
def _has_cap_of_one(
    b: Floats, m: int, r: int, caps: Floats, terms: Floats, scratch: Floats
) -> bool:
    for i in range(m):
        caps[i] = 1
    for _ in range(_ROUNDS):
        top, progress = 0.0, 0.0
        for i in range(m):
            for j in range(m):
                terms[j] = abs(b[i, j]) * caps[j]
            cap = min(caps[i], _sum_of_largest(terms, m, r - 1, scratch) + _MARGIN)
            progress, caps[i], top = max(progress, (caps[i] - cap) * caps[i]), cap, max(top, cap)
        if top < 1 or progress < _SETTLED:
            return top >= 1
    return True


@compiled("reassoc")
def _sum_of_largest(values: Floats, m: int, count: int, scratch: Floats) -> float:
    bar, ties = ranked(values, m, count, scratch)
    total = bar * ties
    for j in range(m):
        total += values[j] * (values[j] > bar)
    return total
