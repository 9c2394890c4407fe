"""Where starts come from: the columns that the index finds promising, and the best ends so far."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows, Vector, first_of_each
from ..core.selection import largest_first
from ..kernels.partners import count_betters, promises
from ..kernels.signatures import TOP_LEVEL, correlation_at
from ..matrix.base import Matrix
from ..neighbours.index import Index
from .problem import Problem
from .starts import Start, ranked

WAVE = 128  # starts that take their first step in one product
_CROSSES, _PARENTS = 16, 8  # join a wave, and are made from so many of the best ends
_CONSIDERED = 64  # of the most promising columns, for each that is wanted as a pivot
_DEFERENCE = 4.0  # each partner that promises more puts a column so many times further back
_SAMPLE, _DIRECTIONS, _POWER_STEPS = 256, 3, 8  # for the leading directions of all columns
_CORRELATIONS = correlation_at(np.arange(TOP_LEVEL + 1))


def ranked_pivots(index: Index, left: Matrix, since: int, problem: Problem, count: int) -> Ints:
    """The columns to start from, the best first. The index's lists take turns.

    The deflations of ``left`` from number ``since`` on came after the index was made.
    """
    s, unit = problem.planned_support, left.columns.unit
    norms = np.sqrt(left.squares.clip(0)) * left.live / unit
    removed, worth = np.ascontiguousarray(left.deflation.w[since:].T / unit), left.worth()
    rankings = []
    for partners, counts in index.lists():
        tables = _CORRELATIONS, counts
        both, n_slots = promises(*partners, tables, norms, removed, s, problem.nonnegative)
        for promise in both * worth:
            best = largest_first(promise, _CONSIDERED * count)
            # The members of one group would fill a wave, so each waits behind its betters.
            betters = count_betters(partners.columns, n_slots, promise, best)
            places = np.arange(1, len(best) + 1) * _DEFERENCE**betters
            rankings.append(best[largest_first(1 / places, count)])
    turns = np.argsort(np.concatenate([np.arange(len(some)) for some in rankings]), kind="stable")
    return first_of_each(np.concatenate(rankings)[turns])[:count]


class Proposals:
    """The starts for one target. They do not depend on how they are batched."""

    def __init__(
        self, left: Matrix, problem: Problem, pivots: Ints, generator: np.random.Generator
    ) -> None:
        self._left, self._problem, self._generator = left, problem, generator
        self._pivots = pivots

    def wave(self) -> list[Vector]:
        """The next pivots. Random starts follow the last one."""
        size = min(WAVE, 2 * int(self._left.live.sum()))
        pivots, self._pivots = np.split(self._pivots, [size])
        starts = [(column, np.ones(1)) for column in pivots[:, None]]
        return starts + [self._random() for _ in range(size - len(starts))]

    def crosses(self, ends: Sequence[Start]) -> list[Vector]:
        """Among many optima that are nearly as good, the best shares parts with the others."""
        parents = ranked(ends, self._problem, _PARENTS)
        return [self._cross(parents) for _ in range(_CROSSES if parents else 0)]

    def broad(self) -> list[Vector]:
        """The leading directions of a sample of the columns. The best support may be very many
        columns that are only weakly related, and no pivot leads to those.
        """
        chances = self._left.norms**2 / self._generator.exponential(size=self._left.n_columns)
        columns = np.sort(largest_first(chances * self._left.live, _SAMPLE))
        gram = self._left.gram(columns)
        x = self._generator.standard_normal((len(columns), min(_DIRECTIONS, len(columns))))
        for _ in range(_POWER_STEPS):
            x = np.linalg.qr(gram @ x)[0]
        x = np.hstack([x, -x]) if self._problem.nonnegative else x
        return [(columns, row) for row in x.T]

    def _cross(self, parents: Sequence[Start]) -> Vector:
        """A random part of the leader or a rival, plus a random part of another."""
        parts, generator = [], self._generator
        for k in (generator.geometric(0.5) - 1, generator.integers(len(parents))):
            parent = parents[min(k, len(parents) - 1)]
            count = round(len(parent.columns) ** generator.random())
            kept = generator.permutation(len(parent.columns))[:count]
            parts.append((parent.columns[kept], parent.values[kept] * self._signs(1)))
        index, values = (np.concatenate(some) for some in zip(*parts, strict=True))
        columns, (x,) = SparseRows(index[None], values[None]).compact()
        return columns, x

    def _random(self) -> Vector:
        live = np.flatnonzero(self._left.live)
        columns = np.unique(self._generator.choice(live, self._problem.planned_support + 1))
        return columns, self._generator.random(len(columns)) * self._signs(len(columns))

    def _signs(self, count: int) -> Floats:
        return self._generator.choice([1.0, 1.0 if self._problem.nonnegative else -1.0], count)
