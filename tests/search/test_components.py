import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import am24_dask as am
from tests import oracles
from tests.oracles import assert_same, correlated, loadings

PITPROPS = [
    1.000,
    1.954,
    2.475,
    2.937,
    3.406,
    3.771,
    3.996,
    4.069,
    4.139,
    4.173,
    4.208,
    4.218,
    4.219,
]


def test_pitprops_reaches_every_proved_optimum(data):
    path = am.path(data / "pitprops.csv", range(1, 14), covariance=True, random_state=0)
    for s, optimum in enumerate(PITPROPS, 1):
        alone = am.solve(data / "pitprops.csv", n_nonzero=s, covariance=True, random_state=0)
        for result in (alone, path[s]):
            assert result.explained_variance[0] == pytest.approx(optimum, abs=6e-4)
            assert result.upper_bound[0] >= result.objective[0]


def test_pitprops_schur_components_are_those_of_enumeration(data):
    C, counts = pd.read_csv(data / "pitprops.csv").to_numpy(), [7, 4, 4, 1, 1, 1]
    result = am.solve(C, n_nonzero=counts, n_components=6, covariance=True, random_state=0)
    for s, found in zip(counts, loadings(result), strict=True):
        value, x = oracles.best_quadratic(C, s)
        assert abs(x @ found) == pytest.approx(1)
        C = C - np.outer(C @ x, C @ x) / value
    published = [30.74, 15.32, 12.52, 7.54, 5.50, 3.89]
    np.testing.assert_allclose(100 * result.explained_variance_ratio, published, atol=0.006)


@pytest.mark.parametrize("deflation", ["schur", "projection", "disjoint"])
@pytest.mark.parametrize("chunks", [(40, 100), (8, 400), (20, 150)])
@pytest.mark.parametrize(
    ("number", "method"), [(1, "auto"), (2, "auto"), (7, "auto"), (3, "plain"), (6, "plain")]
)
def test_implicit_deflation_is_explicit_deflation(
    deflation, chunks, number, method, small_tiles, as_if_large
):
    A, counts = correlated(40, 400), [5, 3, 4]
    options = {"deflation": deflation, "method": method, "n_starts": 4, "tol": 1e-11, "scale": True}
    result = am.solve(
        da.from_array(A, chunks),
        number,
        n_nonzero=counts,
        n_components=3,
        random_state=0,
        **options,
    )
    left = whole = oracles.prepared(A, scale=True)
    for k, x in enumerate(loadings(result)):
        gamma = None if result.gamma is None else result.gamma[k]
        assert result.objective[k] == pytest.approx(oracles.objective(left, x, number, gamma))
        assert result.objective[k] <= result.upper_bound[k]
        np.testing.assert_allclose(oracles.step(left, x, number, counts[k], gamma), x, atol=1e-4)
        u = left @ x
        left = left - np.outer(u, x if deflation == "projection" else u @ left / (u @ u))
        left = left * (x == 0) if deflation == "disjoint" else left
    adjusted = np.diag(np.linalg.qr(whole @ loadings(result).T, mode="r")) ** 2
    np.testing.assert_allclose(result.explained_variance, adjusted / 39)
    np.testing.assert_allclose(result.explained_variance_ratio, adjusted / (whole**2).sum())
    assert adjusted.sum() <= (np.linalg.svd(whole, compute_uv=False)[:3] ** 2).sum()


@pytest.mark.parametrize("deflation", ["schur", "projection"])
@pytest.mark.parametrize("shape", [(60, 9), (15, 300)])
def test_without_sparsity_it_is_dense_pca(shape, deflation):
    A = correlated(*shape)
    _, singular, right = np.linalg.svd(oracles.prepared(A))
    result = am.solve(A, n_nonzero=shape[1], n_components=6, deflation=deflation, random_state=0)
    np.testing.assert_allclose(result.explained_variance, singular[:6] ** 2 / (shape[0] - 1))
    np.testing.assert_allclose(np.abs(loadings(result) @ right[:6].T), np.eye(6), atol=1e-7)


@pytest.mark.parametrize("deflation", ["schur", "projection"])
@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_more_components_than_the_rank(shape, deflation):
    generator = np.random.default_rng(0)
    A = generator.normal(size=(shape[0], 2)) @ generator.normal(size=(2, shape[1]))
    with pytest.warns(UserWarning, match="2 of 4 components.*rank"):
        result = am.solve(A, n_nonzero=3, n_components=4, deflation=deflation, random_state=0)
    assert result.components.shape[0] == 2
    assert (result.explained_variance > 1e-6).all()


