"""Which of the sketch's ends go on to the copy, or to A."""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Floats
from ..core.rows import SparseRows
from ..core.variances import Variance
from ..matrix.base import Matrix
from .refining import ROUNDS
from .request import Request
from .starts import Start, loadings

_LOADINGS, _SCORES = 2**15, 2**24  # entries in all, of the ends that are measured
_BEHIND = 0.15  # of ‖Ax‖; an end further behind its target's leader on the sketch is not measured
_CARRIED, _FEWEST_CARRIED = 16, 4  # ends that go on: in all, and for each target
# Of ends whose scores correlate by more than this, only one goes on. On a smooth field, the shifted
# copies of one patch would else take all places.
_ALIKE = 0.9
_DRAWN_IN = 0.05  # of an end's variance; if a leader takes more, the end may converge to it


def close_rivals(rankings: list[list[Start]]) -> list[Start]:
    """From a sketch that is A itself, to be told apart in float64."""
    least = 1 - ROUNDS[-1][1]
    return [end for ends in rankings for end in ends[:2] if end.norm >= least * ends[0].norm]


def carried(matrix: Matrix, request: Request, rankings: list[list[Start]]) -> list[Start]:
    """A sketch of a thousand rows knows a variance to a few percent, which is more than parts the
    best groups of a large matrix. So the ends are first ranked again by their scores on ``matrix``.
    """
    widest = max(len(ends[0].columns) for ends in rankings)
    ends = _distinct(rankings, min(_LOADINGS // widest, _SCORES // max(matrix.columns.n_rows, 1)))
    x = loadings(ends)
    products = matrix.score_products(SparseRows.stack([x, *request.done]))
    whole = np.diag(products)[: len(x)].clip(1e-300)
    norms = matrix.norms_of(x) if matrix.variance is Variance.L1 else np.sqrt(whole)
    for k in range(len(x), len(products)):
        products = _without(products, k)
    chosen: list[Start] = []
    count, taken = max(_FEWEST_CARRIED, _CARRIED // len(rankings)), list[int]()
    for target in range(len(rankings)):
        rule = request.problems[target].rule
        left = norms * np.sqrt(np.diag(products)[: len(x)].clip(0) / whole)
        merits = {
            k: left[k] if rule.finds_gamma else rule.objective(left[k], end.values, end.gamma)
            for k, end in enumerate(ends)
            if request.problems[end.target].rule == rule
        }
        leader, *others = sorted(merits, key=lambda k: -merits[k])
        near = [k for k in others if left[k] > (1 - _BEHIND) * left[leader]]
        new = [leader, *_unlike(near, [leader, *taken], products, count - 1)]
        # Scores do not tell the fixed points of a rule without ascent, nor what projection leaves.
        is_judged = rule.ascends and request.options.deflation == "schur"
        chosen += [] if is_judged else rankings[target][:count]
        chosen += [ends[k]._replace(target=target) for k in new]
        before = np.diag(products)
        products = _without(products, leader) if request.chained else products
        # A rival that is like the leader may run into it, and so is to be carried once more.
        taken = [k for k in taken + new if products[k, k] > (1 - _DRAWN_IN) * before[k]]
    return chosen


def _distinct(rankings: list[list[Start]], most: int) -> list[Start]:
    """The leaders, and then the others by how near they came to theirs."""
    others = [
        end for ends in rankings for end in ends[1:] if end.norm > (1 - _BEHIND) * ends[0].norm
    ]
    others.sort(key=lambda end: -end.norm / rankings[end.target][0].norm)
    once = dict[bytes, Start]()  # an end that has stood through several races is in each ranking
    for end in others:
        once.setdefault(end.columns.tobytes() + end.values.tobytes(), end)
    return [ends[0] for ends in rankings] + [*once.values()][: max(most, 8 * len(rankings))]


def _unlike(candidates: Iterable[int], known: list[int], products: Floats, most: int) -> list[int]:
    """The first whose scores are unlike those known, and unlike each other."""
    chosen: list[int] = []
    lengths = np.sqrt(np.diag(products).clip(0))
    for k in candidates:
        others = [j for j in known + chosen if lengths[j] > 1e-3 * lengths[k]]
        if (np.abs(products[k, others]) < _ALIKE * lengths[k] * lengths[others]).all():
            chosen.append(k)
        if len(chosen) == most:
            break
    return chosen


def _without(products: Floats, k: int) -> Floats:
    """The inner products of the scores, once the k-th is taken out of all."""
    return products - np.outer(products[k], products[k] / (products[k, k] or np.inf))
