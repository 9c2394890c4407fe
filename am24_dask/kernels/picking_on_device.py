"""Choosing each start's candidates on a CUDA card, in three launches and without a sort.

The columns are dealt into lanes. Few entries reach the lanes' ``count``-th largest maximum, and the
largest are among those. They come back in one download, and the host makes the last choice.
"""

import numpy as np

from ..core.arrays import Array, Floats, to_host
from ..core.rows import SparseRows
from ..core.selection import Pick
from . import cuda

Terms = tuple[Floats, Floats]  # of a product: a row for each start, and a column for each column

_LANES = 4  # for each candidate; 15% more entries than are wanted then reach the bar
_FEWEST_LANES = 256  # or too few threads would share the columns
_MOST_LANES = 2**13  # each is compared with all others
_HEAD = 3  # numbers before a start's candidates: their count, its sum of squares and its bar


def picked(
    v: Array, pick: Pick, factors: Terms, removed: Terms | None = None, margin: Terms | None = None
) -> tuple[SparseRows, Floats]:
    """From v times the outer product of the ``factors``, less ``removed``, with each entry
    ``margin`` further from 0. Also returns the rows' sums of squares, without the margin.
    """
    (r, p), count = v.shape, min(pick.count, v.shape[1])
    each = [(factors[0][:, None], factors[1][None, :]), *filter(None, (removed, margin))]
    of_starts = np.hstack([terms[0] for terms in each], dtype=float)
    of_columns = np.vstack([terms[1] for terms in each], dtype=float)
    n_lanes, room = min(p, max(_LANES * count, _FEWEST_LANES)), min(p, count + count // 2 + 4)
    if n_lanes > _MOST_LANES:  # so many are wanted that the floor alone must do
        n_lanes, room, count = _MOST_LANES, p, 0
    values, of_lanes = cuda.empty((r, p), float), cuda.empty((r, 2, n_lanes), float)
    found, floors = cuda.empty((r, _HEAD + 2 * room), float), np.zeros(r) + pick.floor
    terms = of_starts, of_columns, len(removed[1]) if removed else 0, len(of_columns)
    cuda.launch(
        f"prepare_{v.dtype.name}",
        r,
        n_lanes,
        v,
        p,
        *terms,
        pick.nonnegative,
        n_lanes,
        values,
        of_lanes,
    )
    cuda.launch("set_bars", r, n_lanes, of_lanes, n_lanes, count, room, found)
    cuda.launch("collect", r, p, values, p, floors, pick.nonnegative, room, found)
    if not count:
        room = max(1, int(to_host(found[:, :1]).max()))
    found = to_host(found[:, : _HEAD + 2 * room])
    counts, squares = found[:, 0], found[:, 1].copy()
    is_filled = np.arange(room) < counts[:, None]
    index = np.where(is_filled, found[:, _HEAD::2], 0).astype(np.intp)
    value = np.where(is_filled, found[:, _HEAD + 1 :: 2], 0.0)
    for k in np.flatnonzero(counts > room):  # many ties, or large entries that share their lanes
        best = Pick(room, floors[k], pick.nonnegative)(to_host(values[k : k + 1, :]))
        index[k], value[k] = 0, 0.0
        index[k, : best.width], value[k, : best.width] = best.index[0], best.value[0]
    order = np.arange(r)[:, None], np.argsort(index, axis=1, kind="stable")
    return pick.among(SparseRows(index[order], value[order])), squares
