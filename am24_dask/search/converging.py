"""Taking starts to fixed points of the iteration on their own working sets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from math import sqrt
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Flags, Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..core.sparsity import L0_CONSTRAINT, L0_PENALTY
from ..core.variances import Variance
from ..matrix.base import GRAM, L1_COLUMNS, Jobs, Matrix, WorkingSets
from ..support.native import loops
from ..support.threads import in_threads
from .known_grams import KnownGrams
from .problem import Problem
from .starts import Start, loadings

_DENSE_EIGENPROBLEM = 64  # columns; beyond, Lanczos is quicker
_SUPPORT_CHANGES = 8
_ROUGH, _PRECISE = 1e-6, 1e-12  # the tolerances that float32 and float64 can meet
_SHAKES, _SHAKING = 128, 2e6  # for a batch: at most, and the multiplications for one step of all
_CIRCLING = 60  # steps; without ascent, a climb that needs more may circle for ever
_PLATEAU = 100  # a shaken climb ends if so many more steps like its last would leave it behind
# A column in the support is part of y, and so looks better than an equal one outside. In the steps
# of a loosening it loses these shares of its vote for itself.
_LOOSENING = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.3])
_WITHIN_REACH = 0.5  # of the bar, beside a strong group
_WEAK = 3  # times its columns' variance; a group with less needs all columns for its escapes
_COUNTS: tuple[int, ...] = L0_CONSTRAINT, L0_PENALTY

# The tolerance, the most steps of a climb, and how many more steps like its last a climb is
# credited with before it is given up as beaten.
Control: TypeAlias = tuple[float, int, int]


def working_set_size(s: int, dense_width: float) -> int:
    """Its AᵀA costs about what a sweep costs one start: more would spare few sweeps."""
    balanced = 1.3 * sqrt(dense_width)
    return int(min(max(balanced, _narrowest(s)), 4 * s + 32, 2 * s + 128))


def least_to_enter(bars: Floats, own_shares: Floats) -> Floats:
    """A column whose product is smaller hardly ever enters. ``own_shares`` are what the columns'
    own norms give of ‖Ax‖². The larger they are, the more of the bar is a column's vote for itself,
    which the escapes take away. So the floor falls with them, to 0 for a weak group.
    """
    return _WITHIN_REACH * bars * (1 - _WEAK * own_shares).clip(0)  # type: ignore[no-any-return]


def within_reach(best: SparseRows, floors: Floats, supports: Ints, widths: Ints) -> SparseRows:
    """Of a sweep's best products, those for working sets of at most these widths. Where a group
    stands out, the columns below the floor would cost most of the AᵀA.
    """
    sizes = np.abs(best.value)
    near = np.count_nonzero(sizes > floors[:, None], axis=1)
    counts = np.maximum(near, _narrowest(supports)).clip(max=widths)
    if counts.min() >= best.width:
        return best
    ranks = np.argsort(-sizes, axis=1, kind="stable").argsort(axis=1)
    return SparseRows(best.index, best.value * (ranks < counts[:, None]))


def _narrowest(s: Any) -> Any:
    return s + np.maximum(24, s // 2)


@dataclass(frozen=True)
class Converger:
    matrix: Matrix  # deflated by the components before the target
    problem: Problem
    seed: int
    grams: KnownGrams | None = None

    @property
    def cost_of_a_step(self) -> int:
        """The multiplications for one start, on a working set."""
        s, matrix = self.problem.planned_support, self.matrix
        width = min(working_set_size(s, matrix.dense_width), matrix.n_columns)
        return s * width if matrix.variance is Variance.L2 else (s + width) * matrix.columns.n_rows

    def shakes_for(self, n_starts: int) -> int:
        """How often each of so many starts can afford to be shaken."""
        return int(min(_SHAKES, _SHAKING / self.cost_of_a_step)) // n_starts

    def __call__(
        self, starts: Sequence[Start], shakes: int | None = None, sharpens: bool = False
    ) -> list[Start]:
        """With ``shakes``, even 0, they also try to get off their local optima.

        ``sharpens`` goes on to the arithmetic's precision.
        """
        # Working sets are padded to the largest, so those of very different sizes go apart.
        sizes = [max(len(start.working_set), 32).bit_length() for start in starts]
        are_known = [bool(self.grams and self.grams.has(start, self.matrix)) for start in starts]
        kinds = list(zip(sizes, are_known, strict=True))
        moved = dict[int, Start]()
        for size, is_known in sorted(set(kinds)):
            places = [k for k, kind in enumerate(kinds) if kind == (size, is_known)]
            some = self._together([starts[k] for k in places], is_known, shakes, sharpens)
            moved.update(zip(places, some, strict=True))
        return [moved[k] for k in range(len(starts))]

    def _together(
        self, starts: list[Start], are_known: bool, shakes: int | None, sharpens: bool
    ) -> list[Start]:
        index = np.zeros((len(starts), max(len(start.working_set) for start in starts)), np.intp)
        x, allowed = np.zeros(index.shape), np.zeros(index.shape, bool)
        for k, start in enumerate(starts):
            size = len(start.working_set)
            index[k, :size], allowed[k, :size] = start.working_set, True
            x[k, start.working_set.searchsorted(start.columns)] = start.values
        allowed &= self.matrix.live[index]
        if self.grams and are_known:
            jobs: Jobs | None = self.grams.working_sets(starts, self.matrix)
        else:
            jobs = self.matrix.working_sets(index)
        if jobs is None:
            return self._by_sweeps(starts)
        tries = np.full(len(x), -1 if shakes is None else shakes)
        seeds, facts = index.sum(axis=1) + self.seed % 2**31, np.empty((len(x), 6))

        def run(job: Callable[[], WorkingSets]) -> None:
            own = (sets := job()).starts
            if self.grams and not are_known:
                self.grams.keep(starts, sets, self.matrix)
            facts[own] = self._improved(sets, allowed[own], x[own], tries[own], seeds[own])
            if sharpens:
                facts[own] = self._sharpened(sets, allowed[own], x[own], facts[own])

        first = list(islice(jobs, 2))
        list((in_threads if len(first) > 1 else map)(run, chain(first, jobs)))  # type: ignore[operator]
        return [
            _moved(start, own[row != 0], row[row != 0], numbers)
            for start, own, row, numbers in zip(starts, index, x, facts.tolist(), strict=True)
        ]

    def _improved(
        self,
        sets: WorkingSets,
        allowed: Flags,
        x: Floats,
        tries: Array,
        seeds: Array,
        control: Control | None = None,
    ) -> Floats:
        problem, is_rough = self.problem, sets.matrices.dtype == np.float32
        tol = max(problem.tol, _ROUGH) if is_rough else problem.tol
        longest = problem.max_iter if problem.rule.ascends else min(problem.max_iter, _CIRCLING)
        control = control or (tol, longest, _PLATEAU)
        # Only under a count is x as feasible after a swap as before.
        escapes = _LOOSENING, problem.rule.kind in _COUNTS
        working, facts = (sets.matrices, sets.form, sets.unit), np.empty((len(x), 6))
        loops.improve_each(
            working, allowed, problem.limit, (*control, *escapes), tries, seeds, x, facts
        )
        return facts

    def _sharpened(self, sets: WorkingSets, allowed: Flags, x: Floats, facts: Floats) -> Floats:
        """Under L2 variance with a count, the best x on a support is its top eigenvector."""
        problem, before = self.problem, x.copy()
        sets = sets._replace(matrices=sets.matrices.astype(np.float64, copy=False))
        still, tol = (np.full(len(x), -1), np.zeros(len(x), np.intp)), min(problem.tol, _PRECISE)
        has_eigenvector = sets.form != L1_COLUMNS and not problem.rule.shrinks
        moving = (facts[:, 2] > -np.inf) & has_eigenvector
        for _ in range(_SUPPORT_CHANGES):
            if not moving.any():
                break
            for k in np.flatnonzero(moving):
                best = _leading_direction(sets.matrices[k], sets.form, x[k])
                x[k] = x[k] if problem.nonnegative and best.min() < 0 else best
            support = x != 0
            self._improved(sets, allowed, x, *still, (tol, 0, 0))
            moving &= (support != (x != 0)).any(axis=1)
        self._improved(sets, allowed, x, *still, (tol, problem.max_iter, 0))
        found = self._improved(sets, allowed, x, *still, (problem.tol, 0, 0))
        if not problem.rule.ascends:  # it may have left a fixed point for a circle
            left = found[:, 5] < facts[:, 5]
            x[left], found[left] = before[left], facts[left]
        return found

    def _by_sweeps(self, starts: Sequence[Start]) -> list[Start]:
        """Where a working set is too large for memory, each step is a sweep of all of them."""
        problem, starts, moving = self.problem, list(starts), list(range(len(starts)))
        pick = Pick(self.matrix.n_columns, problem.rule.floor, problem.nonnegative)
        for step in range(problem.max_iter + 1):
            x = loadings([starts[k] for k in moving])
            norm, best = self.matrix.sweep(x, pick)
            verdict = problem.judge(norm, x.value, best.value)
            ended = verdict.dead | (verdict.converged & (step > 0)) | (step == problem.max_iter)
            merit = np.where(verdict.dead, -np.inf, verdict.merit)
            step_facts = verdict.next.gamma, verdict.next.bar, verdict.converged
            facts = np.column_stack([norm, verdict.objective, merit, *step_facts]).tolist()
            for row, k in enumerate(moving):
                used, start = verdict.next.x[row] != 0, starts[k]
                if ended[row]:
                    start = _moved(start, start.columns, start.values, facts[row])
                    starts[k] = start._replace(
                        working_set=np.union1d(start.working_set, start.columns)
                    )
                else:
                    following = best.index[row, used], verdict.next.x[row, used]
                    starts[k] = start._replace(columns=following[0], values=following[1])
            if not (moving := [k for k, done in zip(moving, ended, strict=True) if not done]):
                break
        return starts


def _moved(start: Start, columns: Array, values: Floats, facts: list[float]) -> Start:
    norm, objective, merit, gamma, bar, converged = facts
    return start._replace(
        columns=columns,
        values=values,
        norm=norm,
        objective=objective,
        merit=merit,
        gamma=gamma,
        bar=bar,
        converged=bool(converged),
    )


def _leading_direction(matrix: Floats, form: int, x: Floats) -> Floats:
    """The top eigenvector of AᵀA on the support of x."""
    support = np.flatnonzero(x)
    block = matrix[np.ix_(support, support)] if form == GRAM else matrix[support]
    if len(support) <= _DENSE_EIGENPROBLEM:
        top = np.linalg.eigh(block if form == GRAM else block @ block.T)[1][:, -1]
    else:
        product = block.dot if form == GRAM else lambda z: block @ (z @ block)
        gram = sparse.linalg.LinearOperator((len(support),) * 2, product, dtype=float)
        try:
            top = sparse.linalg.eigsh(
                gram, 1, which="LA", v0=x[support], ncv=8, tol=1e-11, maxiter=200
            )[1][:, 0]
        except sparse.linalg.ArpackError:
            return x.copy()
    direction = x.copy()
    if np.abs(top).min() > 0:  # else they are uncorrelated: keep all that were asked for
        direction[support] = top if top @ x[support] >= 0 else -top
    return direction
