"""Which of very many columns the sketch is to have, judged from their signatures."""

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.moments import are_alike
from ...core.rows import first_of_each
from ...core.selection import largest_first
from ...support.compiling import compiled
from ...support.threads import in_shares
from .hashing import colliding_columns, distance

_LONGEST = 2**18  # columns; no sketch has room for more
_NEAR = 4, 32  # the fewest and the most neighbours in the file, on each side, that are compared


def promising_columns(signatures: Array, norms: Floats, s: int, seed: int) -> Ints:
    """The best first: groups that hashing finds, and then in turns runs of columns that move with
    their neighbours in the file, random columns by their variance, and the largest.
    """
    norms, p, near = norms / norms.max(), len(norms), int(np.clip(s, *_NEAR))
    # Unrelated columns seem correlated by about 0.07, which must not add up.
    angles = np.linspace(0, np.pi, 64 * signatures.shape[1] + 1)
    sizes, promise = (np.abs(np.cos(angles)) - 0.15).clip(0), np.empty(p)
    in_shares(
        lambda some: _file_promise(signatures, norms, sizes, near, some.start, promise[some]),
        p,
        64 * near * p,
    )
    run = max(near, min(s, 256) // 2)  # a column brings the rest of its run, and the runs beside it
    tops = np.maximum.reduceat(promise, np.arange(0, p, run))
    best = largest_first(tops, _LONGEST // run)
    runs = (best[:, None] * run + np.arange(-run, 2 * run)).ravel()
    runs = first_of_each(runs[(runs >= 0) & (runs < p)])
    chances = norms**2 / np.random.default_rng([seed, 3]).exponential(size=p)
    rankings = [runs[::2], runs[1::2], largest_first(chances, _LONGEST)]
    rankings += [] if are_alike(norms) else [largest_first(norms, _LONGEST)]
    turns = np.argsort(np.concatenate([np.arange(len(some)) for some in rankings]), kind="stable")
    colliding = colliding_columns(signatures, norms, s, seed, _NEAR[1])
    ranking = np.r_[colliding, np.concatenate(rankings)[turns]]
    return first_of_each(ranking[norms[ranking] > 0])


@compiled()
def _file_promise(
    signatures: Array, norms: Floats, sizes: Floats, near: int, first: int, promise: Floats
) -> None:
    """The sum of each column's covariances with those near it in the file."""
    for j in range(first, first + len(promise)):
        total = 0.0
        for other in range(max(0, j - near), min(len(norms), j + near + 1)):
            total += norms[other] * sizes[distance(signatures, j, other)]
        promise[j - first] = norms[j] * total
