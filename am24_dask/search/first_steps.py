"""The pivots' first steps. A later race reuses one if deflation has since left alone both the pivot
and the columns that its step chose.
"""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..matrix.base import Matrix
from .problem import Problem
from .starts import Start, loadings

_UNCHANGED = 0.01  # of a column's variance; its correlations have then moved by under a tenth


@dataclass
class FirstSteps:
    """Under one problem, on one sketch."""

    problem: Problem
    squares: Floats  # for each pivot, `_squares` when it took its step; NaN if it has not
    starts: dict[int, Start] = field(default_factory=dict)  # by their pivots

    @classmethod
    def none(cls, problem: Problem, n_columns: int) -> "FirstSteps":
        return cls(problem, np.full((n_columns, 2), np.nan))

    def are_known(self, pivots: Ints, left: Matrix) -> Flags:
        is_known = ~np.isnan(self.squares[pivots, 0])
        then, now = self.squares[pivots[is_known]], self._squares(pivots[is_known], left)
        is_known[is_known] = (np.abs(now - then) <= _UNCHANGED * then).all(axis=1)
        return is_known  # type: ignore[no-any-return]

    def keep(self, starts: dict[int, Start], left: Matrix) -> None:
        self.starts |= starts
        pivots = np.array(list(starts), np.intp)
        self.squares[pivots] = self._squares(pivots, left)

    def best(self, pivots: Ints, count: int, left: Matrix, target: int) -> list[Start]:
        """Of these pivots' steps, those that had the highest merits, with what they have now."""
        chosen = sorted(pivots.tolist(), key=lambda pivot: -self.starts[pivot].merit)[:count]
        if not (starts := [self.starts[pivot] for pivot in chosen]):
            return []
        x, gammas = loadings(starts), np.array([start.gamma for start in starts])
        merits = self.problem.merits(left.norms_of(x), x.value, gammas)
        for pivot, start, merit in zip(chosen, starts, merits, strict=True):
            self.starts[pivot] = start._replace(merit=merit, target=target)
        return [self.starts[pivot] for pivot in chosen]

    def _squares(self, pivots: Ints, left: Matrix) -> Floats:
        """Of each pivot; and of its step's columns, by their weights in that step."""
        x = loadings([self.starts[pivot] for pivot in pivots.tolist()])
        chosen = np.vecdot(x.value**2, left.squares[x.index].clip(0))
        return np.column_stack([left.squares[pivots].clip(0), chosen])
