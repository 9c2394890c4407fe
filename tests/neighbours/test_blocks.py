"""Blocks of neighbouring columns, from their signatures alone."""

import numpy as np
from numpy.testing import assert_array_equal

from am24_dask.kernels.signatures import BITS, WORDS, signatures
from am24_dask.neighbours.blocks import blocks_around, centres_of

S = 60


def signs_with_blocks(generator, shares):
    """Block k begins at column 1000 k + 400, and its members have either sign."""
    columns = generator.normal(size=(1000 * len(shares), BITS))
    for k, share in enumerate(shares):
        members = slice(1000 * k + 400, 1000 * k + 400 + S)
        factor = np.outer(generator.choice([-1, 1], S), generator.choice([-1, 1], BITS))
        columns[members] = np.sqrt(share) * factor + np.sqrt(1 - share) * columns[members]
    flips = generator.choice([-1.0, 1.0], (2, BITS))
    return np.ascontiguousarray(signatures(columns.astype(np.float32), flips)[:, :WORDS])


def test_a_block_comes_whole_though_its_pivot_is_barely_related_to_the_others():
    signs = signs_with_blocks(np.random.default_rng(0), [0.17])
    blocks = blocks_around(signs, np.ones(len(signs)), np.array([400]), S, 2 * S)
    assert np.isin(400 + np.arange(S), blocks.vector(0)[0]).all()
    assert blocks.counts()[0] <= S + 3


def test_blocks_are_distinct_and_ranked_by_their_variance():
    signs, norms = signs_with_blocks(np.random.default_rng(1), [0.3, 0.5, 0.4, 0]), np.ones(4000)
    pivots = np.array([3400, 400, 410, 1400, 1459, 2430, 0, 3999])
    assert_array_equal(centres_of(blocks_around(signs, norms, pivots, S, S)) // 1000, [1, 2, 0])
    norms[:1000] = 2
    assert_array_equal(centres_of(blocks_around(signs, norms, pivots, S, S)) // 1000, [0, 1, 2])
