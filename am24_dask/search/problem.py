"""One component's problem, and the test of a step that every part of the search shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.rows import SparseRows
from ..core.sparsity import Limit, Rule, XStep
from ..support.native import loops
from .state import Answer

_UNKNOWN_SUPPORT = 32  # what is planned for when γ is given
_CIRCLING = 4  # working sets; without ascent, a start that needs more may circle for ever


class Verdict(NamedTuple):
    """On some iterates x, from v = Aᵀy at each."""

    next: XStep
    objective: Floats
    merit: Floats  # what starts are ranked by
    gain: Floats  # the least that the next step adds to the objective
    converged: Flags
    dead: Flags  # the next x is zero


@dataclass(frozen=True)
class Problem:
    rule: Rule
    nonnegative: bool
    tol: float
    max_iter: int

    @cached_property
    def limit(self) -> Limit:
        return self.rule.limit(self.nonnegative)

    @property
    def planned_support(self) -> int:
        return self.rule.s or _UNKNOWN_SUPPORT

    @property
    def most_working_sets(self) -> int:
        return self.max_iter if self.rule.ascends else min(self.max_iter, _CIRCLING)

    def merits(self, norm: Floats, x: Floats, gamma: Floats) -> list[float]:
        """What rows of x are ranked by: f, or ‖Ax‖ where each finds its own γ."""
        if self.rule.s:
            return norm.tolist()  # type: ignore[no-any-return]
        return list(map(self.rule.objective, norm, x, gamma))

    def even_step(self, v: Floats) -> XStep:
        """An x-step in which the largest entry of v counts no more than the next.

        In a step from one column, that column outweighs all its partners unless they are very
        close. A large group with weak correlations would then show little of its variance.
        """
        sizes = np.sort(np.abs(v), axis=1)[:, -2:][:, :1]
        return self.rule.step(v.clip(-sizes, sizes), self.nonnegative)

    def judge(self, norm: Floats, x: Floats, v: Floats) -> Verdict:
        """``x`` must be feasible. Only its values matter, so it need not line up with ``v``."""
        step, found = self.rule.step(v, self.nonnegative), np.empty((4, len(v)))
        loops.judge_steps(self.limit, self.tol, norm, x, v, step.x, step.gamma, found)
        objective, merit, gain, converged = found
        return Verdict(step, objective, merit, gain, converged > 0, np.vecdot(step.x, step.x) == 0)

    def outranks(self, answer: Answer, best: Answer) -> bool:
        if answer.converged != best.converged and self.rule.finds_gamma:
            return answer.converged  # otherwise x and γ do not belong together
        margin = self.tol * (int(answer.converged) - int(best.converged))
        if abs(answer.merit - best.merit) <= 1e-12 * abs(best.merit) and not margin:
            return answer.x.index[0].tolist() < best.x.index[0].tolist()
        return answer.merit + margin * abs(best.merit) > best.merit


def is_exact(verdict: Verdict, candidates: SparseRows, count: int, n_columns: int) -> Flags:
    """Whether the entries of v that were left out could not have changed the step."""
    if count >= n_columns or candidates.width < count:
        return np.ones(len(candidates), bool)
    return verdict.next.bar >= np.abs(candidates.value).min(axis=1)  # type: ignore[no-any-return]
