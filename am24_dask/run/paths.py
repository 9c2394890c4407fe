"""One component at each of several sparsities, in shared sweeps."""

from collections.abc import Callable, Sequence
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
from .components import best_of, concluded_plainly
from .conclusion import no_variance
from .progress import Progress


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


def search_path(
    matrix: Matrix,
    each: list[Options],
    watch: Watcher,
    done: Sequence[Component] = (),
    state: DefaultState | None = None,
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
        found = list(answers(matrix, request, Progress([], default=state)))
        return [component for component, _ in found], SparseRows.stack([x for _, x in found])
    for x in earlier[len(matrix.deflation.z) :]:
        matrix.deflate(x, each[0].deflation)
    searches = [PlainSearch(matrix, options, 0) for options in each]
    run(matrix, searches, lambda: watch(min(searches, key=lambda one: one.n_finished).standing))
    undeflated = matrix.deflation.undo(SparseRows.stack([best_of(s).x for s in searches]))
    variances = np.diag(matrix.score_products(undeflated))
    return list(map(concluded_plainly, searches, variances)), undeflated
