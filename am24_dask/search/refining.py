"""The second and third stages: taking the ends that could lead to fixed points on a whole matrix.

A round converges every end on its working set, target by target, each on what the leaders before
it leave. One sweep for all targets then confirms the ends, or brings them better columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.rows import SparseRows, distinct
from ..core.selection import Pick
from ..core.variances import Variance
from ..matrix.base import LARGEST, Approximation, Matrix, Probe, Restriction
from .converging import Converger
from .known_grams import KnownGrams
from .request import COPY, EXACT, DefaultState, Request
from .screening import SLACK, Screen
from .starts import Start, are_same, loadings, ranked

# For each sweep of the copy or of A: how many starts of a target go on, and how far behind the
# leader's ‖Ax‖ they may be. After a sketch that is A itself, the search begins at the last.
ROUNDS = (4, 0.05), (3, 0.02), (2, 0.01), (2, 0.004), (2, 0.001), (1, 0.0005)
LAST_ROUND = len(ROUNDS) - 1
_OFFERS = 2  # ends of other targets that are tried for a target in a round
_NEAR = 12  # targets on each side that may offer them, so that k targets do not cost k²
_RESTLESS_ROUNDS = 2  # in which the ends also try to leave their local optima
_CLOSE = 0.002  # of ‖Ax‖; far more than the copy's rounding changes it by
_NEARLY_IN = 0.1  # of the bar; far more than a product moves when x is sharpened


@dataclass(frozen=True)
class Field:
    """The ends that could lead for one target."""

    columns: Ints  # of ``left``, and so of the ends, as the whole matrix numbers them
    left: Matrix  # deflated by the components before the target
    ends: list[Start]  # the leader first
    earlier: Ints  # columns whose products the deflation changes beyond what a sweep knows
    reconstructed: float | None = None  # ‖Aᵀy‖² of the leader, if y is its deflated unit score

    @property
    def leader(self) -> Start:
        return self.ends[0].outside(self.columns)


def refine(matrix: Matrix, request: Request, state: DefaultState, screen: Screen) -> list[Field]:
    """For the first targets, up to one that has no end left."""
    stage = "confirming on the matrix" if state.stage == EXACT else "searching the copy"
    for _ in range(2 * request.options.max_iter + 8):
        needed = [request.done_columns, *(end.working_set for end in state.ends)]
        needed += [_largest_few(matrix)] if state.stage == EXACT else []
        local = matrix.restricted(distinct(np.concatenate(needed)))
        fields, running = list[Field](), list[Start]()
        for field in _assign(local, request, state):
            fields.append(field)
            running += field.ends
            size, leader = state.sizes[field.ends[0].target], field.ends[0]
            counts = max(0, size - len(field.ends)), size
            request.report(leader.target, stage, counts, leader, running, state.stage == EXACT)
        if not fields:
            return []
        before, (state.ends, moved, squares) = state.ends, _sweep(matrix, request, fields, screen)
        leaders = np.flatnonzero(_leads(fields))
        if not (any(moved) or _may_change_places(fields, before, request)):
            is_of_scores = (
                matrix.variance is Variance.L2 and request.options.deflation != "projection"
            )
            if squares is None or not is_of_scores:
                return fields
            return [
                f if np.isnan(squares[k]) else replace(f, reconstructed=squares[k])
                for f, k in zip(fields, leaders, strict=True)
            ]
        state.sweeps += 1
        request.save()
    for field, place in zip(fields, leaders, strict=False):  # the rounds have run out
        if moved[place]:
            field.ends[0] = field.ends[0]._replace(converged=False)
    return fields


def doubtful_columns(
    copy: Approximation, request: Request, fields: list[Field], screen: Screen
) -> list[Start]:
    """The ends that A could make leaders. The working set of each is the columns that rounding
    could have kept out.
    """
    fields = [replace(field, ends=_close_ends(field.ends, request)) for field in fields]
    if not fields:
        return []
    if copy.is_exact:
        nonnegative = request.options.nonnegative
        return [end.outside(f.columns) for f in fields for end in _narrowed(f, nonnegative)]
    ends = [end.outside(field.columns) for field in fields for end in field.ends]
    probe = _probe(copy.matrix(), request, fields)
    if (bounds := screen.bounds(probe, SLACK) or copy.bounds(probe, SLACK)) is None:
        return ends
    return [
        end._replace(working_set=np.union1d(end.columns, bounds.best.vector(k)[0]))
        for k, end in enumerate(ends)
    ]


def _narrowed(field: Field, nonnegative: bool) -> list[Start]:
    """The ends, with working sets of only the columns that are in or nearly so. On an exact copy,
    nothing but float32's rounding can have kept a column out.
    """
    floors = (1 - _NEARLY_IN) * np.array([end.bar for end in field.ends])
    pick = Pick(max(len(end.working_set) for end in field.ends), floors, nonnegative)
    best = field.left.sweep(loadings(field.ends), pick)[1]
    return [
        end._replace(working_set=np.union1d(end.columns, best.vector(k)[0]))
        for k, end in enumerate(field.ends)
    ]


def _close_ends(ends: list[Start], request: Request) -> list[Start]:
    if not request.problems[ends[0].target].rule.ascends:  # the leader may be no fixed point of A
        return ends
    return [end for end in ends if end.norm >= (1 - _CLOSE) * ends[0].norm]


def _assign(local: Restriction, request: Request, state: DefaultState) -> Iterator[Field]:
    options, (columns, _), n_targets = request.options, local, len(state.sizes)
    most, behind = ROUNDS[min(state.sweeps, LAST_ROUND)]
    ends, left = [end.within(columns) for end in state.ends], request.left_of(local)
    earlier = columns.searchsorted(request.done_columns if options.deflation != "schur" else [])
    # Projection adds the earlier supports to each working set, so no target has another's.
    shares_grams = state.stage == COPY and options.deflation != "projection"
    grams = KnownGrams.if_room(ends) if shares_grams else None
    for target, problem in enumerate(request.problems[:n_targets]):
        tried = _candidates(ends, target, left, request, behind, _OFFERS * (1 + (not state.sweeps)))
        if options.deflation == "projection":
            tried = [
                end._replace(working_set=np.union1d(end.working_set, earlier)) for end in tried
            ]
        converge = Converger(left, problem, options.random_state, grams)
        shakes = converge.shakes_for(2) if state.sweeps < _RESTLESS_ROUNDS else None
        is_late = state.stage == EXACT or state.sweeps >= _RESTLESS_ROUNDS
        tried = converge(tried, shakes, sharpens=is_late)
        if not (best := ranked(tried, problem, len(tried))):
            return
        leader, *others = best
        state.tally.record(tried, leader)
        least, count = (
            ((1 - behind) * leader.norm, most) if problem.rule.ascends else (0, max(most, 3))
        )
        rivals = [
            e for k, e in enumerate(others, 1) if e.is_given or (k < count and e.norm >= least)
        ]
        yield Field(columns, left, [leader, *rivals], earlier)
        # What this target does not use may suit a later one.
        ends = [end for end in ends if end.target != target] + (others if request.chained else best)
        if request.chained and target + 1 < n_targets:
            left = left.deflated(leader.x, options.deflation)
            if options.deflation != "schur":
                earlier = np.union1d(earlier, leader.columns)


def _candidates(
    ends: list[Start], target: int, left: Matrix, request: Request, behind: float, count: int
) -> list[Start]:
    """The target's own ends, and those of other targets that could lead for it."""
    own, rule = [end for end in ends if end.target == target], request.problems[target].rule
    others = [
        end
        for end in ends
        if 0 < abs(end.target - target) <= _NEAR
        and (request.problems[end.target].rule == rule or end.target == target + 1)
    ]
    if not others:
        return own
    norms = left.norms_of(loadings(own + others))
    least = (1 - 2 * behind) * norms[: len(own)].max(initial=0)
    order = np.argsort(-norms[len(own) :], kind="stable").tolist()
    offers = [others[k] for k in order[: 4 * count] if norms[len(own) + k] >= least]
    if offers:
        similar = np.tril(are_same(offers, own + offers), len(own) - 1)
        offers = [end for end, row in zip(offers, similar, strict=True) if not row.any()]
    return own + [
        request.retargeted(end, target)._replace(is_given=False) for end in offers[:count]
    ]


