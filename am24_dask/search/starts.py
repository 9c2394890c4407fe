"""A start of the default method as it now stands, and the record of how each start has ended."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.agreement import AGREEMENT
from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows, Vector
from ..support.native import loops
from .problem import Problem
from .state import Answer, Ledger

_SAME = 0.9  # two starts that share more of their columns than this, with like signs, are one


class Start(NamedTuple):
    numbers: list[int]  # its own, and those of the starts that have met it
    target: int  # the component, or the sparsity of a path, that it is for
    columns: Ints  # of x, ascending
    values: Floats
    working_set: Ints  # ascending, with the columns of x among them
    norm: float = 0.0  # ‖Ax‖
    objective: float = 0.0
    merit: float = -np.inf  # what starts are ranked by; −∞ if it leads to x = 0
    gamma: float = 0.0
    bar: float = 0.0  # a column outside the working set matters if its entry of v is larger
    converged: bool = False
    iterations: int = 0  # the working sets that it has had
    is_given: bool = False  # by the user, and so run to its end however far behind it is
    breadth: float = 0.0  # ‖v‖ on the columns that its last sweep brought, and its step left out

    @classmethod
    def at(cls, x: Vector, number: int, target: int, is_given: bool = False) -> "Start":
        return cls([number], target, *x, x[0], is_given=is_given)

    @property
    def x(self) -> SparseRows:
        return SparseRows(self.columns[None, :], self.values[None, :])

    @property
    def is_alive(self) -> bool:
        return self.merit > -np.inf

    @property
    def is_cramped(self) -> bool:
        """Its support nearly fills its working set, and so may still grow."""
        return len(self.columns) > 0.8 * len(self.working_set)

    def as_answer(self) -> Answer:
        return Answer(self.x, self.objective, self.merit, self.gamma, self.converged)

    def within(self, columns: Ints) -> "Start":
        """Numbered as in a matrix that has only these columns."""
        own, working_set = (columns.searchsorted(some) for some in (self.columns, self.working_set))
        return self._replace(columns=own, working_set=working_set)

    def outside(self, columns: Ints) -> "Start":
        """The inverse of `within`."""
        return self._replace(columns=columns[self.columns], working_set=columns[self.working_set])

    def joined_by(self, other: "Start") -> "Start":
        numbers = list(dict.fromkeys(self.numbers + other.numbers))
        return self._replace(numbers=numbers, is_given=self.is_given or other.is_given)


def loadings(starts: Sequence[Start]) -> SparseRows:
    return SparseRows.from_vectors([(start.columns, start.values) for start in starts])


def are_same(first: Sequence[Start], second: Sequence[Start]) -> Flags:
    """For each pair. x and −x are the same."""
    starts = [*first, *second]
    edges = np.cumsum([0, *(len(start.columns) for start in starts)])
    columns = np.concatenate([start.columns for start in starts])
    values = np.concatenate([start.values for start in starts])
    marks = np.empty((len(first), len(second)), bool)
    loops.mark_same(edges, columns, values, _SAME + 1e-9, marks)
    return marks


def ranked(starts: Iterable[Start], problem: Problem, most: int) -> list[Start]:
    """The best distinct ones, the leader first. A start that agrees with one has joined it."""
    # Without ascent a start may circle, at a variance that no fixed point has.
    alive = [start for start in starts if start.is_alive]
    alive.sort(key=lambda start: (not (start.converged or problem.rule.ascends), -start.merit))
    del alive[8 * most + 64 :]
    if len(alive) < 2:
        return alive
    for k in range(1, len(alive)):
        if alive[k].merit < alive[0].merit - 2 * problem.tol * abs(alive[0].merit):
            break
        if problem.outranks(alive[k].as_answer(), alive[0].as_answer()):
            alive[0], alive[k] = alive[k], alive[0]
    similar, kept = are_same(alive, alive), dict[int, Start]()
    for k, start in enumerate(alive):
        near = next((j for j in similar[k].nonzero()[0].tolist() if j in kept), None)
        if near is not None and abs(start.merit / (kept[near].merit or 1) - 1) <= AGREEMENT / 2:
            kept[near] = kept[near].joined_by(start)
        elif start.is_given or (len(kept) < most and (near is None or not problem.rule.ascends)):
            kept[k] = start
    return list(kept.values())


@dataclass
class Tally:
    """Where each start stood when it was last tried for its own target.

    Many are given up on the sketch, whose objectives are not A's. So each is kept as a share of the
    leader's objective on the same matrix.
    """

    target: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    ledger: Ledger = field(default_factory=lambda: Ledger.blank(0))

    def enrol(self, target: int, count: int) -> int:
        """So many further starts. Returns the number of the first."""
        first = len(self.target)
        self.target = np.append(self.target, np.full(count, target))
        self.ledger += Ledger.blank(count)
        return first

    def forget(self, target: int) -> None:
        """The starts of this target and the later ones, which are to race again."""
        self.target[self.target >= target] = -1

    def record(self, starts: Iterable[Start], leader: Start) -> None:
        ledger, targets = self.ledger, self.target.tolist()
        for start in starts:
            share = start.objective / (abs(leader.objective) or 1) * start.is_alive
            for k in (k for k in start.numbers if targets[k] == leader.target):
                ledger.objective[k], ledger.iterations[k] = share, max(1, start.iterations)
                ledger.converged[k] = start.converged or not start.is_alive

    def ledger_of(self, leader: Start, size: int) -> Ledger:
        """The starts that ended at the answer, and then its target's best others."""
        ledger, agreeing = self.ledger, np.array(leader.numbers, np.intp)
        others = np.setdiff1d(np.flatnonzero(self.target == leader.target), agreeing)
        others = others[np.argsort(-ledger.objective[others], kind="stable")]
        rows = np.sort(np.r_[agreeing, others][:size])
        agrees = np.isin(rows, agreeing)
        return Ledger(
            np.where(agrees, leader.objective, ledger.objective[rows] * abs(leader.objective)),
            np.where(agrees, np.maximum(ledger.iterations[rows], 1), ledger.iterations[rows]),
            np.where(agrees, leader.converged, ledger.converged[rows]),
        )
