"""A column's signature: the signs of its entries, after its rows have been rotated at random.

Two columns at an angle θ differ in a share θ/π of those signs. How closely they agree is a
**level**, from −128 for opposite columns to 128 for equal ones.
"""

from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..support.native import loops

_STAGES = 10  # of a Hadamard transform of all bits
BITS = 2**_STAGES
WORDS = BITS // 64
TOP_LEVEL = 128  # a level is four bits
_ON_DEVICE = 4096  # columns that are rotated at a time


def correlation_at(level: Any) -> Floats:
    return np.sin(np.pi / 2 / TOP_LEVEL * np.asarray(level, float))  # type: ignore[no-any-return]


CORRELATIONS = correlation_at(np.arange(TOP_LEVEL + 1))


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
    both = np.array([flips[0] * (places < n), flips[1]], np.float32)
    if isinstance(columns, np.ndarray):
        signs = np.empty((len(columns), WORDS), np.uint64)
        loops.rotated_signs(columns.astype(np.float32, copy=False), both, signs)
        return signs
    return _rotated_signs_on_device(columns, places % n, both)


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
