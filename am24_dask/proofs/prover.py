"""Proving a component optimal, or finding a better one, for as long as the time allows."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..core.sparsity import L0Penalty
from ..matrix.base import Matrix
from ..search.problem import Problem
from ..search.state import Answer
from ..support import config
from ..support.native import loops
from .bounds import LEAST_TOLERANCE, ROUNDING
from .branching import AT_LEAF, EXHAUSTED, Tree, bounds_by_caps
from .covariances import Covariances, OutOfTimeError
from .eliminating import DenseTree

_SLICE, _SLICE_SECONDS = 3_000_000, 0.02  # entries of the lists between looks at the clock
_WHOLE_SLICE = 50_000_000  # multiplications, for the same
_LISTING = 0.6  # of the time; the rest is for branching, once there are lists enough for that
_LEADS = 32  # climbs from the most promising columns
_WHOLE = 512  # columns, up to which the top eigenvalue of all of C is tried as a bound
_ELIMINATED = 128  # columns, up to which three turns in four branch on the whole of C


@dataclass
class _Attempt:
    """To show that no s columns have a variance above the threshold."""

    tree: Any  # a `Tree`, or a `DenseTree`
    threshold: float


class Prover:
    """For one component, on the matrix deflated by those before. A variance is a value of xᵀCx."""

    def __init__(
        self,
        matrix: Matrix,
        problem: Problem,
        answer: Answer,
        seconds: float,
        report: Callable[[float, float], None],
    ) -> None:
        """``report`` is told the objective and its bound."""
        self.answer, self._problem, self._report = answer, problem, report
        matrix.eliminate(problem.rule.floor)
        began, self._size = (
            time.perf_counter(),
            problem.rule.s or max(problem.planned_support, answer.x.width),
        )
        self._c = Covariances(matrix, self._size, problem.nonnegative, began + seconds)
        self._listing_ends, lists = began + _LISTING * seconds, self._c.lists
        # The most variance that 1, 2, 3… columns can have, and what rounding could add to that.
        self._bounds: Floats = np.sort(lists.norms[matrix.live] ** 2)[::-1].cumsum()
        noise = ROUNDING * matrix.columns.squares * matrix.live + matrix.unaccounted()
        self._noise = np.sort(noise)[::-1].cumsum()[: len(self._bounds)]
        self._noise[-1:] = noise.sum() if len(self._bounds) < self._size else self._noise[-1:]
        self._lower(1, lists.diagonal.max())
        self._whole: tuple[Ints, Floats] | None = None  # the columns that may enter, and C on them
        self._rival = -np.inf  # the best f among supports of a size that was not asked for
        self._is_penalized = False  # what is being proved: the penalized f, or the variance at s

    def run(self) -> float:
        """Returns the bound on the objective. ``answer`` is then the best that was seen."""
        rule = self._problem.rule
        with suppress(OutOfTimeError):
            for self._is_penalized in [False] * bool(rule.s) + [True] * isinstance(rule, L0Penalty):
                self._prove()
        return self._bound()

    def _bound(self) -> float:
        bounds, rule = self._bounds + self._noise, self._problem.rule
        if isinstance(rule, L0Penalty):
            return float(max(0, (bounds - self.answer.gamma * np.arange(1, len(bounds) + 1)).max()))
        return float(np.sqrt(bounds[: rule.s].max()))

    def _target(self, s: Any) -> Any:
        """The variance that s columns must not exceed."""
        answer, tol = self.answer, max(self._problem.tol, LEAST_TOLERANCE)
        if not self._is_penalized:
            return answer.merit**2 * (1 + tol)
        margin = max(tol / 2 * abs(answer.objective), self._noise[0])  # f may be 0
        return max(answer.objective, self._rival) + margin + answer.gamma * s

    def _doubtful_size(self) -> int:
        """The size of support that could gain the most; 0 if none can."""
        sizes = np.arange(1, len(self._bounds) + 1)
        sizes = sizes if self._is_penalized else sizes[: self._size][-1:]
        excess = self._bounds[sizes - 1] - self._target(sizes)
        return int(sizes[excess.argmax()]) if excess.max() > 0 else 0

    def _prove(self) -> None:
        attempts: dict[int, list[_Attempt]] = {}
        on_whole: dict[int, _Attempt] = {}
        bisected: set[int] = set()
        for turn in count():
            if not (s := self._doubtful_size()):
                return
            self._report(self.answer.objective, self._bound())
            self._c.check_time()
            if s not in bisected and self._has_useful_lists(s):
                bisected.add(s)
                for bound in bounds_by_caps(self._c.lists, s, self._target(s), self._bounds[s - 1]):
                    self._lower(s, bound)
                    self._c.check_time()
            elif self._list_twice_as_many(s):
                bisected.clear()
            elif self._whole and turn % 8 > 1:
                self._eliminate(s, on_whole)
            else:
                # In case the proof takes too long, every other turn works for a nearer bound.
                self._branch(s, attempts, nearer=turn > 20 and turn % 2 == 0)

    def _has_useful_lists(self, s: int) -> bool:
        return bool(self._c.n_listed and self._c.unlisted_reach(s) < 0.9 * self._bounds[s - 1])

    def _list_twice_as_many(self, s: int) -> bool:
        c, before = self._c, self._c.n_listed
        while not c.is_complete and c.n_listed <= 2 * before:
            if time.perf_counter() > self._listing_ends and self._has_useful_lists(s):
                break
            c.list_more()
            self._report(self.answer.objective, self._bound())
        if c.n_listed == before:
            return False
        if c.is_complete and c.n_listed <= min(_WHOLE, c.lists.neighbours.shape[1], 8 * self._size):
            whole = c.block(columns := np.flatnonzero(c.lists.diagonal))
            self._lower(c.n_listed, np.linalg.eigvalsh(whole)[-1])
            if len(columns) <= _ELIMINATED and not self._problem.nonnegative:
                self._whole = columns, whole
        self._climb(c.promising_groups(_LEADS, self._size))
        return True

    def _branch(self, s: int, attempts: dict[int, list[_Attempt]], nearer: bool) -> None:
        lists, target = self._c.lists, self._target(s)
        room = config.column_bytes() / (64 * len(lists.diagonal))  # for so many levels
        if s > room:
            raise OutOfTimeError
        if sum(attempts.keys() | {s}) > room:
            attempts.clear()
        own = attempts.setdefault(s, [])
        if len(own) <= nearer:
            step = (self._bounds[s - 1] - target) * 7 / 8 * len(own)
            own.append(_Attempt(Tree.root(lists, s), target + step))
        attempt, ends = own[min(nearer, len(own) - 1)], time.perf_counter() + _SLICE_SECONDS
        state, before = AT_LEAF, self.answer
        while state == AT_LEAF and time.perf_counter() < ends:
            # What is ruled out at a lower threshold is ruled out at a higher one.
            attempt.threshold = max(attempt.threshold, self._target(s))
            state, support = loops.search_lists(lists, s, attempt.tree, attempt.threshold, _SLICE)
            if state == AT_LEAF:
                attempt.threshold = max(attempt.threshold, self._try(support))
        if state == EXHAUSTED:
            self._lower(s, attempt.threshold)
            del own[next(k for k, other in enumerate(own) if other is attempt) :]
        if self.answer is not before:
            self._climb(self.answer.x)

    def _eliminate(self, s: int, attempts: dict[int, _Attempt]) -> None:
        assert self._whole
        (columns, whole), before = self._whole, self.answer
        if s not in attempts:
            attempts.clear()  # a tree holds s copies of C
            attempts[s] = _Attempt(DenseTree.root(len(columns), s), 0.0)
        attempt = attempts[s]
        attempt.threshold = max(attempt.threshold, self._target(s))
        state, support = loops.search_whole(whole, s, attempt.tree, attempt.threshold, _WHOLE_SLICE)
        if state == AT_LEAF:  # the threshold must pass it, whatever the rounding
            variance = self._try(np.sort(columns[support]))
            attempt.threshold = max(attempt.threshold, variance) * (1 + LEAST_TOLERANCE / 8)
        elif state == EXHAUSTED:
            self._lower(s, attempts.pop(s).threshold)
        if self.answer is not before:
            self._climb(self.answer.x)

    def _lower(self, s: int, bound: float) -> None:
        """Fewer columns have no more variance. More have at most their share, pair for pair."""
        share = np.maximum(np.arange(len(self._bounds)) / (s - 1), 1) if s > 1 else np.inf
        np.minimum(self._bounds, bound * share, out=self._bounds)
        self._bounds[0] = min(self._bounds[0], bound)

    def _try(self, support: Ints) -> float:
        """The variance of the best x on these columns, which is kept if it is the best so far."""
        block = self._c.block(support)
        x = np.linalg.eigh(block)[1][:, -1]
        # A nonnegative optimum is the top eigenvector of its own support.
        x = np.abs(x) if self._problem.nonnegative else x
        variance, answer, rule = float(x @ block @ x), self.answer, self._problem.rule
        used = x != 0
        penalized, norm = variance - answer.gamma * used.sum(), np.sqrt(max(variance, 0))
        if rule.s and self._is_penalized:
            self._rival = max(self._rival, penalized)
        elif (norm if rule.s else penalized) > answer.merit * (1 + 1e-12):
            objective = penalized if isinstance(rule, L0Penalty) else norm
            found = SparseRows(support[None, used], x[None, used])
            self.answer = Answer(
                found, objective, norm if rule.s else penalized, answer.gamma, False
            )
        return variance

    def _climb(self, x: SparseRows) -> None:
        """The plain iteration from these starts; then the answer's own, until it is a fixed
        point.
        """
        problem = self._problem
        if problem.rule.s and self._is_penalized:
            return
        pick = Pick(
            problem.rule.candidates or self._c.matrix.n_columns,
            problem.rule.floor,
            problem.nonnegative,
        )
        for _ in range(problem.max_iter):
            norm, best = self._c.sweep(x, pick)
            verdict = problem.judge(norm, x.value, best.value)
            if verdict.dead.all():
                break
            following = SparseRows(best.index, verdict.next.x)[~verdict.dead].packed()
            before, merit = self.answer, verdict.merit[~verdict.dead]
            if x is before.x:
                self.answer = replace(
                    before,
                    objective=verdict.objective[0],
                    gamma=verdict.next.gamma[0],
                    converged=bool(verdict.converged[0]),
                )
                if self.answer.converged:
                    break
                before = self.answer
            self._try(np.sort(following.vector(int(merit.argmax()))[0]))
            if self.answer is before and len(merit) == 1 and (before.converged or x is before.x):
                break
            # The better half goes on.
            x = (
                following[np.argsort(-merit, kind="stable")[: len(merit) // 2]]
                if len(merit) > 1
                else self.answer.x
            )