def _sweep(
    matrix: Matrix, request: Request, fields: list[Field], screen: Screen
) -> tuple[list[Start], list[bool], Floats | None]:
    """The ends with their next working sets, whether a column outside would enter each, and their
    ‖Aᵀy‖², unless the norms made the sweep needless.
    """
    probe = _probe(matrix, request, fields)
    rows = [(end.outside(f.columns), f.columns[f.earlier]) for f in fields for end in f.ends]
    reach = matrix.columns.norms  # |aᵀy| ≤ ‖a‖. Deflation can raise ‖a‖₁, but not above √n ‖a‖₂.
    if matrix.variance is Variance.L1 and fields[-1].left.deflation:
        reach = np.sqrt(matrix.columns.mass) * matrix.columns.longest
    within_reach = np.flatnonzero(reach > probe.bars.min())
    if len(within_reach) <= max(len(end.working_set) for end, _ in rows) and all(
        np.isin(within_reach[reach[within_reach] > bar], end.working_set).all()
        for (end, _), bar in zip(rows, probe.bars, strict=True)
    ):
        return [end._replace(is_given=False) for end, _ in rows], [False] * len(rows), None
    is_sure = _leads(fields) | np.array([end.is_given for end, _ in rows])
    found, ends, moved = screen.explore(matrix, probe, is_sure), [], []
    for k, (end, earlier) in enumerate(rows):
        columns, v = found.best.vector(k)
        usable = ~np.isin(columns, earlier) if len(earlier) else slice(None)
        columns, v = columns[usable], np.abs(v[usable])
        moved.append(not np.isin(columns[v > probe.bars[k]], end.working_set).all())
        # Bounds do not rank the columns, and without ascent a start could return to where it was.
        grows = matrix.copy is not None or not request.problems[end.target].rule.ascends
        if moved[-1]:
            working_set = np.union1d(columns, end.working_set if grows else end.columns)
            end = end._replace(working_set=working_set, iterations=end.iterations + 1)
        ends.append(end._replace(is_given=end.is_given and moved[-1]))
    return ends, moved, found.squares


