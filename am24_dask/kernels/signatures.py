"""A column's signature: the signs of its entries, after its rows have been rotated at random.

Two columns at an angle θ differ in a share θ/π of those signs. How closely they agree is a
**level**, from −128 for opposite columns to 128 for equal ones.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..support.compiling import compiled

_STAGES = 10  # of a Hadamard transform of all bits
BITS = 2**_STAGES
WORDS = BITS // 64
TOP_LEVEL = 128  # a level is four bits
_STRIP = 16  # columns that are rotated at a time, within the CPU's cache
_ON_DEVICE = 4096  # and so many on a device


def correlation_at(level: Any) -> Floats:
    return np.sin(np.pi / 2 / TOP_LEVEL * np.asarray(level, float))  # type: ignore[no-any-return]


def level_of(correlation: Floats) -> Array:
    """As it is stored: a byte cannot hold 128."""
    level = np.arcsin(correlation.clip(-1, 1)) * (2 * TOP_LEVEL / np.pi)
    return level.round().clip(1 - TOP_LEVEL, TOP_LEVEL - 1).astype(np.int8)


def signatures(columns: Array, flips: Floats) -> Array:
    """Words of bits for each row of ``columns``, which has at most `BITS` entries.

    ``flips`` has a row of ±1 for each of two Hadamard transforms. The first spreads each entry over
    all bits; without it, columns that are mostly zero would all look alike. The second makes the
    sums nearly normal; without it, so would all columns that have an outlier in the same row.
    """
    # A short column is repeated whole, with zeros between, so that all its rows count alike.
    n = columns.shape[1]
    places = np.arange(BITS) % (1 << (n - 1).bit_length())
    flips = np.array([flips[0] * (places < n), flips[1]], np.float32)
    if isinstance(columns, np.ndarray):
        return _rotated_signs(np.ascontiguousarray(columns, np.float32), places % n, flips)
    return _rotated_signs_on_device(columns, places % n, flips)


@compiled("contract")
def _rotated_signs(columns: Array, places: Ints, flips: Array) -> Array:
    packed, work = np.empty((len(columns), WORDS), np.uint64), np.zeros(BITS * _STRIP, np.float32)
    rows, word = work.reshape(BITS, _STRIP), np.empty(_STRIP, np.uint64)
    for left in range(0, len(columns), _STRIP):
        width = min(_STRIP, len(columns) - left)
        for j in range(width):
            column = columns[left + j]
            for i in range(BITS):
                rows[i, j] = flips[0, i] * column[np.uintp(places[i])]
        _hadamard(work)
        for i in range(BITS):
            flip = flips[1, i]
            for j in range(_STRIP):
                rows[i, j] *= flip
        _hadamard(work)
        for w in range(WORDS):
            word[:] = 0
            for bit in range(64):
                row = rows[64 * w + bit]
                for j in range(len(row)):
                    word[j] |= np.uint64(row[j] > 0) << np.uint64(bit)
            for j in range(width):
                packed[left + j, w] = word[j]
    return packed


@compiled()
def _hadamard(work: Array) -> None:
    """Sums and differences of the rows that are 1 apart, then 2, then 4, and so on."""
    span = _STRIP
    for _ in range(_STAGES // 2):  # two at a time, which halves the loads and stores
        for base in range(0, len(work), 4 * span):
            for j in range(np.uintp(base), np.uintp(base + span)):
                k = j + np.uintp(span)
                m = k + np.uintp(span)
                n = m + np.uintp(span)
                plus, minus = work[j] + work[k], work[j] - work[k]
                other_plus, other_minus = work[m] + work[n], work[m] - work[n]
                work[j], work[k] = plus + other_plus, minus + other_minus
                work[m], work[n] = plus - other_plus, minus - other_minus
        span *= 4


def _rotated_signs_on_device(columns: Array, places: Ints, flips: Array) -> Array:
    """Only the bits come back."""
    xp, found = namespace(columns), []
    powers = beside(columns, 2 ** np.arange(8, dtype=np.uint8))
    places, flips = beside(columns, places), beside(columns, flips)
    for top in range(0, columns.shape[0], _ON_DEVICE):
        work = xp.take(columns[top : min(top + _ON_DEVICE, columns.shape[0]), :], places, axis=1)
        for turn in range(2):
            work = xp.reshape(work, (-1, BITS)) * flips[turn, :]
            for stage in range(_STAGES):
                pairs = xp.reshape(work, (-1, 2, 2**stage))
                upper, lower = pairs[:, 0, :], pairs[:, 1, :]
                work = xp.concat([upper + lower, upper - lower], axis=1)
        is_positive = xp.reshape(work > 0, (-1, BITS // 8, 8))
        bits = xp.where(is_positive, powers, powers - powers)
        found.append(to_host(xp.sum(bits, axis=2, dtype=xp.uint8)))
    return np.vstack(found).view("<u8")


@compiled()
def by_word(signatures: Array, columns: Ints) -> Array:
    """The signatures of some columns, with a row for each word, as `write_levels` takes them."""
    # Rows that are a multiple of 4 kB apart would compete for the same places in the CPU's cache.
    words = np.empty((WORDS, len(columns) // 512 * 512 + 520), np.uint64)
    for place in range(len(columns)):
        for w in range(WORDS):
            words[w, place] = signatures[columns[place], w]
    return words


@compiled()
def write_levels(
    one: Array, other: Array, words: Array, first: int, levels: Array, other_levels: Array
) -> None:
    """Of two signatures with those of ``words``, from place ``first`` on. Two share the loads."""
    for j in range(len(levels)):
        differing = other_differing = 0
        for w in range(WORDS):  # a constant, so that this loop is unrolled
            word = words[w, np.uintp(first + j)]
            differing += _ones(one[w] ^ word)
            other_differing += _ones(other[w] ^ word)
        levels[j] = (BITS // 2 + 2 - differing) >> 2
        other_levels[j] = (BITS // 2 + 2 - other_differing) >> 2


@compiled()
def _ones(word: Any) -> int:
    """LLVM turns this into one instruction."""
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.intp((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]