@pytest.mark.parametrize("number", [1, 3, 5, 7])
@pytest.mark.parametrize("scale", [False, True])
def test_a_covariance_matrix_gives_what_its_samples_give(number, scale):
    A, options = correlated(80, 12), {"n_nonzero": 4, "n_components": 2, "random_state": 0}
    samples = am.solve(A, number, scale=scale, **options)
    result = am.solve(
        da.from_array(np.cov(A.T), 5), number, covariance=True, scale=scale, **options
    )
    np.testing.assert_allclose(loadings(result), loadings(samples), atol=1e-5)
    np.testing.assert_allclose(result.explained_variance, samples.explained_variance, rtol=1e-5)


@pytest.mark.parametrize("method", ["plain", "auto"])
@pytest.mark.parametrize("shape", [(40, 9), (8, 9)])
def test_nonnegative_loadings_against_enumeration(method, shape):
    from itertools import combinations

    A = oracles.prepared(correlated(*shape))
    supports = [list(c) for k in (1, 2, 3) for c in combinations(range(9), k)]
    pairs = [np.linalg.eigh(A[:, c].T @ A[:, c]) for c in supports]
    best = max(w[-1] for w, v in pairs if abs(np.sign(v[:, -1]).sum()) == len(w))
    result = am.solve(A, n_nonzero=3, nonnegative=True, method=method, random_state=0, tol=1e-12)
    assert (result.components.data > 0).all()
    assert result.objective[0] ** 2 == pytest.approx(best)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(90, 12), (12, 120)])
@pytest.mark.parametrize(("number", "center"), [(1, True), (2, True), (2, False)])
def test_missing_values_are_the_columns_mean(kind, shape, number, center, small_tiles):
    A = correlated(*shape)
    A[np.random.default_rng(1).random(shape) < 0.1] = A[0, :5] = np.nan
    filled = np.where(np.isnan(A), np.nanmean(A, axis=0), A)
    options = {"n_nonzero": 3, "scale": True, "center": center, "method": "plain", "n_starts": 4}
    result = am.solve(kind(A), number, missing="mean", random_state=0, **options)
    assert_same(result, am.solve(filled, number, random_state=0, **options))
    np.testing.assert_allclose(result.transform(kind(A)), result.transform(filled))


def test_l1_variance_sees_past_gross_outliers():
    generator = np.random.default_rng(0)
    A = generator.normal(size=(400, 50))
    A[:, :5] += 2 * generator.normal(size=(400, 1))
    A[:4, 20:25] = np.array([[40], [-40], [40], [-40]])
    l2, l1 = (am.solve(A, k, n_nonzero=5, random_state=0).components.indices for k in (1, 2))
    assert (list(l2), list(l1)) == ([20, 21, 22, 23, 24], [0, 1, 2, 3, 4])


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_even_when_the_search_is_poor(seed):
    A = oracles.prepared(correlated(10, 8, seed, factors=seed % 3))
    poor = {"n_starts": 1, "random_state": seed}
    for number in (1, 2, 4, 5, 6, 8):
        limit = oracles.sparsity(A, number, s=1 + seed % 4)
        if number != 4 or limit["n_nonzero"] > 1:
            best = oracles.optimum(A, number, limit.get("n_nonzero"), limit.get("gamma"))
            assert am.solve(A, number, **limit, **poor).upper_bound[0] >= best
    # What is feasible under the L0 constraint is feasible under the L1 constraint.
    assert am.solve(A, 3, n_nonzero=3, **poor).upper_bound[0] >= oracles.optimum(A, 1, 3)


@pytest.mark.parametrize("chunks", [(40, 100), (8, 400)])
def test_a_path_matches_separate_solves_in_few_sweeps(chunks, streamed, as_if_large):
    array, counts = da.from_array(correlated(40, 400), chunks), [2, 3, 5, 8, 13, 21]
    path = am.path(array, counts, random_state=0)
    alone = [am.solve(array, n_nonzero=s, random_state=0) for s in counts]
    for s, result in zip(counts, alone, strict=True):
        assert path[s].components.nnz == s
        assert path[s].objective[0] >= result.objective[0] * (1 - 1e-6)
    assert path.passes <= 3 * alone[-1].passes
    assert list(path.to_frame()["n_nonzero"]) == counts
