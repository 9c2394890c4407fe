"""Random requests, by every route that data takes, each against the matrix made by hand.

AM24_DRAWS sets how many are drawn.
"""

import os
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
from bed_reader import to_bed
from scipy import sparse

import am24_dask as am
from tests import oracles
from tests.oracles import correlated, loadings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def one_of(generator, *choices):
    return choices[generator.integers(len(choices))]


def draw_values(generator):
    shape = one_of(generator, (40, 400), (150, 90), (600, 80), (1700, 150))
    A, kind = correlated(*shape, generator.integers(1000)), one_of(generator, *KINDS)
    A = KINDS[kind](A, generator)
    if generator.random() < 0.3:
        A = np.where(generator.random(shape) < 0.02, np.nan, A)
    return A, kind


KINDS = {
    "normal": lambda A, _: A,
    "single": lambda A, _: A.astype(np.float32),
    "offset": lambda A, _: A + 1e6,
    "uneven": lambda A, generator: A * np.exp(generator.normal(size=A.shape[1])),
    "heavy": lambda A, generator: A * generator.standard_t(3, A.shape),
    "counts": lambda A, generator: np.floor(3 * np.abs(A)) * (generator.random(A.shape) < 0.4),
    "rectified": lambda A, _: np.maximum(A - 1, 0),
    "genotypes": lambda A, _: np.digitize(A, [0, 2]).astype(float),
}


