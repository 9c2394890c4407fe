"""The default method. A sweep gives each start a working set, the start converges there, and the
next sweep confirms the fixed point or brings better columns.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..core.variances import Variance
from .base import Search
from .climbing import Climber, Peaks
from .effort import Effort
from .polish import polish
from .problem import Verdict
from .starts import LARGEST, Starts
from .state import Runners

_LEADS = 8


class AutoSearch(Search):
    _swept: tuple[Runners, Verdict, Ints] | None = None

    @cached_property
    def effort(self) -> Effort:
        return Effort.for_problem(self.matrix, self.rule)

    @property
    def pick(self) -> Pick:
        return Pick(self._list_length(self.batch), 0.0, self.problem.nonnegative)

    def absorb(self, norm: Floats, candidates: SparseRows) -> Ints | None:
        batch = self.batch
        verdict = self.problem.judge(norm, batch.x.value, candidates.value)
        stepped = batch.iterations > 0
        exact = self._is_exact(verdict, candidates, self.pick.count)
        verdict = verdict._replace(converged=verdict.converged & stepped & exact)
        ended = verdict.dead | (batch.iterations >= self.problem.max_iter)
        ended |= verdict.converged & (batch.iterations >= self.effort.restless_rounds)
        self._finish(batch, verdict, ended)
        going = ~ended & ~self._give_up(batch, verdict, ~ended & stepped)
        index = np.where(candidates.value != 0, candidates.index, -1)[going]
        self._swept = batch[going], Peaks(verdict.next.x, verdict)[going].verdict, index
        return index if going.any() else None

    def advance(self) -> None:
        assert self._swept
        batch, verdict, index = self._swept
        self._swept = None
        climber = self._climber(index) if len(batch) else None
        if climber is None:  # the plain iteration, then
            self._finish(batch, verdict, verdict.converged)
            moved = Runners(batch.start, SparseRows(index, verdict.next.x), batch.iterations + 1)
            self._continue_with(self._merged(moved, verdict.merit, ~verdict.converged))
            return
        restless = batch.iterations < self.effort.restless_rounds
        peaks = self._explore(climber, np.arange(len(batch)), verdict.next.x, restless)
        self._refine_leader(index, peaks, restless)
        gained = peaks.merit > verdict.merit + self.problem.tol * np.abs(verdict.merit)
        ended = verdict.converged & ~gained
        self._finish(batch, verdict, ended)
        moved = Runners(batch.start, SparseRows(index, peaks.x), batch.iterations + 1)
        self._continue_with(self._survivors(moved, peaks, ~ended))

    def _default_sizes(self) -> tuple[int, int]:
        return self.effort.starts, self.effort.starts

    def _launch(self, starts: Ints) -> Runners:
        x, giants = self._starts[starts], self._giants
        climber = None if giants is None else self._climber(giants[None, :])
        if giants is None or climber is None:
            return Runners(starts, x, np.zeros_like(starts))
        columns, dense = x.compact()
        spread = np.zeros((len(starts), len(giants)))
        spread[:, np.searchsorted(giants, columns)] = dense
        lists, index = np.zeros_like(starts), np.tile(giants, (len(starts), 1))
        everyone = np.ones(len(starts), bool)
        peaks = self._explore(climber, lists, climber.step(lists, spread), everyone)
        self._refine_leader(index, peaks, everyone)
        runners = Runners(starts, SparseRows(index, peaks.x), np.ones_like(starts))
        # No sweep is needed to confirm a start whose threshold no other column can reach.
        outside = np.delete(self.matrix.norms * self.matrix.live, giants).max(initial=0)
        verdict = peaks.verdict
        ended = verdict.dead | (verdict.converged & (verdict.next.bar >= outside))
        self._finish(runners, verdict, ended)
        going = ~ended & ~self._give_up(runners, verdict, ~ended & ended[peaks.merit.argmax()], True)
        survivors = self._survivors(runners, peaks, going)
        return replace(survivors, x=survivors.x.packed())

    @cached_property
    def _starts(self) -> Starts:
        starts = Starts(self.matrix, self.options, self.n_starts, self.leads)
        if self._giants is not None:
            starts.confine(self._giants)
        return starts

    @cached_property
    def _giants(self) -> Ints | None:
        """The largest columns, if even s of the rest cannot match the very largest, as in text.

        The starts then settle among these before the first sweep.
        """
        s, norms = self.rule.s, self.matrix.norms * self.matrix.live
        largest = Pick(LARGEST + 1)(norms[None, :]).packed()
        sizes = largest.value[0]
        if len(sizes) <= LARGEST:
            return largest.index[0] if s is None or self.matrix.n_columns > LARGEST else None
        if s is None or 4 * s > LARGEST or sizes.min() * np.sqrt(s) > sizes.max():
            return None
        return np.delete(largest.index[0], len(sizes) - 1 - sizes[::-1].argmin())

    def _list_length(self, batch: Runners) -> int:
        stepped = batch.x.counts()[batch.iterations > 0]
        s = max(self.rule.s or 16, stepped.max(initial=0))
        length = min(4 * s + 32, 2 * s + 128)
        return int(length if self.rule.s else max(length, 2 * s + 128))

    def _climber(self, index: Ints) -> Climber | None:
        columns = self.matrix.working_set(index)
        return columns and Climber(columns, self.problem, self.matrix.norms)

    def _explore(self, climber: Climber, lists: Ints, x: Floats, restless: Flags) -> Peaks:
        peaks = climber.climb(lists, x, self.effort.climb)
        rows = np.flatnonzero(restless & self.effort.loosen)
        if len(rows):
            loosened = climber.loosen(lists[rows], peaks.x[rows])
            other = climber.climb(lists[rows], loosened, self.effort.climb)
            better = other.merit > peaks.merit[rows]
            peaks[rows[better]] = other[better]
        return peaks

    def _refine_leader(self, index: Ints, peaks: Peaks, restless: Flags) -> None:
        """Polish and sharpen the start that stands to win."""
        row, best = int(peaks.merit.argmax()), self.state.best
        if peaks.verdict.dead[row] or (best and best.converged and peaks.merit[row] < best.merit):
            return
        climber = self._climber(index[[row]])
        if climber is None:
            return
        peak = peaks[[row]]
        if restless[row]:
            generator = np.random.default_rng([self.options.random_state, 2, self.state.launched])
            peak = polish(climber, peak, self.effort, generator)
        eigenvector = self.matrix.variance is Variance.L2 and not self.rule.shrinks
        peaks[[row]] = climber.sharpen(peak, eigenvector)

    def _survivors(self, runners: Runners, peaks: Peaks, going: Flags) -> Runners:
        """Merge the starts that met; of each age group, only the better part runs on."""
        runners = self._merged(runners, peaks.merit, going)
        return runners

    def _merged(self, runners: Runners, merit: Floats, going: Flags) -> Runners:
        """The rows that are ``going``, but of those with one support only the best."""
        rows = np.flatnonzero(going)
        rows = rows[np.argsort(-merit[rows], kind="stable")]
        supports = runners.x[rows].packed()
        signature = ((supports.index + 1) * (supports.value != 0)).tolist()
        first: dict[tuple[int, ...], int] = {}
        leaders = np.array([first.setdefault(tuple(s), r) for s, r in zip(signature, rows)], np.intp)
        ledger = self.state.ledger
        ledger.ends_like[runners.start[rows]] = runners.start[leaders]
        ledger.iterations[runners.start[rows]] = runners.iterations[rows]
        distinct = rows[leaders == rows]
        if self.state.leads is None and len(distinct):
            self.state.leads = runners.x[distinct[:_LEADS]].packed()
        return runners[np.sort(distinct)]

    def _give_up(self, batch: Runners, verdict: Verdict, among: Flags, now: bool = False) -> Flags:
        """End the starts that lag too far behind to be worth more sweeps."""
        best, effort = self.state.best, self.effort
        lagging = np.zeros(len(batch), bool)
        for age in np.unique(batch.iterations[among]):
            rows = np.flatnonzero(among & (batch.iterations == age))
            order = rows[np.argsort(-verdict.merit[rows], kind="stable")]
            lagging[order[effort.field(age) :]] = True
        if best is not None and best.converged:
            behind = verdict.merit <= best.merit + self.problem.tol * abs(best.merit)
            lagging |= among & behind & (now | (batch.iterations >= effort.restless_rounds))
        self._finish(batch, verdict, lagging)
        return lagging
