"""From the default method's answers to components, and what to do where it has none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Ints
from ..core.rows import SparseRows, distinct
from ..core.selection import largest_first
from ..core.sparsity import L0Constraint, Rule
from ..core.variances import Variance
from ..matrix.base import LARGEST, Matrix
from ..matrix.gram import GramMatrix
from ..proofs.bounds import Known, upper_bound
from ..search.default import Found, search
from ..search.refining import Field
from ..search.request import DefaultState, Request
from ..search.starts import Start
from ..search.state import Component
from .conclusion import added_variance, conclude, no_column, no_variance, oriented
from .progress import Progress

_LAST_RESORT = 16  # of the largest columns, which are tried when every start has led to x = 0


def answers(
    matrix: Matrix, request: Request, progress: Progress
) -> Iterator[tuple[Component, SparseRows]]:
    """For each target: its component, and loadings on A itself that have its deflated scores."""
    largest = None
    while request.problems:
        state, had_copy = progress.default or DefaultState(), matrix.copy is not None
        progress.default = state
        found = search(matrix, request, state)
        progress.default, done = None, list(request.done)
        bounding = _bounding_columns(matrix, request, found)
        for one in found:
            component = _concluded(matrix, request, one, done, bounding)
            done += [component.answer.x] * request.chained
            x = SparseRows(
                one.field.columns.searchsorted(component.answer.x.index), component.answer.x.value
            )
            x = one.field.left.deflation.undo(x)
            yield component, SparseRows(one.field.columns[x.index], x.value)
        problems = request.problems[len(found) :]
        request, largest = (
            replace(request, problems=problems, done=done),
            None if found else largest,
        )
        if problems and had_copy == (matrix.copy is not None):
            if largest is not None:
                raise no_column(problems[0].rule, largest)
            progress.default, largest = _from_largest_columns(matrix, request)


def _from_largest_columns(matrix: Matrix, request: Request) -> tuple[DefaultState, float]:
    """The sketch had nothing left. The largest column that is left of A does not lead to x = 0,
    unless γ rules out all. Also returns its norm.
    """
    rule = request.problems[0].rule
    for x in request.done:
        matrix.deflate(x, request.options.deflation)
    columns = largest_first(matrix.norms, 16 * _LAST_RESORT)  # under L1 variance, they are bounds
    norms = matrix.norms[columns]
    if len(columns) and matrix.variance is Variance.L1:
        norms = np.concatenate(
            [
                matrix.norms_of(SparseRows.units(some))
                for some in np.array_split(columns, 16)
                if len(some)
            ]
        )
    matrix.undeflate()
    if not len(columns):
        raise no_variance(len(request.done))
    if norms.max() <= rule.floor or (request.options.has_only_own_starts and not request.done):
        raise no_column(rule, float(norms.max()))
    columns = columns[largest_first(norms, _LAST_RESORT)]
    ends = [Start.at((column, np.ones(1)), 0, 0) for column in columns[:, None]]
    return DefaultState(ends=ends), float(norms.max())


def _bounding_columns(matrix: Matrix, request: Request, found: list[Found]) -> Ints:
    """Those that the upper bounds depend on. Under a count, only the largest of the others do."""
    known, rules = matrix.columns, [problem.rule for problem in request.problems]
    if not (found and all(isinstance(rule, L0Constraint) for rule in rules)):
        return np.arange(matrix.n_columns)
    local = found[0].field.columns
    count = len(local) + LARGEST + max(rule.s or 0 for rule in rules)
    if count >= matrix.n_columns:
        return np.arange(matrix.n_columns)
    largest = [largest_first(known.norms, count), largest_first(known.longest, count)]
    largest += [largest_first(known.unaccounted(deflated), count) for deflated in (False, True)]
    return distinct(np.concatenate([local, *largest]))


def _concluded(
    matrix: Matrix, request: Request, found: Found, done: list[SparseRows], bounding: Ints
) -> Component:
    field, answer = found.field, oriented(found.field.leader.as_answer())
    x, rule = SparseRows.stack([*done, answer.x]), request.problems[field.leader.target].rule
    own = SparseRows(field.columns[:-1].searchsorted(x.index), x.value)
    variance = _added_variance(field, request, own)
    bound = upper_bound(rule, answer.gamma, answer.objective, _known(matrix, field, rule, bounding))
    is_last = len(x) == request.options.n_components > 1
    products = field.left.score_products(own) if is_last else None
    component = conclude(answer, found.ledger, bound, variance)
    return replace(
        component,
        detection=found.detection,
        reconstructed=field.reconstructed,
        score_products=products,
    )


def _added_variance(field: Field, request: Request, x: SparseRows) -> float:
    """What the last score adds. Under L2 variance, Schur's deflation has computed that already."""
    if field.left.variance is Variance.L2 and request.options.deflation != "projection":
        return field.leader.norm**2
    return added_variance(field.left.score_products(x))


def _known(matrix: Matrix, field: Field, rule: Rule, bounding: Ints) -> Known:
    """Of the bounding columns: their norms; and the covariances of all, or of the largest, where
    they cost next to nothing.
    """
    left, local = field.left, bounding.searchsorted(field.columns)
    known = matrix.columns if len(bounding) == matrix.n_columns else matrix.columns[bounding]
    rows = known.mass if matrix.variance is Variance.L1 else 1
    norms, unknown = known.norms, rows * known.unaccounted(bool(left.deflation))
    unknown[local] = left.unaccounted()
    if left.deflation:  # it can raise ‖a‖₁, but not above √n ‖a‖₂
        norms = known.longest * np.sqrt(rows)
        norms[local] = left.norms
    if matrix.variance is Variance.L1:
        return Known(norms, unaccounted=unknown)
    live = np.flatnonzero(norms)
    is_cheap = isinstance(matrix, GramMatrix) or len(live) <= LARGEST
    if is_cheap and np.isin(live, local).all():
        return Known(norms, left.gram(local.searchsorted(live)), None, matrix.is_definite, unknown)
    inside = np.sort(largest_first(left.columns.norms, LARGEST))
    others = np.delete(norms, local[inside])
    if not isinstance(rule, L0Constraint) or others.max(initial=0) > 0.6 * norms.max():
        return Known(norms, unaccounted=unknown)  # the columns outside would undo any gain
    return Known(norms, left.gram(inside), others, unaccounted=unknown)
