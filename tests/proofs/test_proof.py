"""Bounds and proofs against enumeration."""

from itertools import combinations, count

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import am24_dask as am
from am24_dask.proofs.branching import AT_LEAF, EXHAUSTED
from am24_dask.proofs.eliminating import DenseTree
from am24_dask.support.native import loops
from benchmarks.proofs import OPTIMA
from tests.oracles import best_quadratic, correlated, loadings, prepared

pytestmark = pytest.mark.filterwarnings("ignore")
POOR = {"method": "plain", "n_starts": 1}
KINDS = [
    "plain",
    "noise",
    "ties",
    "duplicates",
    "constants",
    "low-rank",
    "few-rows",
    "float32",
    "far",
    "sparse",
]


def best_by_size(C, nonnegative):
    """The most variance at each size of support."""
    best = []
    for size in range(1, len(C) + 1):
        supports = np.array(list(combinations(range(len(C)), size)))
        values, vectors = np.linalg.eigh(C[supports[:, :, None], supports[:, None, :]])
        one_sign = np.abs(np.abs(vectors).sum(axis=1) - np.abs(vectors.sum(axis=1))) < 1e-9
        best.append(values[one_sign | (not nonnegative)].max(initial=0))
    return np.maximum.accumulate(best)


def awkward(kind, generator):
    n = 3 if kind == "few-rows" else generator.integers(5, 30)
    A = correlated(n, 9, generator.integers(2**30), factors=0 if kind == "noise" else 2)
    A *= generator.uniform(0.5, 2, 9)
    if kind == "ties":
        A = np.sign(A)
    elif kind == "duplicates":
        A[:, 5:] = A[:, :4] * [1, -1, 1, 1]
    elif kind == "constants":
        A[:, ::3] = 4
    elif kind == "low-rank":
        A = A[:, :2] @ generator.normal(size=(2, 9))
    return {"float32": np.float32(A + 9), "far": A + 1e7, "sparse": np.maximum(A, 0)}.get(kind, A)


def check(A, source, number, options):
    """Each component against enumeration on what the earlier ones leave. Returns the proved."""
    result, left = am.solve(source, number, **options), prepared(A)
    C = left.T @ left
    for k, x in enumerate(loadings(result)):
        best = best_by_size(C, options["nonnegative"])
        if number == 1:
            optimum, found = np.sqrt(best[options["n_nonzero"] - 1]), np.sqrt(x @ C @ x)
        else:
            optimum = (best - result.gamma[k] * np.arange(1, 10)).max()
            found = x @ C @ x - result.gamma[k] * np.count_nonzero(x)
        rounding = 1e-7 * abs(optimum) + 1e-9 * np.abs(left.T @ left).max() ** (
            number // 5 / 2 + 0.5
        )
        assert result.objective[k] == pytest.approx(found, rel=1e-5, abs=rounding)
        assert result.upper_bound[k] >= optimum - rounding
        assert not result.proved[k] or found >= optimum * (1 - 1e-5) - rounding
        assert np.count_nonzero(x) <= options.get("n_nonzero", 9)
        if options["deflation"] == "projection":
            C = (P := np.eye(9) - np.outer(x, x)) @ C @ P
        else:
            C = C - np.outer(C @ x, C @ x) / (x @ C @ x)
            C = C * np.outer(x == 0, x == 0) if options["deflation"] == "disjoint" else C
    return result.proved


def problems(kind, how_many):
    generator = np.random.default_rng(KINDS.index(kind))
    for seed in range(how_many):
        A, number = awkward(kind, generator), (1, 1, 5)[seed % 3]
        options = {"n_nonzero": int(generator.integers(1, 5)), "n_components": 1 + seed % 2}
        if number == 5 and seed % 4:
            options["gamma"] = generator.uniform(0.05, 0.8) * (prepared(A) ** 2).sum(axis=0).max()
            del options["n_nonzero"]
        options |= {"nonnegative": seed % 5 == 0, "random_state": seed} | (POOR if seed % 7 else {})
        options["deflation"] = generator.choice(["schur", "projection", "disjoint"])
        source = sparse.csr_array(A) if kind == "sparse" else A
        if seed % 6 == 1:
            source, options["covariance"] = prepared(A).T @ prepared(A), True
        yield A, source, number, options


