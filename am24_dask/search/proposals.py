"""Where starts come from: the columns that the index finds promising, the best ends, and chance."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..core.arrays import COLUMNS_AT_ONCE, Floats, Ints, slices
from ..core.rows import SparseRows, Vector, first_of_each
from ..core.selection import Pick, largest_first
from ..kernels.signatures import CORRELATIONS
from ..matrix.base import Matrix
from ..neighbours.index import Index
from ..neighbours.rounds import SPREAD_RANKS, Partners
from ..support.native import loops
from ..support.threads import in_idle_threads, in_shares
from .first_steps import FirstSteps
from .problem import Problem
from .starts import Start, loadings, ranked

WAVE = 64  # pivots that take their first step in one product
_PARENTS = 8  # of the best ends, from which crosses are made
_CONSIDERED = 64  # of the most promising columns, for each that is wanted as a pivot
_MOST_CONSIDERED = 2**17  # further down, a column only fills a shortlist
_RANKING = 2000  # multiplications take as long as ranking one column
_DEFERENCE = 4.0  # each partner that promises more puts a column so many times further back
# Broad starts, their first columns and their steps. Narrowing faster leads to weaker ends.
_BROAD, _WIDE, _WIDE_STEPS = 32, 512, 8


def ranked_pivots(index: Index, left: Matrix, since: int, problem: Problem, count: int) -> Ints:
    """The columns to start from, the best first. The index's lists take turns.

    The deflations of ``left`` from number ``since`` on came after the index was made.
    """
    s, unit, p = problem.planned_support, left.columns.unit, left.n_columns
    removed, worth = np.ascontiguousarray(left.deflation.w[since:].T / unit), left.worth()
    now_and_then, both, n_slots = np.empty((p, 2)), np.empty((2, p)), np.empty(p, np.int8)
    setbacks = _DEFERENCE ** np.arange(len(SPREAD_RANKS) + 1)

    for some in slices(p, COLUMNS_AT_ONCE):
        now = np.sqrt(left.squares[some].clip(0)) * left.live[some] / unit
        now_and_then[some, 0] = now
        now_and_then[some, 1] = np.sqrt(now**2 + np.vecdot(removed[some], removed[some]))

    def write_promises(partners: Partners, counts: Floats, some: slice) -> None:
        known = counts, CORRELATIONS, now_and_then, removed, s, problem.nonnegative
        loops.promises(partners, *known, some.start, both[:, some], n_slots[some])

    def ranking_by(partners: Partners, promise: Floats) -> Ints:
        promise *= worth
        best = largest_first(promise, max(count, min(_CONSIDERED * count, _MOST_CONSIDERED)))
        # The members of one group would fill a wave, so each waits behind its betters.
        betters = np.empty(len(best), np.intp)
        loops.count_betters(partners.columns, n_slots, promise, best, betters)
        places = np.arange(1, len(best) + 1) * setbacks[betters]
        return best[largest_first(1 / places, count)]

    rankings: list[Ints] = []
    for partners, counts in index.lists():
        in_shares(partial(write_promises, partners, counts), p, _RANKING * p)
        rankings += in_idle_threads(partial(ranking_by, partners), list(both))
    return in_turns(rankings)[:count]


def in_turns(rankings: list[Ints]) -> Ints:
    """The first of each, then the second of each, and so on, without repeats."""
    turns = np.argsort(np.concatenate([np.arange(len(some)) for some in rankings]), kind="stable")
    return first_of_each(np.concatenate(rankings)[turns])


class Proposals:
    """The starts for one target. They do not depend on how they are batched."""

    def __init__(
        self, left: Matrix, problem: Problem, pivots: Ints, generator: np.random.Generator
    ) -> None:
        self._left, self._problem, self._generator = left, problem, generator
        self._pivots = pivots

    def wave(self, steps: FirstSteps, per_place: int) -> tuple[Ints, Ints, list[Vector]]:
        """The next pivots: those whose steps are known, and the others. So many of the first kind
        take one place. Once the pivots have run out, random starts fill the wave.
        """
        size = min(WAVE, 2 * int(self._left.live.sum()))
        is_known = steps.are_known(self._pivots[: per_place * size], self._left)
        places = np.where(is_known, 1 / per_place, 1)
        count = np.count_nonzero(np.cumsum(places) <= size)
        pivots, self._pivots = np.split(self._pivots, [count])
        is_known, random = is_known[:count], [self._random() for _ in range(size - count)]
        return pivots[is_known], pivots[~is_known], random

    def skip_columns_of(self, ends: Sequence[Start]) -> None:
        """Those would only lead to the same ends again."""
        self._pivots = self._pivots[~np.isin(self._pivots, loadings(ends).support())]

    def crosses(self, ends: Sequence[Start], count: int) -> list[Vector]:
        """Each is a random part of the leader or a close rival, plus a random part of another end.
        Among many optima that are nearly as good, the best shares parts with the others.
        """
        if not (parents := ranked(ends, self._problem, _PARENTS)):
            return []
        x, generator = loadings(parents), self._generator
        good = self._parts(x[np.minimum(generator.geometric(0.5, count), len(x)) - 1])
        other = self._parts(x[generator.integers(len(x), size=count)])
        both = SparseRows(np.c_[good.index, other.index], np.c_[good.value, other.value])
        columns, sums = both.compact()
        return [(columns[row != 0], row[row != 0]) for row in sums if row.any()]

    def broad(self) -> list[Vector]:
        """Random columns, after some steps with a support that begins wide and narrows. They lead
        to weak factors that very many columns share, which no pair of columns shows.

        Their steps leave out each column's vote for itself, which would hold it in the support.
        """
        left, s = self._left, self._problem.planned_support
        chances = left.live * left.norms / self._generator.exponential(size=left.n_columns)
        x = SparseRows.units(largest_first(chances, _BROAD))
        widest = max(s, min(max(_WIDE, 4 * s), left.n_columns // 4))
        nonnegative = self._problem.nonnegative
        for step, width in enumerate(map(round, np.geomspace(widest, s, _WIDE_STEPS))):
            norm, best = left.sweep(x, Pick(width + x.width // 2, 0.0, nonnegative))
            if step:
                votes = self._own_votes(x, norm, best.index) * (best.value != 0)
                best = SparseRows(best.index, best.value - votes)
            best = Pick(width, 0.0, nonnegative).among(best)
            sizes = np.abs(best.value).max(axis=1, keepdims=True, initial=1e-300)
            x = SparseRows(best.index, best.value / sizes)
        return x[x.counts() > 0].vectors()

    def _own_votes(self, x: SparseRows, norm: Floats, columns: Ints) -> Floats:
        """What each of these columns has of its product with y only by being in x itself."""
        rows, own = np.arange(len(x))[:, None], np.zeros((len(x), self._left.n_columns))
        np.add.at(own, (rows, x.index), x.value)
        return own[rows, columns] * self._left.norms[columns] ** 2 / norm.clip(1e-300)[:, None]

    def _parts(self, x: SparseRows) -> SparseRows:
        """Of each row: some of its columns, as often few as many, with either sign."""
        sizes = np.round(x.counts() ** self._generator.random(len(x)))
        turns = np.where(x.value != 0, self._generator.random(x.value.shape), np.inf)
        is_kept = turns.argsort(axis=1).argsort(axis=1) < sizes[:, None]
        return SparseRows(x.index, x.value * is_kept * self._signs(len(x))[:, None])

    def _random(self) -> Vector:
        live = np.flatnonzero(self._left.live)
        columns = np.unique(self._generator.choice(live, self._problem.planned_support + 1))
        return columns, self._generator.random(len(columns)) * self._signs(len(columns))

    def _signs(self, count: int) -> Floats:
        return np.where(
            self._generator.random(count) < 0.5 * (not self._problem.nonnegative), -1.0, 1.0
        )
