"""The neighbours of a member of each tight group of columns, without comparing all pairs.

Every column goes to the nearest of a few pivots. Some members of a tight group are nearly sure to
go to the same one, so only columns that share a pivot are compared at first. Of those that turn out
to be close, one is then compared with all columns.
"""

from itertools import chain

import numpy as np

from ...core.arrays import Array, Flags, Floats, Ints
from ...core.selection import Pick
from ...kernels.held import add_products
from ...matrix.dense import DenseMatrix
from ...support.compiling import compiled
from ...support.threads import in_shares
from .neighbours import Neighbours, folded, nearest

_PIVOTS = 64  # of 80 planted groups beside broad ones, 32 pivots found all, and 8 found 66
_WINDOW = 64  # columns that are compared with each other, in the order of their pivots
# Windows with the densest columns, whose lists give a first good group. On golub, half as many led
# to more lists in all.
_TRIED = 48
_AT_ONCE = 1024  # columns, whose products with the pivots stay in the CPU's cache
_LISTED = 48  # centres at a time, so that their products with all columns stay small. Not tuned
_ROWS = 128  # sums of rows, which know a correlation of 0.65 to 0.05
_TIGHT = 0.65  # of their variance; members that share less too often go to different pivots
_SLACK = 0.02  # of a correlation, for the error of those sums
_MOST_CENTRES = 0.1  # of the columns; among 0.15, the best group's list was sometimes overlooked


def tight_neighbours(left: DenseMatrix, s: int, seed: int) -> Neighbours | None:
    """None if no group is tight, or if too many are nearly as tight as the best."""
    columns = np.flatnonzero(left.live)
    vectors, unit = folded(left, columns, _ROWS, seed)
    windows, correlations = _windows(vectors, seed)

    def lists_of(centres: Ints) -> tuple[Ints, Floats]:
        index, products = _lists(vectors, centres, s)
        return columns[index], products * unit**2

    # A first good group shows how closely the members of a better one would have to correlate.
    densities = _densities(correlations)
    densest = np.argsort(-densities.max(axis=1))[:_TRIED]
    is_centre = np.zeros(windows.shape, bool)
    is_centre[densest, densities[densest].argmax(axis=1)] = True
    index, covariance = lists_of(known := windows[is_centre])
    variance = _best_variance(left, Neighbours(index, covariance, False, len(left.along)), s)
    if (share := variance / left.squares[columns].max() / s) < _TIGHT:
        return None
    close = (s * share - 1) / (s - 1) - _SLACK
    _add_centres(correlations, close, max(1, s // 32), is_centre)
    centres = np.setdiff1d(windows[is_centre], known)
    if len(centres) > _MOST_CENTRES * len(columns):
        return None
    if len(centres):
        more = lists_of(centres)
        index, covariance = np.vstack([index, more[0]]), np.vstack([covariance, more[1]])
    return Neighbours(index, covariance, False, len(left.along))


def _windows(vectors: Array, seed: int) -> tuple[Ints, Array]:
    """Runs of columns in the order of their nearest pivots, and the correlations within each."""
    p, sizes = len(vectors), np.vecdot(vectors, vectors)
    factors = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    drawn = np.random.default_rng([seed, 5]).choice(p, _PIVOTS, replace=False)
    pivots = vectors[drawn] * factors[drawn, None]

    def nearest_pivots(share: slice) -> Array:
        parts = np.array_split(vectors[share], (share.stop - share.start) // _AT_ONCE + 1)
        return np.concatenate([_places_of_largest(pivots @ part.T) for part in parts])

    owners = np.concatenate(in_shares(nearest_pivots, p, _PIVOTS * vectors.size))
    windows = np.resize(np.argsort(owners, kind="stable"), (-(-p // _WINDOW), _WINDOW))
    correlations = np.empty((*windows.shape, _WINDOW), np.float32)
    in_shares(
        lambda share: _correlate(vectors, factors, windows[share], correlations[share]),
        len(windows),
        _WINDOW * vectors.size,
    )
    return windows, correlations


def _lists(vectors: Array, centres: Ints, s: int) -> tuple[Ints, Floats]:
    def near(share: slice) -> list[tuple[Ints, Floats]]:
        parts = np.array_split(centres[share], (share.stop - share.start) // _LISTED + 1)
        return [nearest(vectors[some] @ vectors.T, some, s, False) for some in parts]

    shares = in_shares(near, len(centres), len(centres) * vectors.size)
    index, products = zip(*chain(*shares), strict=True)
    return np.vstack(index), np.vstack(products)


def _best_variance(left: DenseMatrix, lists: Neighbours, s: int) -> float:
    """That some x with s nonzeros is sure to have."""
    groups = lists.promising(16, s, np.ones(left.n_columns), 1)
    if not len(groups):
        return 0.0
    v = left.sweep(groups[[left.norms_of(groups).argmax()]], Pick(s))[1].value[0]
    return float(v @ v)


@compiled()
def _correlate(vectors: Array, factors: Array, windows: Ints, correlations: Array) -> None:
    members = np.empty((_WINDOW, vectors.shape[1]), np.float32)
    for window in range(len(correlations)):
        block = correlations[window]
        for place, j in enumerate(windows[window]):
            for i in range(vectors.shape[1]):
                members[place, i] = vectors[j, i] * factors[j]
        block[:] = 0
        add_products(members, 0, members, block, 0)


@compiled()
def _places_of_largest(products: Array) -> Array:
    """In size, for each column."""
    bits, keys = products.view(np.int32), np.zeros(products.shape[1], np.int32)
    for i in range(len(products)):
        for j in range(len(keys)):  # a size's last bits are given over to its place
            keys[j] = max(keys[j], np.int32(bits[i, j] & 0x7FFFFF00 | i))
    return keys.astype(np.uint8)


@compiled("reassoc", "contract")
def _densities(correlations: Array) -> Array:
    """Of each column: by fourth powers, so that a few close neighbours outweigh many others."""
    densities = np.empty((len(correlations), _WINDOW), np.float32)
    for window in range(len(correlations)):
        block = correlations[window]
        for i in range(_WINDOW):
            row, density = block[i], np.float32(0)
            for j in range(len(row)):
                square = row[j] * row[j]
                density += square * square
            densities[window, i] = density
    return densities


@compiled()
def _add_centres(correlations: Array, close: float, fewest: int, is_centre: Flags) -> None:
    """The columns with so many close ones in their windows, unless a centre is among those."""
    bar = np.float32(close)
    for window in range(len(correlations)):
        block = correlations[window]
        for i in range(_WINDOW):
            row, neighbours = block[i], np.int32(-1)
            for j in range(len(row)):
                neighbours = np.int32(neighbours + (abs(row[j]) >= bar))
            is_new = neighbours >= fewest
            for j in range(len(row) if is_new else 0):
                is_new &= not (is_centre[window, j] and abs(row[j]) >= bar)
            is_centre[window, i] |= is_new
