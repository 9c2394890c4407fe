"""Which of a sweep's columns a working set gets, and which the upper bound depends on."""

import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.core.rows import SparseRows
from am24_dask.run import by_default
from am24_dask.search.converging import least_to_enter, within_reach
from tests.oracles import correlated


@pytest.mark.parametrize(
    ("bar", "support", "width", "expected"),
    [
        (200, 10, 200, 100),
        (380, 10, 200, 34),
        (380, 60, 200, 90),
        (200, 10, 70, 70),
        (0, 5, 200, 200),
    ],
)
def test_columns_far_below_the_bar_are_left_out(bar, support, width, expected):
    generator = np.random.default_rng(0)
    sizes = 1.0 + generator.permutation(200)
    best = SparseRows(3 * np.arange(200)[None], sizes * generator.choice([-1, 1], (1, 200)))
    kept = within_reach(
        best, least_to_enter(np.array([bar]), np.zeros(1)), *np.c_[[support, width]]
    )
    np.testing.assert_array_equal(kept.vector(0)[0], 3 * np.flatnonzero(sizes > 200 - expected))


def test_beside_a_weak_group_any_column_may_enter():
    assert least_to_enter(np.ones(1), np.array([1 / 2.6])) == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("formulation", [1, 2])
@pytest.mark.parametrize("spread", [0, 0.3, 3])
def test_the_largest_columns_give_the_bound_that_all_give(
    formulation, spread, streamed, as_if_large, monkeypatch
):
    A = correlated(60, 3000) * np.exp(spread * np.random.default_rng(0).normal(size=3000))
    options = {"n_nonzero": 6, "n_components": 3, "random_state": 0}
    chosen, counts = by_default._bounding_columns, []

    def counted(*given):
        counts.append(len(columns := chosen(*given)))
        return columns

    monkeypatch.setattr(by_default, "_bounding_columns", counted)
    found = am.solve(da.from_array(A, (60, 1000)), formulation, **options)
    assert max(counts) < 1500
    monkeypatch.setattr(by_default, "_bounding_columns", lambda *_: np.arange(3000))
    expected = am.solve(da.from_array(A, (60, 1000)), formulation, **options)
    np.testing.assert_allclose(found.upper_bound, expected.upper_bound, rtol=1e-12)
