"""One component at each of several sparsities, in shared sweeps."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..core.rows import SparseRows
from ..diagnostics.doubts import notice_doubts
from ..matrix.base import Matrix
from ..search.options import Options
from ..search.plain import PlainSearch, run
from ..search.request import DefaultState, Request
from ..search.state import Component, Watcher
from .by_default import answers
from .certifying import prove_each
from .checkpoint import Checkpoint
from .components import best_of, concluded_plainly
from .conclusion import no_variance
from .progress import Choosing, PathState, Progress


def certified(
    matrix: Matrix, each: list[Options], found: list[Component], watch: Watcher
) -> list[Component]:
    """With the proofs that were asked for, and a notice of each doubt."""
    for k, options in enumerate(each if each[0].prove else ()):
        progress, share = (
            Progress([found[k]]),
            replace(options, prove=(options.prove or 0) / len(each)),
        )
        prove_each(matrix, share, progress, lambda: None, lambda: None, watch)
        found[k] = progress.components[0]
    notice_doubts(found, [options.problem(0) for options in each], list(map(label_of, each)))
    return found


def label_of(options: Options) -> str:
    return f"the component for n_nonzero={options.n_nonzero[0]}"


def resumed(
    searches: Choosing, number: int, options: Options, checkpoint: Checkpoint | None
) -> tuple[PathState, Callable[[], None]]:
    """The state of one of the searches, and what saves it."""
    fresh: PathState = DefaultState() if options.method == "auto" else []
    own, outer = deepcopy(searches.states[number]) or fresh, copy_context()

    def save() -> None:
        """A copy, since the others may be saved while this search is in mid-step."""
        if checkpoint:
            searches.states[number] = deepcopy(own)
            outer.run(checkpoint.save, searches)

    return own, save


def search_path(
    matrix: Matrix,
    each: list[Options],
    watch: Watcher,
    done: Sequence[Component] = (),
    state: PathState | None = None,
    save: Callable[[], None] = lambda: None,
) -> tuple[list[Component], SparseRows]:
    """After those ``done``. Also gives loadings on A itself that have the deflated scores."""
    if not matrix.norms.any():
        raise no_variance(0)
    earlier = [part.answer.x for part in done]
    if each[0].method == "auto":
        matrix.undeflate()
        request = Request(
            each[-1], [options.problem(0) for options in each], earlier, False, watch, save
        )
        own = state if isinstance(state, DefaultState) else None
        found = list(answers(matrix, request, Progress([], default=own)))
        return [component for component, _ in found], SparseRows.stack([x for _, x in found])
    for x in earlier[len(matrix.deflation.z) :]:
        matrix.deflate(x, each[0].deflation)
    searches = [PlainSearch(matrix, options, 0) for options in each]
    if isinstance(state, list):
        state[:] = state or [search.state for search in searches]
        for search, saved in zip(searches, state, strict=True):
            search.state = saved

    def after_sweep() -> None:
        save()
        watch(min(searches, key=lambda search: search.n_finished).standing)

    run(matrix, searches, after_sweep)
    undeflated = matrix.deflation.undo(SparseRows.stack([best_of(s).x for s in searches]))
    variances = np.diag(matrix.score_products(undeflated))
    return list(map(concluded_plainly, searches, variances)), undeflated