@pytest.mark.parametrize("kind", KINDS)
def test_it_proves_what_enumeration_finds(kind):
    for A, source, number, options in problems(kind, 48):
        proved = check(A, source, number, options | {"prove": 20})
        # Given s, the γ that is found may favour another size; then there is nothing to prove.
        assert proved.all() or (number == 5 and "n_nonzero" in options), options


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_holds_whenever_the_time_runs_out(kind, monkeypatch):
    """With short lists too, so that most covariances are known only by their caps."""
    ticks = count()
    monkeypatch.setattr("am24_dask.proofs.covariances._LONGEST_LIST", 2)
    monkeypatch.setattr("am24_dask.proofs.covariances._PRODUCT", 1)
    monkeypatch.setattr("am24_dask.proofs.prover._SLICE", 1)
    monkeypatch.setattr("time.perf_counter", lambda: float(next(ticks)) / 1000)
    for seed, (A, source, number, options) in enumerate(problems(kind, 24)):
        check(A, source, number, options | {"prove": (None, 0.01, 0.03, 0.1, 5)[seed % 5]})


@pytest.mark.parametrize("chunks", [(40, 100), (8, 400), (20, 100)])
def test_streamed_data_is_proved_like_its_covariance(chunks, streamed, as_if_large):
    A, options = (
        correlated(40, 400),
        {"n_nonzero": 4, "n_components": 2, "prove": 60, "scale": True},
    )
    result = am.solve(da.from_array(A, chunks), random_state=0, **options, **POOR)
    expected = am.solve(np.cov(A.T), covariance=True, **options)
    assert result.proved.all() and expected.proved.all() and result.converged.all()
    np.testing.assert_allclose(result.explained_variance, expected.explained_variance)


def test_the_bound_from_the_largest_columns_holds():
    for seed in range(5):
        A = correlated(30, 1500, seed) / np.arange(1, 1501) ** 0.3
        free, proved = (am.solve(A, n_nonzero=6, prove=t, random_state=seed) for t in (None, 60))
        by_norms = np.sqrt(np.sort((prepared(A) ** 2).sum(axis=0))[-6:].sum())
        assert proved.proved[0] and proved.objective[0] <= free.upper_bound[0] < by_norms


@pytest.mark.parametrize("name", OPTIMA)
def test_the_published_optima(name, data):
    C = np.load(data / f"correlations/{name}.npy")
    for s, optimum in zip((5, 10, 20), OPTIMA[name], strict=True):
        result = am.solve(C, n_nonzero=s, covariance=True, prove=60, random_state=0, **POOR)
        assert (result.proved[0], "proved optimal" in repr(result)) == (True, True)
        assert result.explained_variance[0] == pytest.approx(optimum, rel=2e-6)


def test_the_command_shows_the_gap_and_saves_the_proof(am24, tmp_path, monkeypatch):
    monkeypatch.setattr("am24_dask.support.bars._BETWEEN_LINES", 0)
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(50, 300)))
    words = "--n-nonzero", 25, "--prove", 1, "--progress", "--output", tmp_path / "r"
    code, out, error = am24("solve", tmp_path / "a.npy", *words)
    assert (code, "gap" in error, "of the best possible" in out) == (0, True, True)
    assert not am.load(tmp_path / "r").proved[0]
    assert (
        "formulations 1 and 5"
        in am24("solve", tmp_path / "a.npy", "--prove", 1, "--formulation", 2)[2]
    )


@pytest.mark.parametrize("seed", range(40))
def test_elimination_closes_exactly_at_the_optimum(seed):
    generator = np.random.default_rng(seed)
    p, s = 12, 2 + seed % 9
    B = correlated(8 + seed, p, seed, factors=1 + seed % 4) * generator.lognormal(0, seed % 2, p)
    C = B.T @ B
    optimum = best_quadratic(C, s)[0]
    above = loops.search_whole(C, s, DenseTree.root(p, s), optimum * (1 + 1e-7), 10**9)
    state, support = loops.search_whole(C, s, DenseTree.root(p, s), optimum * (1 - 1e-7), 10**9)
    assert (above[0], state) == (EXHAUSTED, AT_LEAF)
    assert len(support) <= s
    assert np.linalg.eigvalsh(C[np.ix_(support, support)])[-1] >= optimum * (1 - 1e-7)


@pytest.mark.parametrize(
    ("name", "s", "variance"),
    [("pol", 15, 38.828117), ("song", 20, 2144.2367), ("eisen1", 20, 17.719461)],
)
def test_where_most_columns_are_related(name, s, variance, data):
    result = am.solve(data / f"correlations/{name}.npy", n_nonzero=s, covariance=True, prove=20)
    assert result.proved[0]
    assert result.explained_variance[0] == pytest.approx(variance, rel=1e-7)
