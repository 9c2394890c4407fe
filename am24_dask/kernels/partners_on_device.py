"""A round of the index on a CUDA card. It finds the same partners as the compiled loops."""

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from . import cuda
from .signatures import Signatures


def hashed_order(signatures: Signatures, columns: Array, parts: Ints, bits: Ints) -> Array:
    """The columns by their keys, which are those of `loops.hash_keys`."""
    keys = cuda.empty((len(columns),), np.int64)
    chosen = parts, len(parts), bits, len(bits)
    cuda.launch("hash_keys", 1, len(keys), *signatures, columns, len(keys), *chosen, keys)
    return namespace(keys).sort(keys) & 2**32 - 1


def partners_in_order(
    signatures: Array,
    order: Array,
    places: range,
    comparison: tuple[int, int, int, int, int],
    ranks: Ints,
    correlations: Floats,
) -> tuple[Ints, Array, Array]:
    """As `loops.partners_in_order`, for arrays on the card. Only the columns that found any
    partners come back, with those and their levels.
    """
    (behind, ahead, apart, least_level, screen), xp = comparison, namespace(order)
    limits = apart, screen, least_level
    width, count = min(behind + ahead, len(order)), len(places)
    # Levels are even in the angle, so this is the correlation halfway between two.
    between = (correlations[:-2] + correlations[1:-1]) / np.sqrt(2 + 2 * correlations[-2])
    slots = ranks.astype(np.int32), len(ranks), correlations, between
    lefts = (np.arange(places.start, places.stop) // 2 * 2 - behind).clip(0, len(order) - width)
    offset = int(lefts.min(initial=places.start))
    columns = order[offset : int((lefts + width).max(initial=places.stop))]
    stretch = signatures[columns].T, xp.astype(columns, xp.int32), len(columns)
    windows = places.start - offset, count, (lefts - offset).astype(np.int32), width, *limits
    partners, levels = (cuda.empty((count, len(ranks)), dtype) for dtype in (np.int32, np.int8))
    cuda.launch("list_partners", 1, count, *stretch, *windows, *slots, partners, levels)
    rows = beside(order, np.flatnonzero(to_host(levels[:, 0])))
    return to_host(order[places.start + rows]), to_host(partners[rows]), to_host(levels[rows])