def draw_source(A, kind, generator, folder, is_file):
    (n, p), is_sparse = A.shape, kind in ("counts", "rectified")
    if kind == "genotypes":
        to_bed(folder / "a.bed", A)
        return folder / "a.bed"
    chunks = one_of(generator, (n, p // 4), (n // 5, p), (n // 2, p // 3))
    lazy = da.from_array(A, chunks)
    lazy = lazy.map_blocks(sparse.csr_array) if is_sparse else lazy
    form = one_of(generator, "lazy", "lazy", "memory", "store")
    if form == "store" or is_file:
        return am.convert(lazy, folder / "a.zarr")
    return lazy if form == "lazy" else sparse.csr_array(A) if is_sparse else A


def by_route(route, source, folder):
    """The data as the solve gets it, and the options that the route needs."""
    if route == "a persisted array":
        lazy = source if isinstance(source, da.Array) else am.open_matrix(source).to_dask()
        return lazy.persist(), {}
    if route == "persist()":
        data = am.open_matrix(source).persist()
        am.solve(data, n_nonzero=3, missing="mean")  # which leaves its index for the next
        return data, {}
    if route == "a cache":
        am.open_matrix(source).persist(folder / "cache")
        return source, {"cache": folder / "cache"}
    return source, {}


def draw_settings(A, generator):
    return {
        "am24.tile-size": one_of(generator, A.size, 4 * A.size, "128 MiB"),
        "am24.resident-memory": one_of(generator, 0, 0, 3 * A.size, "1 GB"),
        "am24.scratch-space": one_of(generator, 0, "1 GB", "1 GB"),
        "am24.column-memory": one_of(generator, A.size, 8 * A.size, "512 MiB"),
    }


def draw_options(A, generator):
    n, p = A.shape
    options = {
        "n_nonzero": one_of(generator, 2, 5, 12),
        "n_components": one_of(generator, 1, 2, 3),
        "scale": one_of(generator, False, True),
        "nonnegative": one_of(generator, False, False, True),
        "deflation": one_of(generator, "schur", "schur", "projection", "disjoint"),
        "missing": "mean",
    }
    options |= one_of(generator, {}, {}, {"n_starts": 16}, {"method": "plain", "n_starts": 2})
    corrections = {
        "sample_weight": generator.integers(4, size=n),
        "feature_weight": generator.random(p) + 0.5,
        "covariates": generator.normal(size=(n, 2)),
    }
    return options | {name: v for name, v in corrections.items() if generator.random() < 0.25}


def by_hand(A, scale, sample_weight=1, feature_weight=1, covariates=None, **_):
    """A whole weight is so many copies of a row."""
    rows = np.arange(len(A)).repeat(sample_weight)
    B = A[rows].astype(np.float64)
    B -= np.nanmean(B, axis=0)
    B = np.nan_to_num(B) if covariates is None else oracles.residuals(B, covariates[rows])
    deviation = np.where(B.any(axis=0), B.std(axis=0, ddof=1) if scale else 1, np.inf)
    return B / deviation * feature_weight


ROUTES = "as it is", "a persisted array", "persist()", "a cache", "as it is"
DRAWS = int(os.environ.get("AM24_DRAWS", 60))


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_random_request(seed, tmp_path, request):
    check_a_request(seed, tmp_path, request)


@pytest.mark.parametrize("seed", range(10**6, 10**6 + DRAWS // 4))
def test_a_random_request_on_a_cluster(seed, tmp_path, request, client):
    check_a_request(seed, tmp_path, request)


def check_a_request(seed, folder, request):
    generator = np.random.default_rng(seed)
    (A, kind), number, route = draw_values(generator), 1 + seed % 8, ROUTES[seed % len(ROUTES)]
    source = draw_source(A, kind, generator, folder, is_file=route == "a cache")
    options = draw_options(A, generator)
    if generator.random() < 0.75:
        request.getfixturevalue("as_if_large")
    with dask.config.set(draw_settings(A, generator)):
        source, more = by_route(route, source, folder)
        result = am.solve(source, number, random_state=seed, tol=1e-9, **options, **more)
    left = whole = by_hand(A, **options)
    s, deflation = options["n_nonzero"], options["deflation"]
    used_up = deflation == "disjoint" and result.components.nnz == A.shape[1]
    assert len(result.objective) == options["n_components"] or used_up
    for k, x in enumerate(loadings(result)):
        gamma, u = None if result.gamma is None else result.gamma[k], left @ x
        expected = oracles.objective(left, x, number, gamma)
        assert result.objective[k] == pytest.approx(expected, 1e-8, 1e-6 * np.linalg.norm(u))
        assert result.objective[k] <= result.upper_bound[k]
        # Under 7 and 8 a start may circle for ever, and a plain one may run out of steps.
        assert result.converged[k] or number > 6 or "method" in options
        if result.converged[k]:
            following = oracles.step(left, x, number, s, gamma, options["nonnegative"])
            is_tied = oracles.objective(left, following, number, gamma) == pytest.approx(
                expected, abs=1e-10 * u @ u
            )
            assert np.allclose(following, x, atol=1e-3) or (number in (5, 6) and is_tied)
        left = left - np.outer(u, x if deflation == "projection" else u @ left / (u @ u))
        left = left * (x == 0) if deflation == "disjoint" else left
    added = np.diag(np.linalg.qr(whole @ loadings(result).T)[1]) ** 2
    np.testing.assert_allclose(result.explained_variance, added / (len(whole) - 1), rtol=1e-6)
    # Under new weights or covariates, a persisted matrix has its total variance from the copy.
    is_estimated = route in ("persist()", "a cache") and {"sample_weight", "covariates"} & {
        *options
    }
    shares, rtol = added / (whole**2).sum(), 1e-3 if is_estimated else 1e-5
    np.testing.assert_allclose(result.explained_variance_ratio, shares, rtol)


def draw_for_all_columns(seed, folder, request, fit):
    """What ``fit`` returns for a random source, and that source's matrix and options."""
    generator = np.random.default_rng(seed)
    (A, kind), route = draw_values(generator), ROUTES[seed % len(ROUTES)]
    source = draw_source(A, kind, generator, folder, is_file=route == "a cache")
    shared = "scale", "missing", "sample_weight", "feature_weight", "covariates"
    options = {name: v for name, v in draw_options(A, generator).items() if name in shared}
    if generator.random() < 0.85:
        request.getfixturevalue("as_if_large")
    if seed % 4 == 3:
        request.getfixturevalue("client")
    with dask.config.set(draw_settings(A, generator)):
        source, more = by_route(route, source, folder)
        return fit(source, random_state=seed, **options, **more), A, options


@pytest.mark.parametrize("seed", range(DRAWS // 2))
def test_ordinary_components(seed, tmp_path, request):
    fit = partial(am.solve, n_nonzero="all", n_components=(count := 1 + seed % 7))
    result, A, options = draw_for_all_columns(seed, tmp_path, request, fit)
    whole, x = by_hand(A, **options), loadings(result)
    singular = np.linalg.svd(whole, compute_uv=False)[:count]
    assert result.converged.all()
    np.testing.assert_allclose(result.objective, singular, rtol=1e-4)
    assert (singular <= result.upper_bound).all()
    assert (result.upper_bound <= 1.005 * singular).all()
    np.testing.assert_allclose(x @ x.T, np.eye(count), atol=1e-5)
    scores = whole @ x.T / result.objective
    np.testing.assert_allclose(scores.T @ scores, np.eye(count), atol=1e-5)
    np.testing.assert_allclose(result.explained_variance, singular**2 / (len(whole) - 1), 2e-4)


@pytest.mark.parametrize("seed", range(100, 100 + DRAWS // 2))
def test_panels(seed, tmp_path, request):
    """The share that is stated for the fitted rows is that of the predictions, and is good."""
    count = 2 + seed % 2
    fit = partial(am.panel, n_columns=6, target=count)
    panel, A, options = draw_for_all_columns(seed, tmp_path, request, fit)
    whole = by_hand(A, **options)
    x = np.linalg.svd(whole, False)[2][:count]
    target = whole @ (x * np.sign(x[range(count), abs(x).argmax(axis=1)])[:, None]).T
    rows = np.arange(len(A)).repeat(options.get("sample_weight", 1))
    predicted = panel.predict(A, covariates=options.get("covariates"))[rows]
    signs = np.sign(np.vecdot(predicted.T, target.T))  # the two largest loadings may all but tie
    share = 1 - ((target - signs * predicted) ** 2).sum() / (target**2).sum()
    assert panel.to_frame()["fitted"].iloc[-1] == pytest.approx(share, abs=0.02)
    best = oracles.rebuilt(whole[:, oracles.greedy(whole, target, 6)], target)
    assert oracles.rebuilt(whole[:, panel.columns], target) > best - 0.12
