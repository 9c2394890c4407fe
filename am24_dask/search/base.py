"""The batch of starts, the four strategies that fill it, and the loop that sweeps it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..matrix.base import Matrix
from .options import Options
from .problem import Problem, Verdict
from .state import Answer, Ledger, Runners, SearchState


class Search(ABC):
    """For one component. Subclasses say what a start is and what follows a sweep."""

    def __init__(
        self, matrix: Matrix, options: Options, component: int, leads: SparseRows | None = None
    ) -> None:
        """``leads`` are the runners-up of the component before."""
        self.matrix, self.options, self.leads = matrix, options, leads
        self.rule = options.rule(component)
        self.problem = Problem(self.rule, options.nonnegative, options.tol, options.max_iter)
        starts, batch = self._default_sizes()
        starts = options.n_starts or (len(options.init) if options.init else starts)
        batch = options.batch_size or min(batch, matrix.largest_batch)
        self.batch_size = {"nai": 1, "sfa": starts}.get(options.strategy, batch)
        self.state = SearchState(Ledger.blank(starts), Runners.none())
        self._front: tuple[float, float] | None = None  # the best merit seen, and its objective

    @property
    def n_starts(self) -> int:
        return len(self.state.ledger.objective)

    @property
    def batch(self) -> Runners:
        return self.state.runners[: self.batch_size]

    @property
    def n_finished(self) -> int:
        return self.state.launched - len(self.state.runners)

    @property
    def leading(self) -> float | None:
        """The best objective so far, among unfinished starts too."""
        best, front = self.state.best, self._front
        if best and (not front or best.merit >= front[0] or self.n_finished == self.n_starts):
            return float(best.objective)
        return float(front[1]) if front else None

    @property
    def has_room(self) -> bool:
        """For more starts, under the strategy."""
        wanted = self.batch_size if self.options.strategy == "otf" else 1
        return len(self.state.runners) < wanted and self.state.launched < self.n_starts

    def refill(self) -> None:
        """Starts are made a batch at a time. Under otf some then wait for the next free slot."""
        state = self.state
        starts = np.arange(state.launched, min(state.launched + self.batch_size, self.n_starts))
        own = starts[starts < len(self.options.init or ())]
        if self.options.init and len(own):
            state.runners += Runners(own, self.options.init[own], np.zeros_like(own))
        if len(own) < len(starts):
            launched = self._launch(starts[len(own) :])
            state.runners += launched
        state.launched += len(starts)

    @property
    @abstractmethod
    def pick(self) -> Pick: ...

    @abstractmethod
    def absorb(self, norm: Floats, candidates: SparseRows) -> Ints | None:
        """Take a sweep of the batch. Return the working set that `advance` will need, if any."""

    def advance(self) -> None:  # noqa: B027
        """Do what can be done without a sweep."""

    @abstractmethod
    def _default_sizes(self) -> tuple[int, int]:
        """The number of starts, and of slots."""

    @abstractmethod
    def _launch(self, starts: Ints) -> Runners: ...

    def _note(self, verdict: Verdict, feasible: Flags) -> None:
        """For those who watch. A start that has not yet stepped need not be feasible."""
        if feasible.any():
            row = np.flatnonzero(feasible)[verdict.merit[feasible].argmax()]
            seen = verdict.merit[row], verdict.objective[row]
            self._front = max(self._front or seen, seen)

    def _is_exact(self, verdict: Verdict, candidates: SparseRows, count: int) -> Flags:
        """Whether the entries of v that were left out could not have changed the step."""
        if count >= self.matrix.n_columns or candidates.width < count:
            return np.ones(len(candidates), bool)
        return verdict.next.bar >= np.abs(candidates.value).min(axis=1)  # type: ignore[no-any-return]

    def _finish(self, runners: Runners, verdict: Verdict, ended: Flags) -> None:
        """Enter the rows that ``ended`` in the ledger, and keep the best answer."""
        if not ended.any():
            return
        ledger, starts = self.state.ledger, runners.start[ended]
        ledger.objective[starts] = np.where(verdict.dead, 0, verdict.objective)[ended]
        ledger.iterations[starts] = runners.iterations[ended]
        ledger.converged[starts] = (verdict.converged | verdict.dead)[ended]
        self._offer_best(runners, verdict, ended)

    def _offer_best(self, runners: Runners, verdict: Verdict, among: Flags) -> None:
        alive = np.flatnonzero(among & ~verdict.dead)
        for settled in (alive[verdict.converged[alive]], alive[~verdict.converged[alive]]):
            if len(settled):
                row = settled[verdict.merit[settled].argmax()]
                numbers = verdict.objective[row], verdict.merit[row], verdict.next.gamma[row]
                x = runners.x[[row]].packed()
                self._offer(Answer(x, *numbers, bool(verdict.converged[row])))

    def _offer(self, answer: Answer) -> None:
        best = self.state.best
        if best is None or self._outranks(answer, best):
            self.state.best = answer

    def _outranks(self, answer: Answer, best: Answer) -> bool:
        if answer.converged != best.converged and self.rule.finds_gamma:
            return answer.converged  # otherwise x and γ do not belong together
        margin = self.problem.tol * (int(answer.converged) - int(best.converged))
        if abs(answer.merit - best.merit) <= 1e-12 * abs(best.merit) and not margin:
            return answer.x.index[0].tolist() < best.x.index[0].tolist()
        return answer.merit + margin * abs(best.merit) > best.merit

    def _continue_with(self, runners: Runners) -> None:
        """Put ``runners`` in the place of the batch."""
        waiting = self.state.runners[self.batch_size :]
        self.state.runners = replace(runners, x=runners.x.packed()) + waiting


def run(matrix: Matrix, searches: Sequence[Search], after_sweep: Callable[[], None]) -> None:
    """Run searches to their ends, all in the same sweeps."""
    while True:
        for search in searches:
            while search.has_room:
                search.refill()
                after_sweep()
        active = [search for search in searches if len(search.state.runners)]
        if not active:
            return
        batches, picks = [search.batch.x for search in active], [search.pick for search in active]
        widest = max(picks, key=lambda pick: pick.count)
        norm, candidates = matrix.sweep(SparseRows.stack(batches), widest)
        edges = np.cumsum([0, *map(len, batches)])
        indexes = []
        for search, pick, top, bottom in zip(active, picks, edges, edges[1:], strict=False):
            own = candidates[top:bottom]
            index = search.absorb(norm[top:bottom], own if pick is widest else pick.among(own))
            indexes += [] if index is None else [index]
        if indexes:
            matrix.prepare(indexes)
        for search in active:
            search.advance()
        after_sweep()
