"""One component at each of several sparsities, in shared sweeps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.rows import SparseRows
from ..matrix.base import Matrix
from .auto import AutoSearch
from .base import Search, run
from .components import SEARCHES, Watcher, check_variance, conclude, rescue
from .options import Options
from .state import Component

_FEWEST_STARTS = 16


def find_path(matrix: Matrix, each: list[Options], watch: Watcher) -> list[Component]:
    check_variance(matrix, 0)
    kind = SEARCHES[each[0].method]

    def run_together(searches: Sequence[Search]) -> None:
        run(matrix, searches, lambda: watch(0, min(searches, key=lambda one: one.n_finished)))

    searches = [kind(matrix, options, 0) for options in each]
    warm = each[0].method == "auto" and len(each) > 1
    if warm and each[0].n_starts is None and each[0].init is None:
        # Each sparsity will also get the others' answers, so it needs fewer starts of its own.
        fewer = [max(_FEWEST_STARTS, search.n_starts // 2) for search in searches]
        searches = [
            kind(matrix, replace(o, n_starts=n), 0) for o, n in zip(each, fewer, strict=True)
        ]
    run_together(searches)
    for search in searches:
        if search.state.best is None:
            rescue(search, 0)
    if warm:
        again = [
            AutoSearch(matrix, replace(options, init=_answers(searches), n_starts=None), 0)
            for options in each
        ]
        for first, second in zip(searches, again, strict=True):
            second.state.best = first.state.best
            second.effort = replace(second.effort, restless_rounds=1)
        run_together(again)
        for first, second in zip(searches, again, strict=True):
            first.state.best = second.state.best
            first.state.ledger += second.state.ledger
    variances = np.diag(matrix.score_products(_answers(searches)))
    return [
        conclude(search, variance, f"the component for n_nonzero={search.rule.s}")
        for search, variance in zip(searches, variances, strict=True)
    ]


def _answers(searches: list[Search]) -> SparseRows:
    return SparseRows.stack([search.state.best.x for search in searches if search.state.best])
