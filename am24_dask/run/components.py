"""Finding the components: all at once by the default method, or by the plain one in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.rows import SparseRows
from ..core.selection import Pick, largest_first
from ..diagnostics.chance import verdicts_on
from ..diagnostics.doubts import notice_doubts
from ..diagnostics.overlap import overlap_of, unit_loadings
from ..matrix.base import Matrix
from ..matrix.gram import GramMatrix
from ..proofs.bounds import Known, upper_bound
from ..search.options import Options
from ..search.plain import PlainSearch, run
from ..search.request import DefaultState, Request
from ..search.starts import Start
from ..search.state import Answer, Component, Ledger, Watcher, loadings_of
from ..search.together import JointFit, fit_together
from ..support.notices import notice
from .by_default import answers
from .certifying import prove_each
from .checkpoint import Checkpoint
from .conclusion import (
    NoComponentError,
    added_variance,
    added_variances,
    conclude,
    no_column,
    no_variance,
    oriented,
)
from .counting import counts_to_try, enough_for_share
from .ordinary import ordinary_components
from .progress import Progress


def find_components(
    matrix: Matrix, options: Options, checkpoint: Checkpoint | None, watch: Watcher
) -> list[Component]:
    progress = checkpoint.resume(matrix) if checkpoint else Progress([])
    save = partial(checkpoint.save, progress) if checkpoint else lambda: None
    if not matrix.norms.any():
        raise no_variance(0)
    if options.is_ordinary(matrix.n_columns):
        return _ordinary(matrix, options, progress, save, watch)
    found, shortfall = progress.components, ""

    def search(options: Options) -> None:
        """For the components that are not yet found."""
        nonlocal shortfall
        try:
            if options.method == "plain":
                _one_by_one(matrix, options, progress, save, watch)
            elif len(found) < options.n_components:
                _by_default(matrix, options, progress, save, watch)
        except NoComponentError as error:
            if not found:
                raise
            shortfall = str(error)

    if options.chooses_count:
        for count in counts_to_try(options, matrix):
            search(options.with_count(count))
            if (enough := _enough(matrix, options, found)) or shortfall:
                break
        del found[enough or len(found) :]
        progress.search = progress.deflation = progress.squares = progress.default = None
        options = options.with_count(len(found))
    else:
        search(options)
    if options.prove:
        prove_each(matrix, options, progress, partial(search, options), save, watch)
        save()
    if len(found) < options.n_components:
        notice(f"found {len(found)} of {options.n_components} components: {shortfall}")
    if options.together and len(found) > 1:
        fit = fit_together(matrix, options, loadings_of(found), watch)
        found = _fitted_together(matrix, options, fit)
    problems = [options.problem(k) for k in range(len(found))]
    notice_doubts(found, problems, labels_of(found), options.orthogonal)
    return found


def _ordinary(
    matrix: Matrix, options: Options, progress: Progress, save: Callable[[], None], watch: Watcher
) -> list[Component]:
    """They are found all at once, so a checkpoint has all of them or is of no use."""
    if len(found := progress.components) < (1 if options.chooses_count else options.n_components):
        found[:] = ordinary_components(matrix, options, watch)
        progress.search = progress.deflation = progress.squares = progress.default = None
        save()
    if not options.chooses_count and len(found) < options.n_components:
        notice(
            f"found {len(found)} of {options.n_components} components: {no_variance(len(found))}"
        )
    problems = [options.problem(0)] * len(found)
    notice_doubts(found, problems, labels_of(found), may_be_short=True)
    return found


def _enough(matrix: Matrix, options: Options, found: list[Component]) -> int | None:
    """How many of these to keep. None if more are to be sought."""
    if options.n_components == "auto":
        verdicts = verdicts_on(matrix, found, unit_loadings(matrix, found)[1])
        weak = [k for k, verdict in enumerate(verdicts) if not verdict.beats_chance]
        return max(1, weak[0]) if weak else None
    squares = overlap_of(matrix, found).reconstructed
    found[:] = [replace(part, reconstructed=own) for part, own in zip(found, squares, strict=True)]
    return enough_for_share(squares / matrix.columns.squares.sum(), options, matrix)


def labels_of(components: list[Component]) -> list[str]:
    return [f"component {k}" for k in range(len(components))]


def _by_default(
    matrix: Matrix, options: Options, progress: Progress, save: Callable[[], None], watch: Watcher
) -> None:
    found, numbers = progress.components, range(len(progress.components), options.n_components)
    if progress.search:  # from a checkpoint whose default method was the plain iteration
        x = progress.search.ends().packed()
        ends = [Start.at(vector, 0, 0) for vector in x.vectors()]
        progress.default = DefaultState(ends=ends)
    progress.search = progress.deflation = progress.squares = None
    problems, done = list(map(options.problem, numbers)), [part.answer.x for part in found]
    request = Request(options, problems, done, True, watch, save)
    for component, _ in answers(matrix, request, progress):
        found.append(component)
    save()


def _fitted_together(matrix: Matrix, options: Options, fit: JointFit) -> list[Component]:
    x, products, converged = fit
    order, sizes = np.arange(len(x)), np.array(options.n_nonzero[: len(x)])
    for s in set(sizes) if options.orthogonal else ():  # their order is free, so the largest first
        order[sizes == s] = sorted(order[sizes == s], key=lambda k: -products[k, k])
    products = products[np.ix_(order, order)]
    added, components, known = added_variances(products), [], _known(matrix)
    for k, row in enumerate(order):
        objective = np.sqrt(products[k, k] if options.orthogonal else added[k])
        answer = Answer(x[[row]].packed(), objective, objective, 0.0, converged)
        bound = upper_bound(options.rule(k), 0.0, objective, known)
        components.append(conclude(answer, Ledger.of(answer), bound, added[k]))
    signs = np.sign(
        [
            part.answer.x.value[0, 0] / x[[k]].packed().value[0, 0]
            for part, k in zip(components, order, strict=True)
        ]
    )
    components[-1] = replace(components[-1], score_products=products * np.outer(signs, signs))
    return components


def _known(matrix: Matrix) -> Known:
    live = np.flatnonzero(matrix.norms)
    gram = matrix.gram(live) if isinstance(matrix, GramMatrix) else None
    return Known(matrix.norms, gram, None, matrix.is_definite, matrix.unaccounted())


def _one_by_one(
    matrix: Matrix, options: Options, progress: Progress, save: Callable[[], None], watch: Watcher
) -> None:
    found = progress.components
    if progress.deflation and progress.squares is not None:
        matrix.restore(progress.deflation, progress.squares)
    while len(found) < options.n_components:
        for earlier in found[len(matrix.deflation.z) :]:
            matrix.deflate(earlier.answer.x, options.deflation)
            progress.deflation, progress.squares = matrix.deflation, matrix.squares
            save()
        if not matrix.norms.any():
            raise no_variance(len(found))
        search = PlainSearch(matrix, options, len(found))
        matrix.eliminate(search.rule.floor)
        progress.search = search.state = progress.search or search.state
        if matrix.live.any():
            run(matrix, [search], partial(_after_sweep, search, save, watch))
        scores = SparseRows.stack([*(part.answer.x for part in found), oriented(best_of(search)).x])
        component = concluded_plainly(
            search, added_variance(products := matrix.score_products(scores))
        )
        found.append(replace(component, score_products=products))
        progress.search = None
        save()


def _after_sweep(search: PlainSearch, save: Callable[[], None], watch: Watcher) -> None:
    save()
    watch(search.standing)


def concluded_plainly(search: PlainSearch, variance: float) -> Component:
    answer, matrix = best_of(search), search.matrix
    bound = upper_bound(search.rule, answer.gamma, answer.objective, _known(matrix))
    return conclude(answer, search.state.ledger, bound, variance)


def best_of(search: PlainSearch) -> Answer:
    """If every start led to x = 0, the largest column does not, unless γ rules out all columns."""
    if search.state.best:
        return search.state.best
    matrix, options, rule = search.matrix, search.options, search.rule
    matrix.eliminate(0)
    units = SparseRows.units(largest_first(matrix.norms, min(64, matrix.largest_batch)))
    norms = matrix.sweep(units, Pick(1))[0]  # the survey's L1 norms are only bounds
    if norms.max() > rule.floor and not options.has_only_own_starts:
        alone = replace(options, init=units[[norms.argmax()]], n_starts=None)
        retry = PlainSearch(matrix, alone, search.component)
        run(matrix, [retry], lambda: None)
        search.state.ledger += retry.state.ledger
        search.state.best = retry.state.best
    if search.state.best is None:
        raise no_column(rule, float(norms.max()))
    return search.state.best
