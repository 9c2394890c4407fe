"""One component's problem, and the test of a step that every part of the search shares."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.sparsity import Rule, XStep


class Verdict(NamedTuple):
    """On some iterates x, from v = Aᵀy at each."""

    next: XStep
    objective: Floats
    merit: Floats  # what starts are ranked by
    gain: Floats  # the least that the next step adds to the objective
    converged: Flags
    dead: Flags  # the next x is zero

    def of(self, rows: Any) -> "Verdict":
        step = XStep(*(part[rows] for part in self.next))
        return Verdict(step, *(part[rows] for part in self[1:]))


@dataclass(frozen=True)
class Problem:
    rule: Rule
    nonnegative: bool
    tol: float
    max_iter: int

    def step(self, v: Floats) -> XStep:
        return self.rule.step(np.maximum(v, 0) if self.nonnegative else v)

    def judge(self, norm: Floats, x: Floats, v: Floats) -> Verdict:
        """``x`` must be feasible. Only its values matter, so it need not line up with ``v``."""
        step = self.step(v)
        objective = self.rule.objective(norm, x, step.gamma)
        promised = np.vecdot(step.x, v)  # yᵀA times the next x, which its ‖Ax‖ will at least be
        gain = self.rule.objective(promised, step.x, step.gamma) - objective
        converged = gain <= self.tol * np.abs(objective)
        if self.rule.finds_gamma:
            # Such starts are ranked by ‖Ax‖, which must settle too: f is flat where it is not.
            converged &= np.abs(promised - norm) <= max(self.tol, 1e-13) * norm
        merit = np.array(norm if self.rule.finds_gamma else objective)
        return Verdict(step, objective, merit, gain, converged, np.vecdot(step.x, step.x) == 0)
