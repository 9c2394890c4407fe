"""The first stage: a race on the sketch for one target after another, with the rounds that their
leaders call for in between.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..core.arrays import Ints
from ..core.rows import SparseRows
from ..core.variances import Variance
from ..matrix.base import Matrix, Restriction
from ..neighbours.index import FIRST_ROUNDS, Index
from ..neighbours.keeping import LIKE_ENOUGH, Kept, borrowed, independent_rows, keep
from ..neighbours.rounds import ALL_PAIRS, BUCKET
from ..tiles.allocator import return_free_memory
from .carrying import carried, close_rivals
from .converging import Converger
from .detection import Need, needs_on
from .first_steps import FirstSteps
from .proposals import WAVE, Proposals, in_turns, ranked_pivots
from .race import GOING_ON, IMPROVEMENT, Race
from .refining import LAST_ROUND
from .request import DefaultState, Request
from .reserve import RESERVE, from_reserve
from .shortlist import sample_of, shortlist
from .starts import Start, Tally, loadings, ranked
from .state import Detection, Watcher

_BYTES_AN_ENTRY = 16  # of the sketch, for the worker that searches it
# A widened race costs ten others, and one more deflation changes little. So if under one in four
# has found more, only the first components and then one in so many are widened.
_SELDOM, _BETWEEN_WIDENINGS = 4, 16
_WAVES_OF_PIVOTS = 24  # that are ranked at the least; few races go further down


@dataclass
class _Search:
    """How far the stage has come. Its ends have their columns numbered as in the source."""

    n_rows: float  # of A, as independent ones
    dense_width: float  # of A
    is_estimate: bool  # the sketch lacks rows or columns of A
    tally: Tally
    index: Index | None
    likeness: float  # of the rows that the index saw, to those of this question
    since: int = 0  # the components that had been taken out when it was made
    n_rounds: int = FIRST_ROUNDS  # that it is to have
    crowd: Ints | None = None  # pivots whose lists it is to have complete
    n_completed: int = 0  # the most pivots that a crowd has asked to have complete
    first_index: Index | None = None  # of the matrix without deflation, which is worth keeping
    rankings: list[list[Start]] = field(default_factory=list)  # for each target that is done
    sizes: list[int] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    reserve: list[Start] = field(default_factory=list)
    steps: FirstSteps | None = None  # numbered as in the sketch
    centres: Ints = field(default_factory=lambda: np.zeros(0, np.intp))  # of its blocks, likewise
    n_started: int = 0  # for the present target, before its latest rounds
    n_returns: int = 0  # to a target that had been done
    widenings: tuple[bool, ...] = ()  # for each race that was widened, whether that paid
    is_over: bool = False

    def record(self, ranking: list[Start], size: int, detection: Detection) -> None:
        """The present target is done."""
        self.rankings, self.sizes = [*self.rankings, ranking], [*self.sizes, size]
        self.detections, self.n_started = [*self.detections, detection], 0

    def reopen(self) -> list[Start]:
        """Return to the target before. Gives the ends that it had."""
        *self.rankings, ranking = self.rankings
        self.sizes, self.detections, self.n_started = self.sizes[:-1], self.detections[:-1], 0
        self.n_returns += 1
        self.tally.forget(len(self.rankings))
        return ranking


def search_sketch(matrix: Matrix, request: Request, state: DefaultState, kept: Kept | None) -> None:
    """Add to the state the ends that could lead on ``matrix``, the copy or A.

    ``kept`` has the indexes of earlier questions, if the matrix is persisted.
    """
    kept, n_rows = {} if kept is None else kept, independent_rows(matrix.columns)
    with borrowed(kept, matrix.columns) as (key, index, likeness):
        search = _Search(n_rows, matrix.dense_width, True, state.tally, index, likeness)
        if matrix.sketch_room:
            search = _search(matrix, request, search, request.watch)
        else:
            search = _search_one_sketch(matrix, request, search)
        if search.first_index:
            keep(kept, key, search.first_index)
    state.tally, state.sizes, state.detections = search.tally, search.sizes, search.detections
    if search.is_estimate and search.rankings:
        state.ends += carried(matrix, request, search.rankings)
    else:
        state.ends, state.sweeps = state.ends + close_rivals(search.rankings), LAST_ROUND


def _search_one_sketch(matrix: Matrix, request: Request, search: _Search) -> _Search:
    """All of the stage runs where that sketch is."""
    columns, sketch = matrix.sketch(request.done_columns, request.options.random_state)
    lacks_columns = len(columns) < matrix.n_columns
    search.is_estimate = lacks_columns or sketch.columns.n_rows < matrix.columns.n_rows
    done = [SparseRows(columns.searchsorted(x.index), x.value) for x in request.done]
    work = partial(_search, sketch, replace(request.to_be_sent(), done=done), search)
    place = matrix if search.is_estimate else sketch
    search = place.run_errand(work, _BYTES_AN_ENTRY * sketch.sweep_cost, request.watch)
    search.rankings = [[end.outside(columns) for end in ends] for ends in search.rankings]
    if lacks_columns:  # no limit holds for columns that the index never saw
        search.detections = [Detection(more_starts=d.more_starts) for d in search.detections]
    return search


def _search(source: Matrix, request: Request, search: _Search, watch: Watcher) -> _Search:
    """``source`` is the sketch; or the matrix, if a sketch has no room for all of its columns."""
    request = replace(request, watch=watch)
    while not search.is_over:
        target, removed = len(search.rankings), _removed(request, search)
        if (index := search.index) is None:
            request.report(target, "making signatures", (0, 1), None, [], False)
            index, search.since = _new_index(source, request, removed, search.n_rows), len(removed)
        tell = partial(_report_rounds, request, target, search.n_rounds)
        tell(min(index.n_rounds, search.n_rounds))
        index = index.with_rounds(search.n_rounds, source, tell)
        if search.crowd is not None:
            index = index.with_complete_lists(search.crowd, source)
        if source.sketch_room:  # among so many columns, the rounds have freed much
            return_free_memory()
        request.report(target, "making the sketch", (0, 1), None, [], False)
        first_index = search.first_index if search.since else index
        if room := source.sketch_room:
            needed = SparseRows.stack([*removed, loadings(search.reserve[:GOING_ON])]).support()
            columns, search.centres = shortlist(source, index, request, needed, room)
            sketch, search.steps = source.sketch(columns, request.options.random_state), None
        else:
            sketch = Restriction(np.arange(source.n_columns), source)
        search = replace(search, index=index.among(sketch.columns), first_index=None, crowd=None)
        work = partial(_race_in_turn, sketch, request.to_be_sent(), search)
        search = source.run_errand(work, _BYTES_AN_ENTRY * sketch.matrix.sweep_cost, watch)
        search.index, search.first_index = search.index and index, first_index
        del sketch, work  # before the next one is made
    return replace(search, index=None, reserve=[], steps=None)


def _report_rounds(request: Request, target: int, n_rounds: int, done: int) -> None:
    counts = (0, 1) if n_rounds == ALL_PAIRS else (done, n_rounds)
    request.report(target, "comparing columns", counts, None, [], False)


def _removed(request: Request, search: _Search) -> list[SparseRows]:
    """The components before the present target."""
    return [*request.done, *(ends[0].x for ends in search.rankings if request.chained)]


def _new_index(source: Matrix, request: Request, removed: list[SparseRows], n_rows: float) -> Index:
    if source.has_rows and (source.n_columns > BUCKET or source.sketch_room):
        return Index.of_signatures(
            source, SparseRows.stack([SparseRows.zeros(0), *removed]), n_rows
        )
    whole = Restriction(np.arange(source.n_columns), source)
    return Index.of_gram(replace(request, done=removed).left_of(whole), n_rows)


def _race_in_turn(
    sketch: Restriction, request: Request, search: _Search, watch: Watcher
) -> _Search:
    """From the present target on, until one needs more rounds or a new index."""
    index = search.index
    assert index is not None
    search, columns, options = copy(search), sketch.columns, request.options
    depths = [replace(request, done=_removed(request, search)).left_of(sketch)]
    request = replace(request, watch=watch)
    reserve, before = _within(search.reserve, columns), None
    while depths and not search.is_over:
        target, left = len(search.rankings), depths[-1]
        if not left.live.any():
            search.is_over = True
            break
        likeness = search.likeness * _share_left(left, columns, index, search.since)
        if likeness < LIKE_ENOUGH and options.deflation != "projection":
            search.index, search.likeness, search.n_completed = None, 1.0, 0
            break
        problem = request.problems[target]
        need_of = needs_on(left, problem, index, likeness, options.n_starts, search.n_completed)
        if not (search.steps and search.steps.problem == problem):
            search.steps = FirstSteps.none(problem, len(columns))
        follows = request.chained and problem == before
        race, reserve = _race(left, request, search, search.steps, reserve, need_of, follows)
        before = None
        ranking = ranked(race.ends, problem, RESERVE)
        reserve = ranking + reserve
        if not ranking:
            search.is_over = True
            break
        if _beats_earlier_leader(ranking[0], left.variance, request, search):
            reserve += _within(search.reopen()[:GOING_ON], columns)
            depths.pop()
            continue
        search.tally.record(race.ends, ranking[0])
        need = need_of(ranking[0])
        search.n_rounds = need.next_rounds
        search.n_started += race.n_started
        if count := need.n_pivots_to_complete:
            pivots = ranked_pivots(index, left, search.since, problem, count)
            search.crowd, search.n_completed = columns[pivots], count
        if not need.is_met:
            break
        ends, size = [end.outside(columns) for end in ranking], options.n_starts or search.n_started
        search.record(ends, size, need.detection)
        search.is_over, before = target + 1 == len(request.problems), problem
        if request.chained and not search.is_over:
            depths.append(left.deflated(ranking[0].x, options.deflation))
    search.reserve = [end.outside(columns) for end in reserve]
    return search


def _within(ends: list[Start], columns: np.ndarray) -> list[Start]:
    """Those that a sketch of these columns holds whole, numbered as they are there."""
    return [
        end._replace(working_set=end.columns).within(columns)
        for end in ends
        if (columns.take(columns.searchsorted(end.columns), mode="clip") == end.columns).all()
    ]


def _beats_earlier_leader(
    leader: Start, variance: Variance, request: Request, search: _Search
) -> bool:
    """Then the race before has missed it, since deflation adds no variance to any loadings.

    Projection and L1 variance are exceptions to that.
    """
    problems, target = request.problems, len(search.rankings)
    if not (request.chained and target and search.n_returns < len(problems)):
        return False
    rule, earlier = problems[target].rule, search.rankings[-1][0].merit
    is_comparable = (
        rule == problems[target - 1].rule
        and rule.ascends
        and variance is Variance.L2
        and request.options.deflation != "projection"
    )
    return is_comparable and leader.merit > earlier + IMPROVEMENT * abs(earlier)


def _race(
    left: Matrix,
    request: Request,
    search: _Search,
    steps: FirstSteps,
    reserve: list[Start],
    need_of: Callable[[Start], Need],
    follows: bool,
) -> tuple[Race, list[Start]]:
    """The best ends of the reserve take part. Also returns the others.

    A race ``follows`` if the one before has run to its end, on this sketch and for the same rule.
    """
    assert search.index is not None
    target, problem, options = len(search.rankings), steps.problem, request.options
    earlier, standing, reserve = from_reserve(reserve, left, request, target, need_of, follows)
    count = WAVE * (_WAVES_OF_PIVOTS + (options.n_starts or 0) // GOING_ON)
    pivots = ranked_pivots(search.index, left, search.since, problem, count)
    pivots = in_turns([pivots, search.centres[left.live[search.centres]]])
    so_far = len(request.done), target, search.index.n_rounds, search.n_returns
    converge = Converger(left, problem, options.random_state)
    sketched = search.dense_width, search.is_estimate
    race = Race(request, target, converge, search.tally, steps, need_of, *sketched)
    is_its_turn = (
        not request.chained or target < _BETWEEN_WIDENINGS or not target % _BETWEEN_WIDENINGS
    )
    race.may_widen = is_its_turn or _SELDOM * (sum(search.widenings) + 0.5) > len(search.widenings)
    generator = np.random.default_rng([options.random_state, 1, *so_far])
    race.run(Proposals(left, problem, pivots, generator), earlier, standing)
    if race.has_widening_paid is not None:
        search.widenings += (race.has_widening_paid,)
    return race, reserve


def _share_left(left: Matrix, columns: np.ndarray, index: Index, since: int) -> float:
    """Of a typical column's variance, by the deflations from number ``since`` on."""
    wanted = sample_of(index)
    places = columns.searchsorted(wanted).clip(max=len(columns) - 1)
    sample = places[columns[places] == wanted]
    now, taken = left.squares[sample].clip(0), (left.deflation.w[since:, sample] ** 2).sum(axis=0)
    shares = now[now > 0] / (now + taken)[now > 0]
    return float(shares.mean()) if len(shares) else 0.0 if taken.any() else 1.0
