"""The default method: one iteration on three matrices, each finer than the last."""

from itertools import chain, product, repeat
from typing import NamedTuple

import numpy as np

from ..core.rows import SparseRows, Vector
from ..core.selection import Pick
from ..core.variances import Variance
from ..matrix.base import Approximation, Matrix
from ..support.notices import notice
from ..tiles.allocator import return_free_memory
from .converging import working_set_size
from .on_sketch import search_sketch
from .refining import LAST_ROUND, Field, doubtful_columns, refine
from .request import COPY, EXACT, SKETCH, DefaultState, Request
from .screening import Screen
from .starts import Start
from .state import Detection, Ledger

# The copy is searched for a component only if no column's error is above this share of its ‖Ax‖.
# Rounding then adds under 1% to any variance.
_COARSEST = 0.1
_FLOAT32 = 1e-3  # of a column's norm; below that, what deflation leaves of AᵀA is rounding


class Found(NamedTuple):
    field: Field
    ledger: Ledger
    detection: Detection


def search(matrix: Matrix, request: Request, state: DefaultState) -> list[Found]:
    """Answers for the first targets, and as a rule for all. The state is saved after each sweep."""
    copy, screen, is_too_coarse = matrix.copy, Screen(matrix), False
    # Its steps span the rows of weight 0 too. If those are huge, it may show nothing of the others.
    if copy and copy.errors.max() > np.sqrt(matrix.columns.squares.max()):
        _give_up_copy(matrix, len(request.done))
        return []

    # 1. Many starts on the sketch give a few dozen distinct ends.
    if state.stage == SKETCH:
        rough = copy.matrix() if copy else matrix
        state.ends = _given_starts(rough, request, state)
        if request.options.has_only_own_starts:
            state.sizes = [len(request.options.init)] * len(request.problems)
        else:
            search_sketch(rough, request, state, matrix.indexes)
        if state.ends and not state.sizes:  # the sketch had no answer, but a start was given
            state.sizes = [len(state.ends)]
        state.stage = COPY if copy else EXACT
        if copy:
            return_free_memory()
        request.save()

    # 2. Those that could still lead converge on the packed copy, which then bounds what A can add.
    if state.stage == COPY and copy:
        is_too_coarse = _search_copy(matrix, copy, request, state, screen)
        request.save()

    # 3. The leaders converge on A's own columns. Nothing that is returned comes from the copy.
    state.stage = EXACT
    fields = refine(matrix, request, state, screen) if state.ends else []
    if is_too_coarse:
        _give_up_copy(matrix, len(request.done) + len(fields) * request.chained)
    detections = chain(state.detections, repeat(Detection()))
    return [
        Found(field, state.tally.ledger_of(field.ends[0], size), detection)
        for field, size, detection in zip(fields, state.sizes, detections, strict=False)
    ]


def _given_starts(matrix: Matrix, request: Request, state: DefaultState) -> list[Start]:
    """The user's, for every target, and those that the state came with."""
    given: list[tuple[int, Vector]] = [(e.target, (e.columns, e.values)) for e in state.ends]
    if (x := request.options.init) is not None:
        problem = request.problems[0]
        width = working_set_size(problem.planned_support, matrix.dense_width)
        if x.counts().max() > 4 * width:  # one plain step makes them sparse
            best = matrix.sweep(x, Pick(width, 0.0, problem.nonnegative))[1]
            x = SparseRows(best.index, problem.rule.step(best.value, problem.nonnegative).x)
        targets = range(len(request.problems))
        given += product(targets, x.vectors())
    starts = [Start.at(x, state.tally.enrol(target, 1), target, True) for target, x in given]
    return [start for start in starts if len(start.columns)]


def _search_copy(
    matrix: Matrix, copy: Approximation, request: Request, state: DefaultState, screen: Screen
) -> bool:
    """Returns whether it had to leave out targets, for which the copy is too coarse."""
    fields = refine(copy.matrix(), request, state, screen) if state.ends else []
    sound = _sound_fields(fields, copy, matrix)
    state.ends = doubtful_columns(copy, request, sound, screen)
    state.sizes = state.sizes[: len(sound)]
    state.stage, state.sweeps = EXACT, max(state.sweeps, LAST_ROUND)
    return len(sound) < len(fields)


def _sound_fields(fields: list[Field], copy: Approximation, matrix: Matrix) -> list[Field]:
    """Up to the first component that is not large beside the copy's rounding."""
    known = matrix.columns
    error = np.maximum(copy.errors, _FLOAT32 * known.lengths).max()
    if known.along is not None and not matrix.is_given_y:
        # From the copy's AᵀA we take what the covariates explain of A, and not of the errors.
        explained = np.linalg.norm(known.along, axis=0) / np.sqrt(known.mass)
        error = max(error, np.sqrt(2 * copy.errors * explained).max())
    error *= np.sqrt(known.mass) if matrix.variance is Variance.L1 else 1
    faint = [k for k, field in enumerate(fields) if error > _COARSEST * field.ends[0].norm]
    return fields[: min(faint, default=len(fields))]


def _give_up_copy(matrix: Matrix, component: int) -> None:
    matrix.copy = None
    if not matrix.is_resident:
        notice(
            f"from component {component} on, the variance is too small beside the rounding of the "
            "packed copy, so the search reads the matrix itself several times"
        )
