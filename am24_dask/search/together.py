"""Fitting components together, on AᵀA of some columns. A sweep only looks for more columns."""

from math import isqrt
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.joint import AdjustedVariance, JointProblem
from ..core.orthogonal import OrthogonalVariance
from ..core.rows import SparseRows, first_of_each
from ..core.selection import Pick
from ..matrix.base import Matrix, Probe, Restriction
from ..support import config
from .options import Options
from .state import Standing, Watcher

_ALL_COLUMNS = 512  # up to so many, all are worked on
_MOST_ROUNDS = 8


class JointFit(NamedTuple):
    x: SparseRows
    products: Floats  # of the scores
    converged: bool


def fit_together(matrix: Matrix, options: Options, x: SparseRows, watch: Watcher) -> JointFit:
    """From the components that were found one at a time."""
    sizes, live = np.array(options.n_nonzero[: len(x)]), np.flatnonzero(matrix.columns.norms)
    generator, room = (
        np.random.default_rng([options.random_state, 4]),
        isqrt(config.column_bytes() // 24),
    )
    if room < min(len(live), 2 * int(x.counts().sum())):
        raise ValueError(
            "too few columns fit in memory to fit the components together; "
            "raise am24.column-memory in Dask's configuration"
        )
    pick = Pick(min(4 * sizes.max() + 32, 2 * sizes.max() + 128), 0.0, options.nonnegative)
    matrix.undeflate()
    columns, kind = live, OrthogonalVariance if options.orthogonal else AdjustedVariance
    if len(live) > min(_ALL_COLUMNS, room):
        best = (matrix.copy.matrix() if matrix.copy else matrix).sweep(x, pick)[1]
        columns = _next_columns(x, best, live[:0], room)
    for attempt in range(_MOST_ROUNDS):
        watch(Standing(len(x) - 1, len(x), 0, 1, None, None, "fitting together"))
        local, dense = (
            matrix.restricted(columns),
            x.to_matrix(matrix.n_columns)[:, columns].toarray(),
        )
        gram = local.matrix.gram(local.columns.searchsorted(columns))
        largest = np.vecdot(dense @ gram, dense).max()
        problem: JointProblem = kind(gram / largest, sizes, options.nonnegative)
        if isinstance(problem, OrthogonalVariance) and not attempt:
            dense = problem.feasible_near(dense)
        before = problem.value(dense[None])[0]
        dense = problem.improve(dense, generator, first=not attempt)
        x, products = _on(columns, dense), dense @ gram @ dense.T
        is_settled = attempt and problem.value(dense[None])[0] <= before * (1 + options.tol)
        if is_settled or len(columns) == len(live):
            return JointFit(x, products, True)
        directions = problem.directions(dense)
        directions = directions / np.sqrt(np.vecdot(directions @ gram, directions))[:, None]
        weakest = np.abs(directions @ gram).min(axis=1, where=dense != 0, initial=np.inf)
        bars = weakest * (x.counts() == sizes) * (1 + options.tol)
        best = matrix.explore(_probe(local, _on(columns, directions), pick, bars)).best
        if not ((np.abs(best.value) > bars[:, None]) & ~np.isin(best.index, columns)).any():
            return JointFit(x, products, True)
        columns = _next_columns(x, best, columns, min(room, 2 * len(x) * pick.count))
    return JointFit(x, products, False)


def _probe(local: Restriction, x: SparseRows, pick: Pick, bars: Floats) -> Probe:
    own = SparseRows(local.columns[:-1].searchsorted(x.index), x.value)
    return Probe(x, lambda rows: local.matrix.scores(own[rows]), pick, bars)


def _next_columns(x: SparseRows, best: SparseRows, before: Ints, room: int) -> Ints:
    """The supports, each row's best columns in turns, and those of before if there is room."""
    order = np.argsort(-np.abs(best.value), axis=1, kind="stable")
    index, value = (np.take_along_axis(a, order, 1).T for a in (best.index, best.value))
    return np.sort(first_of_each(np.r_[x.support(), index[value != 0], before])[:room])


def _on(columns: Ints, dense: Floats) -> SparseRows:
    return SparseRows(np.tile(columns, (len(dense), 1)), dense).packed()
