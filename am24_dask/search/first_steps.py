"""The pivots' first steps, which later races reuse while deflation has left those columns alone."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..matrix.base import Matrix
from .problem import Problem
from .starts import Start, loadings

_UNCHANGED = 0.01  # of a pivot's variance; its correlations have then moved by under a tenth


@dataclass
class FirstSteps:
    """Under one problem, on one sketch."""

    problem: Problem
    squares: Floats  # of each column when it took its step; NaN if it has not
    starts: dict[int, Start] = field(default_factory=dict)  # by their pivots

    @classmethod
    def none(cls, problem: Problem, n_columns: int) -> "FirstSteps":
        return cls(problem, np.full(n_columns, np.nan))

    def are_known(self, pivots: Ints, left: Matrix) -> Flags:
        then = self.squares[pivots]
        return np.abs(left.squares[pivots] - then) <= _UNCHANGED * then  # type: ignore[no-any-return]

    def keep(self, pivot: int, start: Start, left: Matrix) -> None:
        self.starts[pivot], self.squares[pivot] = start, left.squares[pivot]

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
