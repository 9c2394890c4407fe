"""A member of each tight group of columns, without comparing all pairs.

Every column goes to the nearest of a few pivots. Many members of a tight group go to the same one,
so they are found by comparing only the columns that share a pivot.
"""

import numpy as np

from ...core.arrays import Array, Ints
from ...support.compiling import compiled
from ...support.threads import in_shares

_PIVOTS = 64  # of 80 groups like those of `benchmarks.tight`, 32 pivots found all, and 8 found 66
_WINDOW = 64  # columns that are compared with each other, in the order of their pivots
_CHOSEN = 2  # of a window
_SAME_GROUP = 0.45  # the correlation with a chosen column, above which another counts for little


def central_columns(vectors: Array, seed: int) -> Ints:
    """The rows of float32 ``vectors`` that have the most others close to them, one for a group."""
    p, sizes = len(vectors), np.vecdot(vectors, vectors)
    factors = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    drawn = np.random.default_rng([seed, 5]).choice(p, _PIVOTS, replace=False)
    pivots = vectors[drawn] * factors[drawn, None]

    def nearest_pivots(share: slice) -> Array:
        products = vectors[share] @ pivots.T
        return np.abs(products, out=products).argmax(axis=1).astype(np.uint8)

    nearest = np.concatenate(in_shares(nearest_pivots, p, _PIVOTS * vectors.size))
    windows = np.resize(np.argsort(nearest, kind="stable"), (-(-p // _WINDOW), _WINDOW))

    def choose(share: slice) -> Ints:
        members, own = vectors[windows[share]], windows[share]
        members *= factors[own, None]
        return np.take_along_axis(own, _densest(members @ members.mT, sizes[own]), 1)

    return np.unique(np.vstack(in_shares(choose, len(windows), _WINDOW * vectors.size)))


@compiled("reassoc", "contract")
def _densest(correlations: Array, sizes: Array) -> Ints:
    """In each window. By fourth powers, so that a few close neighbours outweigh many others."""
    density, chosen = np.empty(_WINDOW), np.zeros((len(sizes), _CHOSEN), np.intp)
    for window, block in enumerate(correlations):
        for i in range(_WINDOW):
            total = np.float32(0)
            for j in range(_WINDOW):
                square = block[i, j] * block[i, j]
                total += sizes[window, j] * square * square
            density[i] = np.float64(sizes[window, i]) * total
        for k in range(_CHOSEN):
            best = 0
            for j in range(_WINDOW):
                best = j if density[j] > density[best] else best
            for j in range(_WINDOW):
                density[j] *= 0.1 if abs(block[best, j]) > _SAME_GROUP else 1
            chosen[window, k], density[best] = best, 0
    return chosen
