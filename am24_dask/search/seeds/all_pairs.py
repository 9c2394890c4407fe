"""Each vector's largest inner products with the others, from half of their product.

The others are dealt into lanes, and only the largest of each lane is kept. That needs no branch,
serves a block's rows and its columns alike, and does not depend on the order of the blocks. The
last bits of a kept float32 are given over to its sign, and to which member of the lane it is from.
"""

from functools import reduce

import numpy as np

from ...core.arrays import Array, Floats, Ints, beside, to_host
from ...kernels import cuda
from ...support.compiling import compiled
from ...support.threads import THREADS, in_threads

_BLOCK = 512  # vectors on a side; on golub, 256 was as quick and 1,024 took a quarter longer


def largest_products(
    vectors: Array, count: int, nonnegative: bool, near: Array = None
) -> tuple[Ints, Floats]:
    """For each row of float32 ``vectors``: itself and then ``count`` others, the largest first.

    They are multiplied on the device of ``near``.
    """
    # With six lanes for each, a group loses a twelfth of its members. 512 took a third longer.
    p, lanes = len(vectors), min(max(64, 2 ** (6 * count).bit_length()), 256)
    # Shuffled, or the pixels of an image's column could all share a lane.
    order, length = np.random.default_rng(0).permutation(p), -(-p // lanes) * lanes
    padded = np.zeros((length, vectors.shape[1]), np.float32)
    np.take(vectors, order, 0, padded[:p], "clip")
    with cuda.entered(near):
        padded = padded if near is None else beside(near, padded)
    tags = 2 ** (2 * (length // lanes) - 1).bit_length() - 1
    by_row, tops = np.zeros((length, lanes), np.int32), range(0, length, _BLOCK)

    def search(some: range) -> Array:
        by_column = np.zeros((lanes, length), np.int32)
        for top in some:
            for left in range(top, length, _BLOCK):
                with cuda.entered(padded):
                    block = to_host(padded[top : top + _BLOCK] @ padded[left : left + _BLOCK].T)
                if top == left:
                    np.fill_diagonal(block, 0)
                if nonnegative:
                    np.maximum(block, 0, out=block)
                _fold(block.view(np.int32), top, left, tags, by_row, by_column)
        return by_column

    shares = [tops[k::THREADS] for k in range(min(THREADS, len(tops)))]
    by_column = reduce(np.maximum, in_threads(search, shares))
    index, products = np.zeros((p, count + 1), np.intp), np.zeros((p, count + 1))

    def unpack(rows: slice) -> None:
        keys = np.maximum(by_row[rows], by_column[:, rows].T)
        ranking = np.sort(keys & -lanes | np.arange(lanes, dtype=np.int32))
        _unpack(keys, ranking, tags, order, order[rows], index, products)

    list(in_threads(unpack, (slice(top, min(top + 1024, p)) for top in range(0, p, 1024))))
    index[:, 0], products[:, 0] = np.arange(p), np.vecdot(vectors, vectors)
    return index, products


@compiled()
def _fold(bits: Array, top: int, left: int, tags: int, by_row: Array, by_column: Array) -> None:
    (height, width), lanes, size_bits = bits.shape, len(by_column), np.int32(0x7FFFFFFF & ~tags)
    for i in range(height):
        own, row_tag = by_row[top + i], np.int32((top + i) // lanes * 2)
        for start in range(0, width, lanes):
            part, theirs = bits[i, start:], by_column[(top + i) % lanes, left + start :]
            tag = np.int32((left + start) // lanes * 2)
            for j in range(lanes):
                key = np.int32((part[j] & size_bits) | (part[j] < 0))
                own[j] = max(own[j], np.int32(key | tag))
                theirs[j] = max(theirs[j], np.int32(key | row_tag))


@compiled()
def _unpack(
    keys: Array, ranking: Array, tags: int, order: Ints, own: Ints, index: Ints, products: Floats
) -> None:
    """Each row's largest keys, as places and products. ``ranking`` has lanes in its last bits."""
    lanes, size = keys.shape[1], np.empty(1, np.int32)
    for i in range(len(keys)):
        for slot in range(1, index.shape[1]):
            lane = ranking[i, lanes - slot] & (lanes - 1)
            key, size[0] = keys[i, lane], keys[i, lane] & ~tags
            index[own[i], slot] = order[min((key & tags) // 2 * lanes + lane, len(order) - 1)]
            products[own[i], slot] = size.view(np.float32)[0] * (1 - 2 * (key & 1))
