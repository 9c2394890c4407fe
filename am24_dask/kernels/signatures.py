"""A column's signature: the signs of its entries, after its rows have been rotated at random.

Two columns at an angle θ differ in a share θ/π of those signs. How closely they agree is a
**level**, from −128 for opposite columns to 128 for equal ones.

After the signs come the **peaks**: where each of a few parts of the rotated column is largest, and
with which sign. Close columns share a peak more often than they share as many signs, so peaks make
better keys (Andoni, Indyk, Laarhoven, Razenshteyn and Schmidt 2015).
"""

from collections.abc import Iterable
from functools import lru_cache, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Floats, aligned_empty, beside, namespace, to_host
from ..support.importing import linalg
from ..support.native import loops

BITS = 1024
PEAKS, PEAK_BITS = 16, 7  # each is a byte: twice its place, plus 1 if it is negative
WORDS = BITS // 64
TOP_LEVEL = 128  # a level is four bits


class Signatures(NamedTuple):
    """The two lie apart, so that a column's signs fill exactly two lines of the CPU's cache."""

    signs: Array  # words
    peaks: Array  # bytes

    @classmethod
    def gathered(cls, n_columns: int, parts: Iterable[tuple[slice, Array]]) -> "Signatures":
        """From some columns at a time, with what `signatures` gives for them."""
        signs = aligned_empty((n_columns, WORDS), np.uint64)
        peaks = np.empty((n_columns, PEAKS), np.uint8)
        for columns, words in parts:
            signs[columns], peaks[columns] = words[:, :WORDS], words[:, WORDS:].view(np.uint8)
        return cls(signs, peaks)


def correlation_at(level: Any) -> Floats:
    return np.sin(np.pi / 2 / TOP_LEVEL * np.asarray(level, float))  # type: ignore[no-any-return]


CORRELATIONS = correlation_at(np.arange(TOP_LEVEL + 1))


def level_of(correlation: Floats) -> Array:
    """As it is stored: a byte cannot hold 128."""
    level = np.arcsin(correlation.clip(-1, 1)) * (2 * TOP_LEVEL / np.pi)
    return level.round().clip(1 - TOP_LEVEL, TOP_LEVEL - 1).astype(np.int8)


def signatures(columns: Array, flips: Floats) -> Array:
    """Words of signs and then of peaks, for each row of ``columns``. It has up to `BITS` entries.

    ``flips`` has a row of ±1 for each of two Hadamard transforms. The first spreads each entry over
    all bits; without it, columns that are mostly zero would all look alike. The second makes the
    sums nearly normal; without it, so would all columns that have an outlier in the same row.
    """
    # A short column is repeated whole, with zeros between, so that all its rows count alike.
    n, both = columns.shape[1], np.array(flips, np.float32)
    if isinstance(columns, np.ndarray):
        found = np.empty((len(columns), WORDS + PEAKS // 8), np.uint64)
        loops.signs_and_peaks(columns.astype(np.float32, copy=False), both, found)
        return found
    return _signs_and_peaks_on_device(columns @ beside(columns, _rotation(n, both.tobytes())))


@lru_cache(maxsize=2)
def _rotation(n: int, flips: bytes) -> Array:
    """Both transforms as one matrix, since a device is quicker at one product than at many sums."""
    first, second = np.frombuffer(flips, np.float32).reshape(2, BITS)
    hadamard, period = linalg.hadamard(BITS, np.float32), 1 << (n - 1).bit_length()
    repeated = (first[:, None] * hadamard).reshape(-1, period, BITS).sum(axis=0)
    return (repeated[:n] * second) @ hadamard


def _signs_and_peaks_on_device(rotated: Array) -> Array:
    """Only the bits come back."""
    xp = namespace(rotated)
    bits = xp.reshape(xp.astype(rotated > 0, xp.uint8), (-1, BITS // 8, 8))
    signs = reduce(or_, (bits[:, :, k] << k for k in range(8)))
    parts = xp.reshape(rotated, (-1, BITS // PEAKS, PEAKS))
    is_negative = xp.astype(xp.max(parts, axis=1) < -xp.min(parts, axis=1), xp.uint8)
    peaks = xp.astype(xp.argmax(xp.abs(parts), axis=1), xp.uint8) << 1 | is_negative
    return np.hstack([to_host(signs), to_host(peaks)]).view("<u8")
