"""A round of the index on a CUDA card. It finds the same partners as the compiled loop."""

import numpy as np

from ..core.arrays import Array, Floats, Ints, to_host
from . import cuda

_PLACES = 2**18  # at a time: enough threads for any card, in 60 MB


def partners_in_order(
    signatures: Array,
    order: Ints,
    first: int,
    comparison: tuple[int, int, int, int, bool],
    ranks: Ints,
    correlations: Floats,
    found: tuple[Array, Array],
) -> None:
    """As `loops.partners_in_order`."""
    behind, ahead, apart, least_level, is_screened = comparison
    limits = apart, least_level * is_screened, least_level
    width, last = min(behind + ahead, len(order)), first + len(found[0])
    # Levels are even in the angle, so this is the correlation halfway between two.
    between = (correlations[:-2] + correlations[1:-1]) / np.sqrt(2 + 2 * correlations[-2])
    slots = ranks.astype(np.int32), len(ranks), correlations, between
    for top in range(first, last, _PLACES):
        count = min(_PLACES, last - top)
        lefts = (np.arange(top, top + count) // 2 * 2 - behind).clip(0, len(order) - width)
        offset, end = min(lefts[0], top), max(lefts[-1] + width, top + count)
        columns = order[offset:end]
        stretch = cuda.upload(signatures[columns]).T, columns.astype(np.int32), len(columns)
        windows = top - offset, count, (lefts - offset).astype(np.int32), width, *limits
        lists = [cuda.empty((count, len(ranks)), part.dtype) for part in found]
        cuda.launch("list_partners", 1, count, *stretch, *windows, *slots, *lists)
        for part, there in zip(found, lists, strict=True):
            part[top - first : top - first + count] = to_host(there)
