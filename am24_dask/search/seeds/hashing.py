"""Finding correlated columns among millions, from their signatures, in time linear in their number.

Two signatures differ in a share θ/π of their bits, where cos θ is the correlation. Columns that
agree on a band of bits, or on its complement, are compared. Each meets only the last one before it
in its bucket, so many identical columns cost no more than any others.
"""

from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Flags, Floats, Ints
from ...core.rows import SparseRows, first_of_each
from ...core.selection import Pick
from ...kernels.sketching import BITS
from ...support.compiling import compiled
from ...support.threads import in_threads

# With 128 bands of log₂p + 1 bits, a pair at correlation 0.7 among 400,000 columns collides in a
# third of the runs, and a pair at 0.5 in 4%.
# Fewer columns have shorter bands, which collide more often: they get as many as give that chance.
# The members of a larger group have more partners, and so need fewer too.
_BANDS, _FEWEST_BANDS = 128, 32
_BANDS_AT_ONCE = 4  # whose keys come from one pass over the signatures
# The first 128 bits are compared first, and must be this far from half equal. That keeps 99% of the
# pairs at 0.5, and spares nine in ten of the others a slow load.
_LEAST_LEAD = 10
_BLOCK = 4096  # columns whose signatures stay in the CPU's cache
_PARTNERS = 6  # kept for each column
_SIGNIFICANT = 4.0  # standard deviations from the distance of unrelated columns
_LEADERS = 128  # columns that are then compared with all others
_LARGEST_GROUP = 64
MOST_COLLIDING = 4096


