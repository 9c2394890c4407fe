"""The paper's method: random starts, and one sweep for each iteration."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import RandomRows, SparseRows
from ..core.selection import Pick
from .base import Search
from .state import Runners

_STARTS = 64


class PlainSearch(Search):
    @property
    def pick(self) -> Pick:
        count = (self.rule.candidates or self.matrix.n_columns) * self.state.widening
        return Pick(count, self.rule.floor, self.problem.nonnegative)

    def absorb(self, norm: Floats, candidates: SparseRows) -> None:
        batch = self.batch
        verdict = self.problem.judge(norm, batch.x.value, candidates.value)
        exact = self._is_exact(verdict, candidates, self.pick.count)
        if not exact.all():
            self.state.widening *= 4  # those starts stay where they are, and take this step again
        stepped = batch.iterations > 0  # a start itself need not be feasible
        self._note(verdict, stepped)
        spent = batch.iterations >= self.problem.max_iter
        ended = exact & (verdict.dead | (stepped & verdict.converged) | spent)
        self._finish(batch, verdict, ended)
        moved = SparseRows(candidates.index, verdict.next.x)
        x = SparseRows.stack([moved, batch.x])[np.arange(len(batch)) + len(batch) * ~exact]
        self._continue_with(replace(batch, x=x, iterations=batch.iterations + exact)[~ended])

    def _default_sizes(self) -> tuple[int, int]:
        return _STARTS, _STARTS

    def _launch(self, starts: Ints) -> Runners:
        """The first step, from dense starts that exist only as seeds."""
        x = RandomRows(self.options.random_state, starts, slice(0, self.matrix.n_columns))
        while True:
            norm, candidates = self.matrix.sweep(x, self.pick)
            verdict = self.problem.judge(norm, candidates.value, candidates.value)
            if self._is_exact(verdict, candidates, self.pick.count).all():
                break
            self.state.widening *= 4
        moved = SparseRows(candidates.index, verdict.next.x).packed()
        runners = Runners(starts, moved, np.ones_like(starts))
        self._finish(runners, verdict, verdict.dead)
        return runners[~verdict.dead]
