"""How many rounds a leader calls for, and what the search can then still have missed."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from ..core.variances import Variance
from ..kernels.signatures import CORRELATIONS
from ..matrix.base import Matrix
from ..neighbours.index import FIRST_ROUNDS, Index
from ..neighbours.misses import detection_limit
from ..neighbours.rounds import ALL_PAIRS, BUCKET
from .problem import Problem
from .starts import Start
from .state import Detection

USUAL_STARTS = 64  # about what a race runs by itself. More raise the budget in proportion
# The budget: so many hashed rounds, or as many as compare so many pairs if that is more.
_ROUNDS, _PAIRS = 64, 2**32
# Rounds are added so many times over, or for so many pairs, before the next race. That may find a
# leader which calls for fewer.
_GROWTH, _FEW_PAIRS = 4, 2**28
_STEP = 1.5  # times the rounds; with finer steps, each weaker leader would break off its race
# More columns than these, beside the leader's own, are a crowd. It gets up to so many pairs.
_CROWD, _PAIRS_IN_A_CROWD = 16, 2**29
_TRIED_ANYWAY = 512  # pivots; to complete fewer would only reorder what the race has room for
# The round by norm has compared so many of the largest, so a hidden group is of smaller columns.
_COMPARED_BY_NORM = BUCKET // 2


@dataclass(frozen=True)
class Need:
    """Of a leader: every group that could beat it is to be found."""

    index: Index
    s: int
    is_counted: bool  # s is given, and not only that of the leader
    correlation: float  # at which s columns would beat the leader
    likeness: float  # the share of a column's variance that is as the index saw it
    n_starts: int
    crowd: int  # the columns with one partner that is close enough to beat the leader
    n_completed: int  # the best pivots whose complete lists this solve has asked for

    @property
    def is_met(self) -> bool:
        return self.next_rounds == self.index.n_rounds and not self.n_pivots_to_complete

    @property
    def n_pivots_to_complete(self) -> int:
        """In a crowd one close pair says little, so the best pivots are compared with all columns.

        They are twice as many as the crowd, which grows as the leaders become weaker.
        """
        most = _PAIRS_IN_A_CROWD // len(self.index.columns)
        count = min(2 * self.crowd, most if most >= _TRIED_ANYWAY else 0)
        return count if count > 2 * max(self.n_completed, self.s + _CROWD) else 0

    @property
    def is_unsure(self) -> bool:
        """The leader is too weak for the index to be a guide. If γ is given, the best support may
        be of any size, and so of any weakness.
        """
        return not self.is_counted or self.correlation < self._limit(self.index.n_rounds)

    @property
    def next_rounds(self) -> int:
        """What the index should have for the next race."""
        have, most = self.index.n_rounds, self._budget(self.n_starts)
        enough = max(self.correlation, self._limit(most)) if self.s > 1 else np.inf
        wanted, for_now = have, max(_GROWTH * have, _FEW_PAIRS / BUCKET / len(self.index.columns))
        while wanted < min(most, for_now) and self._limit(wanted) > enough:
            wanted = self.index.rounds_for(min(ceil(_STEP * wanted), most))
        # To complete over half of the columns costs about what all pairs do.
        return most if 2 * self.n_pivots_to_complete > len(self.index.columns) else wanted

    @property
    def detection(self) -> Detection:
        if self.s == 1:
            return Detection(more_starts=4 * self.n_starts)
        limit, further = self._limit(self.index.n_rounds), 4 * self.n_starts
        can_help = limit > max(self.correlation, self._limit(self._budget(further)))
        return Detection(limit, self.correlation, further, can_help)

    def _limit(self, n_rounds: int) -> float:
        limit = detection_limit(self.index.haystack, max(self.s, 2), n_rounds)
        return limit / max(self.likeness, limit)

    def _budget(self, n_starts: int) -> int:
        usual = max(_ROUNDS, _PAIRS / BUCKET / max(len(self.index.columns), 1))
        allowed, rounds = usual * n_starts / USUAL_STARTS, FIRST_ROUNDS
        while 2 * rounds <= allowed and rounds != ALL_PAIRS:
            rounds = self.index.rounds_for(2 * rounds)
        return max(rounds, self.index.n_rounds)


def needs_on(
    left: Matrix,
    problem: Problem,
    index: Index,
    likeness: float,
    n_starts: int | None,
    n_completed: int,
) -> Callable[[Start], Need]:
    """For any leader of one race."""
    sizes = left.squares.clip(0) * left.live * left.worth()
    rank = min(_COMPARED_BY_NORM, int(np.count_nonzero(sizes)))
    size = np.partition(sizes, -rank)[-rank]
    shared = sizes * CORRELATIONS[np.abs(index.hashed.levels[:, 0])] if index.hashed else None
    # Under L1 variance, ‖Ax‖₂ is taken to be what it would be for normal scores.
    to_l2 = np.pi / 2 / left.columns.mass if left.variance is Variance.L1 else 1
    n_starts, is_counted = max(n_starts or 0, USUAL_STARTS), bool(problem.rule.s)

    def need_of(leader: Start) -> Need:
        s, to_beat = problem.rule.s or max(len(leader.columns), 2), to_l2 * leader.norm**2
        correlation = max(float(to_beat / size - 1) / (s - 1), 0.0) if s > 1 else np.inf
        crowd = 0
        if shared is not None and s > 1:
            crowd = int(np.count_nonzero(sizes + (s - 1) * shared > to_beat))
        return Need(index, s, is_counted, correlation, likeness, n_starts, crowd, n_completed)

    return need_of