def colliding_columns(signatures: Array, norms: Floats, s: int, seed: int, near: int) -> Ints:
    """A few thousand columns, ascending, that hold the most promising groups whole.

    Pairs that are ``near`` in the file are passed over, since the caller compares those anyway.
    Among linked SNPs they would take all places, and hide a group that is scattered.
    """
    p, count = len(norms), int(np.clip(len(norms) // 8, 512, MOST_COLLIDING))
    first, second, similarity = _similar_pairs(signatures, norms > 0, s, seed, near)
    scores = np.bincount(first, similarity * norms[first] * norms[second], p)
    found = np.flatnonzero(scores)
    links = sparse.coo_array(
        (similarity, np.searchsorted(found, (first, second))), (len(found),) * 2
    )
    # One giant cluster must not crowd out the others, so they take turns.
    from scipy.sparse.csgraph import connected_components  # slow to import

    cluster = connected_components(links, directed=False)[1]
    order = np.lexsort((-scores[found], cluster))
    turn = np.arange(len(order)) - np.searchsorted(cluster[order], cluster[order])
    discounted = scores[found[order]] * (1 + turn) ** -0.1
    ranking = found[order[np.argsort(-discounted, kind="stable")]]
    leaders = found[order[np.argsort(-discounted * (1 + turn) ** -0.3, kind="stable")[:_LEADERS]]]
    cosines = np.cos(np.linspace(0, np.pi, 64 * signatures.shape[1] + 1))

    pick = Pick(min(s, _LARGEST_GROUP))

    def nearest(left: int) -> SparseRows:
        best = pick(_covariances(signatures, leaders, left, norms[left : left + _BLOCK], cosines))
        return SparseRows(best.index + left, best.value)

    groups = pick.merge(list(in_threads(nearest, range(0, p, _BLOCK))))
    strongest = groups[
        np.argsort(-np.abs(groups.value).sum(axis=1) * norms[leaders], kind="stable")
    ]
    members = first_of_each(strongest.index[strongest.value != 0])[: 3 * count // 4]
    return np.sort(first_of_each(np.r_[members, ranking[:count]])[:count])


def weakest_correlation(s: int) -> float:
    """Of a group of s columns that is nearly sure to be found. Among 20,000 columns, groups of 5,
    10 and 20 were all found from 0.7, 0.5 and 0.3 on, and most pairs at 0.8 were missed.
    """
    return min(0.95, 1.6 / sqrt(s))


def _similar_pairs(
    signatures: Array,
    live: Flags,
    s: int,
    seed: int,
    near: int,
) -> tuple[Ints, Ints, Floats]:
    """Each column with its best few partners, and the size of their estimated correlation."""
    (p, words), generator = signatures.shape, np.random.default_rng([seed, 2])
    bits, band_bits = 64 * words, min(max(p - 1, 2).bit_length() + 1, 28)
    farthest = int(bits / 2 - _SIGNIFICANT * np.sqrt(bits) / 2)
    # A band is four short runs of bits, from anywhere in the signature.
    share = min(1, (p / 200_000) ** 0.42) * min(1, 20 / s) ** 0.5
    n_bands = int(max(_FEWEST_BANDS, _BANDS * share))
    places = [generator.choice(bits // 8, 4, replace=False) for _ in range(n_bands)]
    bands = np.array([(some, generator.integers(2, size=4)) for some in places])
    partner, distances = np.zeros((p, _PARTNERS), np.int32), np.zeros((p, _PARTNERS), np.uint8)

    heads = signatures[:, :2].copy()

    def collide(some: Ints) -> list[Array]:
        # NumPy's arrays get huge pages, and Numba's do not.
        keys, last = np.empty((len(some), p), np.int32), np.empty(2 ** (band_bits - 1), np.int32)
        _write_keys(signatures.view(np.uint8), some, band_bits, keys)
        work = last, np.empty((p + 1, 3), np.int32)
        return [_collide(signatures, heads, live, own, farthest, near, work).copy() for own in keys]

    for found in in_threads(collide, np.array_split(bands, n_bands // _BANDS_AT_ONCE)):
        for pairs in found:
            _record(pairs, partner, distances)
    first, slot = np.nonzero(distances)
    angle = np.pi / bits * (distances[first, slot] - 1.0)
    return first, partner[first, slot], np.cos(angle)


@compiled()
def _ones(word: Any) -> int:
    """LLVM turns this into one instruction."""
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.intp((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@compiled()
def distance(signatures: Array, a: int, b: int) -> int:
    total = 0
    for w in range(BITS // 64):  # a constant, so that the loop is unrolled
        total += _ones(signatures[a, w] ^ signatures[b, w])
    return total


@compiled()
def _write_keys(signatures: Array, bands: Ints, band_bits: int, keys: Array) -> None:
    """For each band, which is four bytes and a shift for each: every column's bucket."""
    run = (band_bits + 3) // 4 & 7
    for first in range(0, len(signatures), 256):  # which stay in the CPU's cache for all bands
        some, mask, size = signatures[first : first + 256], 2**run - 1, 2**band_bits - 1
        for band in range(len(bands)):
            own, places, shifts = keys[band, first:], bands[band, 0], bands[band, 1]
            for j in range(len(some)):
                key = 0
                for k in range(4):
                    key = (key << run) | ((some[j, np.uintp(places[k])] >> (shifts[k] & 1)) & mask)
                own[j] = ((key ^ -(key & 1)) & size) >> 1


@compiled()
def _collide(
    signatures: Array, heads: Array, live: Flags, keys: Array, farthest: int, near: int, work: Any
) -> Array:
    """Rows of two columns and their distance, up to sign, for those that meet and are close.

    Separate loops, each without a branch that waits for memory, keep many loads in flight.
    """
    (last, pairs), met, likely, close = work, 0, 0, 0
    last[:] = -1
    for j in range(len(keys)):
        if live[j]:
            pairs[met, 0], pairs[met, 1], last[keys[j]] = j, last[keys[j]], j
            met += (pairs[met, 1] >= 0) & (j - pairs[met, 1] > near)
    for k in range(met):
        a, b = pairs[k, 0], pairs[k, 1]
        pairs[k, 2] = _ones(heads[a, 0] ^ heads[b, 0]) + _ones(heads[a, 1] ^ heads[b, 1])
    for k in range(met):
        pairs[likely, 0], pairs[likely, 1] = pairs[k, 0], pairs[k, 1]
        likely += abs(pairs[k, 2] - 64) >= _LEAST_LEAD
    for k in range(likely):
        apart = distance(signatures, pairs[k, 0], pairs[k, 1])
        pairs[close, 0], pairs[close, 1] = pairs[k, 0], pairs[k, 1]
        pairs[close, 2] = min(apart, BITS - apart)
        close += pairs[close, 2] <= farthest
    return pairs[:close]


@compiled()
def _record(pairs: Array, partner: Array, distances: Array) -> None:
    """``distances`` holds one more than each partner's, and 0 in a free slot."""
    for k in range(len(pairs)):
        for side in range(2):
            column, other, worst = pairs[k, side], pairs[k, 1 - side], 0
            for slot in range(_PARTNERS):
                if distances[column, slot] == 0 or partner[column, slot] == other:
                    worst = slot
                    break
                worst = slot if distances[column, slot] > distances[column, worst] else worst
            if distances[column, worst] == 0 or pairs[k, 2] + 1 < distances[column, worst]:
                partner[column, worst], distances[column, worst] = other, pairs[k, 2] + 1


@compiled()
def _covariances(
    signatures: Array, some: Ints, left: int, norms: Floats, cosines: Floats
) -> Floats:
    """Of each of some columns, at unit length, with those from ``left`` on."""
    found = np.empty((len(some), len(norms)))
    for i in range(len(some)):
        for j in range(len(norms)):
            found[i, j] = norms[j] * cosines[distance(signatures, some[i], left + j)]
    return found
