"""The first stage: many starts on the sketch, for one target after another."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.rows import distinct
from ..matrix.base import Matrix, Restriction
from .carrying import carried, close_rivals
from .converging import Converger
from .effort import ROUNDS, Effort, has_few_optima
from .largest import Largest
from .request import DefaultState, Request, ignore
from .running import Runner
from .seeds.hashing import MOST_COLLIDING
from .seeds.seeding import Seeder
from .seeds.shortlist import promising_columns
from .starts import Start, Tally, loadings, ranked
from .state import Watcher

# What a worker needs for each entry of the sketch, and to rank each column by its signature.
_BYTES_AN_ENTRY, _BYTES_A_COLUMN = 16, 320
_RESERVE = 48  # ends that are kept for later targets
# Times the sketch's size, from which on all starts run. On 50,000 × 40,000 genotypes, sparing some
# lost up to 0.4% of the variance.
_SLIGHT = 32
_REVIVED = 6  # of those, so many run again for a target


def search_sketch(matrix: Matrix, request: Request, state: DefaultState) -> None:
    """Add to the state the ends that could lead on ``matrix``, the copy or A."""
    found, is_large = _Ends([], [], state.tally, {}), False
    if largest := Largest.if_promising(matrix, request):
        stage = _Stage(largest.sketch, Seeder(request), matrix.dense_width, False, largest)
        found = _run_targets(stage, request, found, request.watch)
    if len(found.rankings) < len(request.problems):
        stage = _sketched(matrix, request, [end for ends in found.rankings for end in ends])
        work = partial(_run_targets, stage, request.to_be_sent(), found)
        is_large, nbytes = stage.is_large, _BYTES_AN_ENTRY * stage.sketch.matrix.sweep_cost
        found = matrix.run_errand(work, nbytes, request.watch) if is_large else work(request.watch)
        if len(stage.sketch.columns) == matrix.n_columns:  # no end can gain from further columns
            found.breadth.clear()
    state.tally, state.sizes = found.tally, state.sizes + found.sizes
    state.sweeps = 0 if is_large else len(ROUNDS) - 1
    if is_large and found.rankings:
        state.ends += carried(matrix, request, found.rankings, found.breadth)
    else:
        state.ends += close_rivals(found.rankings)


class _Stage(NamedTuple):
    sketch: Restriction
    seeder: Seeder
    dense_width: float  # of the matrix that it is a sketch of
    is_large: bool  # that matrix has more rows or columns, and the ends are only estimates
    largest: Largest | None = None
    is_slight: bool = False  # beside that matrix, so that sparing starts would gain little


class _Ends(NamedTuple):
    rankings: list[list[Start]]  # for each target, with the columns numbered as in the matrix
    sizes: list[int]
    tally: Tally
    breadth: dict[int, float]


def _sketched(matrix: Matrix, request: Request, known: list[Start]) -> _Stage:
    needed = distinct(np.concatenate([request.done_columns, *(end.working_set for end in known)]))
    seeder, seed = Seeder(request), request.options.random_state
    norms = np.sqrt(matrix.columns.squares)
    colliding: list[Ints] = []

    def rank(signatures: Array) -> Ints:
        work = partial(_ranked_columns, signatures, norms, seeder.s, seed)
        ranking: Ints = matrix.run_errand(work, _BYTES_A_COLUMN * len(norms), ignore)
        colliding.append(ranking[:MOST_COLLIDING])
        return ranking

    columns, held = sketch = matrix.sketch(seed, needed, rank)
    seeder.colliding = np.flatnonzero(np.isin(columns, colliding[0])) if colliding else None
    is_large = len(columns) < matrix.n_columns or held.columns.n_rows < matrix.columns.n_rows
    is_slight = matrix.sweep_cost > _SLIGHT * held.sweep_cost
    return _Stage(sketch, seeder, matrix.dense_width, is_large, None, is_slight)


def _ranked_columns(signatures: Array, norms: Floats, s: int, seed: int, watch: Watcher) -> Ints:
    return promising_columns(signatures, norms, s, seed)


def _run_targets(stage: _Stage, request: Request, known: _Ends, watch: Watcher) -> _Ends:
    """After the targets that are known, and up to one that has no end that will do."""
    options, n_targets, breadth = request.options, len(request.problems), dict[int, float]()
    sketch, seeder, dense_width, is_large, largest, is_slight = stage
    request = replace(request, watch=watch)
    columns, left = sketch.columns, request.left_of(sketch)
    rankings, sizes, tally = list(known.rankings), list(known.sizes), known.tally
    reserve = [end.within(columns) for ends in rankings for end in ends]
    for target, problem in enumerate(request.problems):
        if request.chained and target:
            left = left.deflated(rankings[target - 1][0].within(columns).x, options.deflation)
        if target < len(rankings):
            continue
        effort = Effort.plan(left, problem.rule, n_targets, is_large)
        size = options.n_starts or effort.starts
        # A copy, since columns are dropped from it for this target alone.
        converge = Converger(copy(left), problem, effort, options.random_state)
        runner = Runner(dense_width, request, converge, target, tally, size, is_large, breadth)
        revived, reserve, intact = _revive(reserve, converge, request, target)
        few_may_do = 2 * len(intact) > max(len(reserve), _RESERVE) and not is_slight
        explored = loadings(intact).support()
        ends = _run_starts(left, runner, seeder, revived, explored, few_may_do)
        ranking = ranked(ends, problem, _RESERVE)
        if not ranking or (largest and not largest.suffice(left, ranking, problem.rule.s or 0)):
            break
        tally.record(ends, ranking[0])
        sizes.append(size)
        rankings.append([end.outside(columns) for end in ranking])
        reserve += ranking
    return _Ends(rankings, sizes, tally, breadth)


def _run_starts(
    left: Matrix,
    runner: Runner,
    seeder: Seeder,
    revived: list[Start],
    explored: Ints,
    few_may_do: bool,
) -> list[Start]:
    """All starts of one target. Unless the user gave their number, they may stop early."""
    options, problem = runner.request.options, runner.converge.problem
    count, is_large = runner.size - len(options.init or ()), runner.is_estimate
    seeds = seeder.draw(left, problem, count, explored, is_large)
    may_stop = not (is_large or options.n_starts or seeds.is_order_rough)
    run = runner.run_in_waves if may_stop and has_few_optima(left, problem.rule) else runner.run
    if is_large and few_may_do and not options.n_starts:
        ends = runner.run_unless_known(revived, seeds.vectors)
    else:
        ends = run(revived, seeds.vectors)

    # The leader shows whether columns that have not been compared could make a better group.
    best = ranked(ends, problem, 1)
    if best and not seeds.are_tight and seeder.looks_further(left, problem, best[0]):
        count = max(count // 2, 1 if options.n_starts else 16)
        ends = run([], seeder.draw(left, problem, count, explored, True, count).vectors, ends)

    # After tight groups, further starts gained a first component under 0.1% in 450 solves.
    if left.deflation or not seeds.are_tight:
        ends = runner.run_further(ends, seeder)
    return runner.shake_leader(ends)


def _revive(
    reserve: list[Start], converge: Converger, request: Request, target: int
) -> tuple[list[Start], list[Start], list[Start]]:
    """Of the earlier targets' ends: those to run again, those to keep, and those that deflation
    has hardly changed, whose columns need no new start.
    """
    if not reserve:
        return [], [], []
    norms, rule = converge.matrix.norms_of(loadings(reserve)), converge.problem.rule
    order = np.argsort(-norms, kind="stable")[: 8 * _RESERVE].tolist()
    comparable = [k for k in order if request.problems[reserve[k].target].rule == rule]
    others = [k for k in order if k not in comparable and reserve[k].target == target - 1]
    chosen = comparable[:_REVIVED] + others[: _REVIVED // 2]
    revived = [request.retargeted(reserve[k], target) for k in chosen]
    revived = [start._replace(merit=-np.inf, iterations=0) for start in revived]
    intact = [reserve[k] for k in comparable[2:] if norms[k] > 0.97 * reserve[k].norm]
    return revived, [reserve[k] for k in order if k not in chosen], intact