def _leads(fields: list[Field]) -> Flags:
    return np.array([k == 0 for field in fields for k in range(len(field.ends))])


def _probe(matrix: Matrix, request: Request, fields: list[Field]) -> Probe:
    columns, deepest, options = fields[0].columns, fields[-1].left, request.options
    ends = [end for field in fields for end in field.ends]
    x = SparseRows.stack([field.left.deflation.undo(loadings(field.ends)) for field in fields])
    x = SparseRows(x.index, x.value / np.array([[end.norm] for end in ends]))
    # Projection changes no product with a column outside the earlier components.
    depths = np.array([len(field.left.deflation.z) for field in fields for _ in field.ends])
    depths *= options.deflation != "projection"
    noise = [matrix.rounding * deepest.columns.norms[end.columns].max() for end in ends]
    bars = np.array([end.bar for end in ends]) * (1 + max(options.tol, matrix.rounding))
    return Probe(
        SparseRows(columns[x.index], x.value),
        lambda rows: deepest.directions(x[rows], depths[rows]),
        Pick(
            request.width(ends, matrix.dense_width) + len(fields[-1].earlier),
            0.0,
            options.nonnegative,
        ),
        np.maximum(bars, noise),
    )


def _may_change_places(fields: list[Field], before: list[Start], request: Request) -> bool:
    """Whether a leader has just moved, to where it beats the leader of the component before."""
    leaders = [field.leader for field in fields]
    known = {(end.target, end.columns.tobytes()) for end in before}
    return request.chained and any(
        request.problems[k].rule == request.problems[k + 1].rule
        and later.merit > earlier.merit + 2 * request.options.tol * abs(earlier.merit)
        and (later.target, later.columns.tobytes()) not in known
        for k, (earlier, later) in enumerate(pairwise(leaders))
    )


def _largest_few(matrix: Matrix) -> Ints:
    """If all others are much smaller, their covariances give a much better upper bound."""
    norms = matrix.columns.norms
    columns, sizes = Pick(LARGEST + 1)(norms[None, :]).vector(0)
    is_steep = len(columns) <= LARGEST or sizes.min() <= 0.6 * sizes.max()
    return columns if is_steep and matrix.variance is Variance.L2 else columns[:0]
