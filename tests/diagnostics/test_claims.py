"""Proofs, convergence and "stands out" claim no more than is so; weights mean one thing."""

import warnings
from itertools import combinations, product

import dask
import numpy as np
import pytest

import am24_dask as am
from benchmarks.chance import KINDS, claims, noise

pytestmark = pytest.mark.filterwarnings("ignore")


def best_by_enumeration(left, s):
    return max(np.linalg.norm(left[:, some], 2) for some in combinations(range(left.shape[1]), s))


@pytest.mark.parametrize(
    "more", [{}, {"prove": 5}, {"method": "plain"}, {"deflation": "projection"}]
)
@pytest.mark.parametrize("duration", [60, 1, 1e-3])
@pytest.mark.parametrize("others", [4, 40])
def test_the_duration_is_not_lost_behind_the_start(others, duration, more):
    generator, n = np.random.default_rng(0), 500 if others == 4 else 30
    start = 1.7e9 + generator.uniform(0, 3e7, n)
    small = generator.normal(size=(n, others)) * duration / 60
    A = np.c_[start, start + generator.normal(300, duration, n), small]
    with warnings.catch_warnings(record=True, action="always") as notices:
        result = am.solve(A, n_nonzero=2, n_components=2, scale=False, random_state=0, **more)
    left, x = A - A.mean(axis=0), result.components.toarray()[0]
    u = left @ x
    left -= np.outer(u, x if "deflation" in more else u @ left / (u @ u))
    best = best_by_enumeration(left, 2)
    assert result.upper_bound[1] >= best
    assert not result.proved[1] or result.objective[1] == pytest.approx(best, rel=2e-6)
    if duration == 60:
        assert result.objective[1] == pytest.approx(best, rel=1e-4)
    else:
        assert any("rounding may hide" in str(notice.message) for notice in notices)


@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize("share", [1e-2, 4e-6, 1e-6])
def test_covariates_that_cancel_most_of_a_column(share, scale):
    generator = np.random.default_rng(1)
    z, rest = generator.normal(size=(500, 1)), generator.normal(size=(500, 6))
    rest[:, 1] += 3 * rest[:, 0]
    A = np.c_[z + share * rest[:, :2] / 3, share * rest[:, 2:] / 10]
    result = am.solve(A, n_nonzero=2, scale=scale, covariates=z, prove=2, random_state=0)
    design = np.c_[np.ones(500), z]
    left = A - design @ np.linalg.lstsq(design, A)[0]
    best = best_by_enumeration(left / left.std(0, ddof=1) if scale else left, 2)
    assert result.upper_bound[0] >= best * (1 - 1e-9)
    assert result.proved[0] or share < 1e-2
    assert not result.proved[0] or result.objective[0] == pytest.approx(best, rel=2e-6)


def test_a_gamma_that_was_found_leaves_s_columns():
    for seed in range(11):
        A = np.random.default_rng(seed).normal(size=(11, 110))
        with dask.config.set({"am24.column-memory": 8580}):
            result = am.solve(A, formulation=6, n_nonzero=9, scale=True, random_state=0)
        B = (A - A.mean(0)) / A.std(0, ddof=1)
        v = np.sign(B @ result.components.toarray()[0]) @ B
        assert result.converged[0] and (v**2 > result.gamma[0]).sum() == 9


def test_a_single_start_returns():
    A = np.random.default_rng(0).normal(size=(330, 1700))
    assert am.solve(A, n_nonzero=3, n_components=3, n_starts=1, random_state=0).components.nnz == 9


@pytest.mark.parametrize("kind", KINDS)
def test_noise_is_not_taken_for_a_group(kind):
    A, options = noise(kind, np.random.default_rng(7), 200, 50)
    assert claims(A, 0, **options) == (False, False)


@pytest.mark.parametrize(
    "kind", ["Gaussian", "a batch for every 5 rows", "a time series, 0.9", "families"]
)
def test_a_group_is_not_taken_for_noise(kind):
    A, options = noise(kind, generator := np.random.default_rng(7), 200, 50)
    A[:, :10] += 1.5 * A.std() * generator.normal(size=(200, 1))
    assert claims(A, 0, **options) == (True, True)


def test_counts_stand_for_the_rows_that_they_count():
    rows = np.array(list(product([0.0, 1.0], repeat=4)))
    counts = np.where(rows[:, 0] == rows[:, 1], 900, 100)
    result = am.solve(rows, n_nonzero="auto", sample_weight=counts, random_state=0)
    assert list(result.components.indices) == [0, 1]
    assert list(result.stability(rows, 20, random_state=0)["frequency"]) == [1, 1]


def test_score_takes_weights():
    generator = np.random.default_rng(0)
    A, weights = generator.normal(size=(50, 8)), generator.integers(0, 4, 50)
    model = am.SparsePCA(2, n_nonzero=3, sample_weight=weights, random_state=0).fit(A)
    scores = model.score(A), model.score(A, None, weights), model.score(A.repeat(weights, 0))
    np.testing.assert_allclose(scores, model.explained_variance_ratio_.sum())


def test_shares_are_no_counts():
    A = np.random.default_rng(0).normal(size=(50, 4))
    with pytest.raises(ValueError, match="scale it to add up"):
        am.solve(A, sample_weight=np.full(50, 0.0201, np.float32))


@pytest.mark.parametrize("shape", [(60, 8), (20, 90)])
def test_a_row_of_gaps_with_weight_0_is_left_out(shape):
    A = np.random.default_rng(0).normal(size=shape)
    expected, A[0] = am.solve(A[1:], n_nonzero=2, scale=True, prove=5), np.nan
    options = {"n_nonzero": 2, "scale": True, "prove": 5, "sample_weight": np.arange(len(A)) > 0}
    assert am.solve(A, **options).objective == pytest.approx(expected.objective)
    A[5, 3] = np.nan
    with pytest.raises(ValueError, match="column 3 holds NaN"):
        am.solve(A, **options)


def test_a_fold_that_is_a_covariates_label():
    A, donor = np.random.default_rng(0).normal(size=(90, 6)), np.arange(90) // 30
    with pytest.raises(ValueError, match="cut across those labels"):
        am.path(A, [1, 3], folds=donor, covariates=donor)
    donor[0] = 3  # alone in its batch, and far off
    expected = am.path(A, [1, 3], folds=5, covariates=donor, random_state=0).to_frame()
    A[0] += 1000
    found = am.path(A, [1, 3], folds=5, covariates=donor, random_state=0).to_frame()
    np.testing.assert_allclose(found["held_out_variance"], expected["held_out_variance"])


def test_a_resample_in_which_gamma_leaves_no_column_chooses_none():
    A = np.random.default_rng(1).normal(size=(60, 8))
    result = am.solve(A, formulation=5, gamma=0.9 * 60 * A.var(0).max(), random_state=0)
    assert 0 < result.stability(A, 20)["frequency"].max() < 1
