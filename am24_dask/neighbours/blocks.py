"""Blocks: groups of columns that lie near each other in the file, as linked SNPs do.

A pivot knows a long block only in part, since its far members are hardly related to that one
column. So this takes a step of the iteration on the signatures. The members' majority in each bit
stands for the block's scores, and is closer to all of them.
"""

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..kernels.signatures import CORRELATIONS
from ..support.native import loops
from ..support.threads import in_shares
from .rounds import BUCKET, LEAST_LEVEL

_CLEAR = CORRELATIONS * (np.arange(len(CORRELATIONS)) >= LEAST_LEVEL)
_FEWEST_MEMBERS = 4  # or a quarter of s; around any column, one or two seem related by chance
_A_PIVOT = 2**18  # multiplications take as long as the step from one


def blocks_around(signs: Array, norms: Floats, pivots: Ints, s: int, size: int) -> SparseRows:
    """Distinct ones, by the variance of their best s columns, the largest first. Each has at most
    ``size`` members, with values in proportion to their covariances with its scores.
    """
    norms = norms / norms.max()
    each = in_shares(
        lambda some: _stepped(signs, norms, pivots[some], s, size),
        len(pivots),
        _A_PIVOT * len(pivots),
    )
    blocks = SparseRows.stack(each)
    best, centres = Pick(s).among(blocks), centres_of(blocks)
    order = np.argsort(-np.vecdot(best.value, best.value), kind="stable")
    is_large = blocks.counts()[order] >= max(_FEWEST_MEMBERS, s // 4)
    kept, is_taken = [], np.zeros(len(norms), bool)
    for k in order[is_large].tolist():
        if not is_taken[centres[k]]:
            kept.append(k)
            is_taken[best.vector(k)[0]] = True
    return blocks[np.array(kept, np.intp)]


def centres_of(blocks: SparseRows) -> Ints:
    """The member of each that has most of its scores."""
    return blocks.index[np.arange(len(blocks)), np.abs(blocks.value).argmax(axis=1)]


def _stepped(signs: Array, norms: Floats, pivots: Ints, s: int, size: int) -> SparseRows:
    width = min(BUCKET, len(norms))
    firsts = (pivots - width // 2).clip(0, len(norms) - width)

    def closest_to(own: Array, count: int) -> SparseRows:
        v = np.empty((len(pivots), width))
        loops.covariances_in_file(own, signs, _CLEAR, norms, firsts, v)
        best = Pick(count)(v)
        return SparseRows(best.index + firsts[:, None], best.value)

    own = signs[pivots]
    x = closest_to(own, s).scaled(norms)
    loops.write_majorities(signs, x.index, x.value, own)
    return closest_to(own, size)
