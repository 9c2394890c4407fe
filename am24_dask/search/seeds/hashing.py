"""Finding correlated columns among millions, from their signatures, in time linear in their number.

Two signatures differ in a share θ/π of their bits, where cos θ is the correlation. Columns that
agree on a band of bits, or on its complement, are compared. Each meets only the last one before it
in its bucket, so many identical columns cost no more than any others.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array, Flags, Floats, Ints
from ...core.rows import SparseRows, first_of_each
from ...core.selection import Pick
from ...support.compiling import compiled
from ...support.threads import in_threads

# With 128 bands of log₂p + 1 bits, a pair at correlation 0.7 among 400,000 columns collides in a
# third of the runs, and a pair at 0.5 in 4%.
# Fewer columns have shorter bands, which collide more often: they get as many as give that chance.
_BANDS, _FEWEST_BANDS = 128, 32
_PARTNERS = 6  # kept for each column
_SIGNIFICANT = 4.0  # standard deviations from the distance of unrelated columns
_LEADERS = 128  # columns that are then compared with all others
_LARGEST_GROUP = 64
MOST_COLLIDING = 4096


def colliding_columns(signatures: Array, norms: Floats, s: int, seed: int) -> Ints:
    """A few thousand columns, ascending, that hold the most promising groups whole."""
    p, count = len(norms), int(np.clip(len(norms) // 8, 512, MOST_COLLIDING))
    first, second, similarity = _similar_pairs(signatures, norms > 0, seed)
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

    def nearest(some: Ints) -> SparseRows:
        return Pick(min(s, _LARGEST_GROUP))(_covariances(signatures, some, norms, cosines))

    batch = max(1, 2**20 // p)
    parts = list(
        in_threads(nearest, (leaders[k : k + batch] for k in range(0, len(leaders), batch)))
    )
    groups = SparseRows.stack(parts) if parts else SparseRows.zeros(0)
    strongest = groups[
        np.argsort(-np.abs(groups.value).sum(axis=1) * norms[leaders], kind="stable")
    ]
    members = first_of_each(strongest.index[strongest.value != 0])[: 3 * count // 4]
    return np.sort(first_of_each(np.r_[members, ranking[:count]])[:count])


def _similar_pairs(signatures: Array, live: Flags, seed: int) -> tuple[Ints, Ints, Floats]:
    """Each column with its best few partners, and the size of their estimated correlation."""
    (p, words), generator = signatures.shape, np.random.default_rng([seed, 2])
    bits, band_bits = 64 * words, min(max(p - 1, 2).bit_length() + 1, 28)
    farthest = int(bits / 2 - _SIGNIFICANT * np.sqrt(bits) / 2)
    # A band is four short runs of bits, from anywhere in the signature.
    n_bands = int(np.clip(_BANDS * (p / 200_000) ** 0.42, _FEWEST_BANDS, _BANDS))
    bands = [generator.choice(bits // 8, 4, replace=False) * 8 for _ in range(n_bands)]
    bands = [starts + generator.integers(2, size=4) for starts in bands]
    partner, distances = np.zeros((p, _PARTNERS), np.int32), np.zeros((p, _PARTNERS), np.uint8)
    for pairs in in_threads(lambda b: _collide(signatures, live, b, band_bits, farthest), bands):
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
    for w in range(signatures.shape[1]):
        total += _ones(signatures[a, w] ^ signatures[b, w])
    return total


@compiled()
def _collide(signatures: Array, live: Flags, starts: Ints, band_bits: int, farthest: int) -> Array:
    """Rows of two columns and their distance, up to sign, for those that meet and are close."""
    (p, words), keys = signatures.shape, np.zeros(len(signatures), np.int32)
    run = (band_bits + 3) // 4
    word, shift, mask = starts // 64, (starts % 64).astype(np.uint64), np.uint64(2**run - 1)
    for j in range(p):
        key = np.intp(0)
        for k in range(4):
            key = (key << run) | np.intp((signatures[j, word[k]] >> shift[k]) & mask)
        keys[j] = ((key ^ -(key & 1)) & (2**band_bits - 1)) >> 1
    # Separate loops, each without a branch that waits for memory, keep many loads in flight.
    last, pairs, count = (
        np.full(2 ** (band_bits - 1), -1, np.int32),
        np.empty((p + 1, 3), np.int32),
        0,
    )
    for j in range(p):
        if live[j]:
            pairs[count, 0], pairs[count, 1], last[keys[j]] = j, last[keys[j]], j
            count += pairs[count, 1] >= 0
    for k in range(count):
        apart = distance(signatures, pairs[k, 0], pairs[k, 1])
        pairs[k, 2] = min(apart, 64 * words - apart)
    return pairs[:count][pairs[:count, 2] <= farthest]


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
def _covariances(signatures: Array, some: Ints, norms: Floats, cosines: Floats) -> Floats:
    """Of each of some columns, at unit length, with all."""
    found = np.empty((len(some), len(norms)))
    for i in range(len(some)):
        for j in range(len(norms)):
            found[i, j] = norms[j] * cosines[distance(signatures, some[i], j)]
    return found
