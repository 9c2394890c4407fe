"""Ranking sizes."""

import numpy as np
import pytest

from am24_dask.core.selection import largest_first


@pytest.mark.parametrize("count", [0, 1, 40, 500, 900])
def test_the_largest_first_and_ties_by_their_places(count):
    generator = np.random.default_rng(count)
    sizes = generator.integers(0, 30, 500) * 10.0 ** generator.choice([-300, 0, 300], 500)
    expected = np.argsort(-sizes, kind="stable")[: min(count, np.count_nonzero(sizes))]
    assert largest_first(sizes, count).tolist() == expected.tolist()
