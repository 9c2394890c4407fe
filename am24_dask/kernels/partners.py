"""Loops over signatures, and over the lists of partners that come of comparing them.

A list is two arrays with a row for each column: its partners, the closest first, and their levels.
A slot with level 0 is empty.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..support.compiling import compiled
from .signatures import TOP_LEVEL, by_word, correlation_at, write_levels

_AT_A_TIME = 2048  # columns, whose signatures stay in the CPU's cache
CORRELATIONS = correlation_at(np.arange(TOP_LEVEL + 1))
_BETWEEN_LEVELS = correlation_at(np.arange(TOP_LEVEL - 1) + 0.5)


@compiled()
def hash_keys(signatures: Array, columns: Ints, bits: Ints) -> Array:
    """Some bits of each signature, above its column's number. A column and its negative get the
    same key, since each bit is compared with the first.
    """
    keys = np.empty(len(columns), np.int64)
    for place in range(len(columns)):
        own, key = signatures[columns[place]], np.int64(0)
        for bit in bits:
            key = key << 1 | np.int64(own[bit >> 6] >> np.uint64(bit & 63)) & 1
        key = (key ^ -(key & 1)) & ((1 << len(bits)) - 1)
        keys[place] = key << 32 | columns[place]
    return keys


@compiled()
def partners_in_order(
    signatures: Array,
    order: Ints,
    span: tuple[int, int],
    limits: tuple[int, int, int],
    ranks: Ints,
) -> tuple[Array, Array]:
    """The list of the columns in a ``span`` of the ``order``: a slot for each of the ``ranks``.

    A slot stands for the partners after the rank before, up to its own. It has the middle one of
    them, and the level of their mean correlation.

    The span begins at an even place. ``limits`` are about how many places on each side are
    compared, how far apart in the file two columns must be, and the least level that counts.
    """
    (first, last), (reach, apart, least) = span, limits
    partner = np.zeros((last - first, len(ranks)), np.int32)
    level = np.zeros((last - first, len(ranks)), np.int8)
    width = min(2 * reach, len(order))
    levels, ranked = np.empty((2, width), np.int32), np.empty(ranks[-1], np.int32)
    work = (
        np.zeros(width // 8 + 1, np.uint64),
        np.empty(width + 8, np.int32),
        np.empty(TOP_LEVEL + 1, np.int32),
    )
    for top in range(first, last, _AT_A_TIME):
        offset = max(top - 2 * reach, 0)
        words = by_word(signatures, order[offset : top + _AT_A_TIME + 2 * reach])
        for i in range(top, min(top + _AT_A_TIME, last), 2):
            left, pair = max(0, min(i - reach, len(order) - width)), (i, min(i + 1, last - 1))
            one, other = signatures[order[pair[0]]], signatures[order[pair[1]]]
            write_levels(one, other, words, left - offset, levels[0], levels[1])
            for k in range(2):
                own, row = levels[k], pair[k] - first
                count = _rank(own, order[left:], order[pair[k]], apart, least, work, ranked)
                begin = 0
                for slot, end in enumerate(ranks):
                    if begin >= count:
                        break
                    total, j = 0.0, ranked[(begin + min(end, count)) // 2]
                    for rank in range(begin, min(end, count)):
                        total += CORRELATIONS[abs(own[ranked[rank]])]
                    mean = np.searchsorted(_BETWEEN_LEVELS, total / (end - begin))
                    partner[row, slot], level[row, slot] = order[left + j], np.sign(own[j]) * mean
                    begin = end
    return partner, level


@compiled()
def _rank(
    levels: Array, columns: Ints, own: int, apart: int, least: int, work: Any, ranked: Array
) -> int:
    """Write the places of the highest levels that count, and return how many those are."""
    (eights, places, ends), count = work, 0
    counts = eights.view(np.uint8)
    for j in range(len(levels)):
        counts[j] = (abs(levels[j]) >= least) & (abs(columns[j] - own) > apart)
    for k in range(len(eights)):
        if eights[k]:  # as a rule, few count
            for j in range(np.uintp(8 * k), np.uintp(8 * k + 8)):
                places[np.uintp(count)] = j
                count += counts[j]
    if not count:
        return 0
    # A counting sort, which puts only the first few in their places.
    ends[:], highest = 0, 0
    for k in range(count):
        size = abs(levels[np.uintp(places[k])])
        ends[np.uintp(size)] += 1
        highest = max(highest, size)
    filled, lowest = 0, highest + 1
    while lowest > least and filled < len(ranked):
        lowest -= 1
        ends[lowest], filled = filled, filled + ends[lowest]
    kept = 0
    for k in range(count):
        places[np.uintp(kept)] = places[k]
        kept += abs(levels[np.uintp(places[k])]) >= lowest
    for k in range(kept):
        size = np.uintp(abs(levels[np.uintp(places[k])]))
        if ends[size] < len(ranked):
            ranked[ends[size]] = places[k]
            ends[size] += 1
    return min(filled, len(ranked))


@compiled()
def merge_partners(
    partner: Array, level: Array, columns: Ints, new_partner: Array, new_level: Array
) -> None:
    """Each of these columns keeps the closest of its old partners and its new ones."""
    last = partner.shape[1] - 1
    for row in range(len(columns)):
        own, own_level = partner[columns[row]], level[columns[row]]
        for k in range(new_partner.shape[1]):
            other, size = new_partner[row, k], abs(new_level[row, k])
            if size <= abs(own_level[last]):
                break
            slot, is_known = 0, False
            while abs(own_level[slot]) >= size:
                slot, is_known = slot + 1, is_known or own[slot] == other
            if not is_known:
                for later in range(last, slot, -1):
                    own[later], own_level[later] = own[later - 1], own_level[later - 1]
                own[slot], own_level[slot] = other, new_level[row, k]


@compiled("reassoc", "contract", small=5_000)
def promises(
    partner: Array,
    level: Array,
    counts: Floats,
    norms: Floats,
    removed: Floats,
    s: int,
    nonnegative: bool,
) -> tuple[Floats, Ints]:
    """For each column: the variance of a group of s around it, and how many slots that group fills.

    The variance is given twice: the least that it can be, and what it is if the partners correlate
    with each other as they do with the column.

    ``counts`` has how many columns a partner stands for, by its slot and level. ``removed`` has
    what deflation took from each column since the list was made.
    """
    before = np.empty(len(norms))
    for j in range(len(norms)):
        taken = 0.0
        for k in range(removed.shape[1]):
            taken += removed[j, k] ** 2
        before[j] = np.sqrt(norms[j] ** 2 + taken)
    found, n_slots = np.empty((2, len(norms))), np.zeros(len(norms), np.intp)
    for i in range(len(norms)):
        room, slot, least, hoped = s - 1.0, 0, norms[i] ** 2, norms[i] ** 2
        while norms[i] > 0 and room > 0 and slot < level.shape[1] and level[i, slot] != 0:
            j, size = partner[i, slot], abs(level[i, slot])
            along = CORRELATIONS[size] * before[j] * (1 if level[i, slot] > 0 else -1)
            for k in range(removed.shape[1]):
                along -= removed[i, k] / before[i] * removed[j, k]
            along = min(max(along, 0.0) if nonnegative else abs(along), norms[j])
            count = min(counts[slot, size], room) * (along > 0)
            least, hoped = least + count * along**2, hoped + count * along * norms[j]
            room, slot = room - count, slot + 1
        found[0, i], found[1, i], n_slots[i] = least, hoped, slot
    return found, n_slots


@compiled(small=20_000)
def count_betters(partner: Array, n_slots: Ints, promise: Floats, columns: Ints) -> Ints:
    """For some columns, how many of those that each is grouped with promise more than it does."""
    betters = np.zeros(len(columns), np.intp)
    for place, i in enumerate(columns):
        for slot in range(n_slots[i]):
            j = partner[i, slot]
            betters[place] += promise[j] > promise[i] or (promise[j] == promise[i] and j < i)
    return betters


@compiled()
def weighted_levels(pivots: Array, signatures: Array, weights: Array) -> Array:
    """Of some signatures with each of many others, times the weights of those."""
    words, levels = (
        by_word(signatures, np.arange(len(weights))),
        np.empty((2, len(weights)), np.int32),
    )
    values = np.empty((len(pivots), len(weights)), np.float32)
    for i in range(0, len(pivots), 2):
        pair = i, min(i + 1, len(pivots) - 1)
        write_levels(pivots[pair[0]], pivots[pair[1]], words, 0, levels[0], levels[1])
        for k in range(2):
            row, own = values[pair[k]], levels[k]
            for j in range(len(weights)):
                row[j] = np.float32(own[j]) * weights[j]
    return values
