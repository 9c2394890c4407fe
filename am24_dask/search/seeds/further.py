"""Seeds for the optima that no column's neighbours lead to."""

import numpy as np

from ...core.rows import SparseRows, Vector
from ...core.selection import Pick, largest_first
from ...matrix.base import Matrix
from ..effort import UNKNOWN_SUPPORT
from ..problem import Problem
from ..starts import Start, loadings
from .groups import are_of_one_family

_DIRECTIONS, _POWER_STEPS = 3, 6
_PAIRS = 16
_RELATED = 0.2


def broad(left: Matrix, problem: Problem, generator: np.random.Generator) -> list[Vector]:
    """The step from each of the leading directions of all columns. Where γ is given, the best
    support may be thousands of columns that are only weakly related.
    """
    p, count = left.n_columns, min(_DIRECTIONS, int(left.live.sum()))
    v = generator.standard_normal((count, p)) * left.live
    for _ in range(_POWER_STEPS if count else 0):
        x = SparseRows(np.tile(np.arange(p), (count, 1)), np.linalg.qr(v.T)[0].T.copy())
        v = left.sweep(x, Pick(p))[1].to_matrix(p).toarray()
    v = np.vstack([v, -v]) if problem.nonnegative else v
    steps = SparseRows.from_matrix(problem.rule.step(v, problem.nonnegative).x)
    return [steps.vector(k) for k in np.flatnonzero(steps.counts() > UNKNOWN_SUPPORT).tolist()]


def mixtures(left: Matrix, ends: list[Start], problem: Problem) -> list[Vector]:
    """The sums of two ends with the most variance. Where γ is given, both may be worth having.
    Under a count, the best of each may be, if they are related.
    """
    if len(ends) < 2:
        return []
    x = loadings(ends)
    products = left.deflated_score_products(x)
    lengths = np.diag(products).clip(0) ** 0.5
    is_repeat = np.tril(are_of_one_family(products), -1).any(axis=1)
    first, second = np.flatnonzero(~is_repeat)[np.array(np.triu_indices((~is_repeat).sum(), 1))]
    shared = products[first, second]
    signs = np.where((shared < 0) & (not problem.nonnegative), -1, 1)
    variances = lengths[first] ** 2 + lengths[second] ** 2 + 2 * signs * shared
    if problem.rule.s:
        variances *= signs * shared > _RELATED * lengths[first] * lengths[second]
    best = largest_first(variances, _PAIRS // 4 if problem.rule.s else _PAIRS)
    columns, dense = x.compact()
    sums = dense[first[best]] + signs[best, None] * dense[second[best]]
    return [(columns[row != 0], row[row != 0] / np.linalg.norm(row)) for row in sums]


def of_other_families(left: Matrix, seeds: list[Vector], ends: list[Start]) -> list[Vector]:
    """With a large support, a seed whose scores are like an end's would only lead to it again."""
    x = SparseRows.from_vectors([*seeds, *((end.columns, end.values) for end in ends)])
    are_kin = are_of_one_family(left.deflated_score_products(x))[:, len(seeds) :]
    return [seed for seed, kin in zip(seeds, are_kin, strict=False) if not kin.any()]


def parts_of(leader: Start, count: int, generator: np.random.Generator) -> list[Vector]:
    """A few of its columns each, which lead to its neighbouring optima."""
    s, seeds = len(leader.columns), []
    for size in np.geomspace(1, max(s / 8, 1), count).astype(np.intp) + 1:
        part = np.sort(generator.permutation(s)[:size])
        seeds.append(
            (leader.columns[part], leader.values[part] / np.linalg.norm(leader.values[part]))
        )
    return seeds
