from itertools import pairwise

import dask
import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.matrix.base import Matrix
from am24_dask.search.options import Options
from am24_dask.search.race import GOING_ON
from am24_dask.search.request import Request
from am24_dask.search.starts import Start
from am24_dask.watching.monitor import Monitor
from benchmarks.quality import expression, merit
from benchmarks.tools import reference_rows
from tests import oracles
from tests.oracles import EIGHT, assert_same, correlated, loadings
from tests.stores import counted

LAYOUTS = {"wide": (40, 100), "tall": (8, 400), "grid": (20, 150)}


def assert_fixed_point(result, A, number, s):
    x, gamma = loadings(result)[0], None if result.gamma is None else result.gamma[0]
    assert result.converged[0]
    np.testing.assert_allclose(oracles.step(A, x, number, s, gamma), x, atol=2e-5)
    assert result.objective[0] == pytest.approx(oracles.objective(A, x, number, gamma))
    assert result.objective[0] <= result.upper_bound[0]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("number", EIGHT)
def test_the_answer_is_a_fixed_point_on_the_whole_matrix(number, layout, streamed, as_if_large):
    A = correlated(40, 400, seed=number)
    array, B = da.from_array(A, LAYOUTS[layout]), oracles.prepared(A)
    result = am.solve(array, number, n_nonzero=6, random_state=0, n_starts=24)
    assert_fixed_point(result, B, number, 6)
    assert number in (3, 4) or result.components.nnz == 6
    if number > 4:
        result = am.solve(array, number, gamma=oracles.gamma_for(B, number), random_state=0)
        assert_fixed_point(result, B, number, None)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("resident", [0, 10**9])
def test_with_no_room_for_columns_on_the_driver(number, layout, resident, small_tiles):
    A = correlated(40, 400)
    with dask.config.set({"am24.column-memory": 1000, "am24.resident-memory": resident}):
        result = am.solve(
            da.from_array(A, LAYOUTS[layout]), number, random_state=0, tol=1e-12, n_starts=8
        )
    assert_fixed_point(result, oracles.prepared(A), number, 10)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("strategy", "slots"), [("nai", 1), ("bat", 6), ("otf", 6), ("sfa", 0)])
def test_every_strategy_runs_every_start(strategy, slots, as_if_large, monkeypatch):
    """With a weak factor in all columns, some starts need more working sets than others."""
    noise = np.random.default_rng(0).normal(size=(300, 2001))
    A, batches = oracles.prepared(noise[:, 1:] + 0.5 * noise[:, :1], scale=True), []
    monkeypatch.setattr(
        Monitor, "watch", lambda _, now: "sketch" in now.stage and batches.append(set(now.slots))
    )
    result = am.solve(A, n_nonzero=60, n_starts=20, batch_size=6, strategy=strategy, random_state=0)
    assert_fixed_point(result, oracles.prepared(A), 1, 60)
    assert (result.starts["objective"] > 0).sum() == 20
    assert result.starts["objective"].max() == pytest.approx(result.objective[0])
    assert max(map(len, batches)) == slots if slots else max(map(len, batches)) >= GOING_ON
    # Ends that run again after further rounds keep their numbers, and are no new starts.
    refilled = [
        after & before and after.difference(*batches[: k + 1])
        for k, (before, after) in enumerate(pairwise(batches))
    ]
    assert any(refilled) == (strategy == "otf")


@pytest.mark.parametrize("number", [5, 6, 7, 8])
def test_elimination_spares_reads_and_changes_no_answer(number, streamed, monkeypatch):
    A = correlated(30, 300) * np.repeat([1, 0.05, 0.05], 100)
    options = {"method": "plain", "gamma": oracles.gamma_for(oracles.prepared(A), number)}
    options |= {"random_state": 0, "n_starts": 16, "tol": 1e-12}
    spared = am.solve(da.from_array(A, (30, 50)), number, **options)
    monkeypatch.setattr(Matrix, "eliminate", lambda self, floor: None)
    full = am.solve(da.from_array(A, (30, 50)), number, **options)
    assert_same(spared, full, 1e-5)
    assert spared.passes < full.passes


def trap(kind, seed, n, p):
    generator = np.random.default_rng(seed)
    A, factor = generator.normal(size=(n, p)), generator.normal(size=(n, 2))
    if kind == "small columns":
        A[:, :3] = factor[:, :1] + 0.05 * A[:, :3]
    elif kind == "dense decoy":
        A[:, 3:] += 0.8 * factor[:, :1]
        A[:, :3] = factor[:, 1:] + 0.2 * A[:, :3]
    elif kind == "duplicates":
        A[:, p // 2 :] = A[:, : p // 2]
    A = oracles.prepared(A, scale=kind != "noise")
    return A * np.where(np.arange(p) < 3, 0.9, 1) if kind == "small columns" else A


@pytest.mark.parametrize(
    "kind", ["noise", "equal norms", "small columns", "dense decoy", "duplicates"]
)
@pytest.mark.parametrize("number", [1, 2, 4, 5, 6, 8])
def test_the_default_finds_what_enumeration_finds(kind, number):
    for seed in range(3):
        A = trap(kind, seed, *{1: (25, 40), 5: (25, 10), 4: (8, 20)}.get(number, (11, 40)))
        limit = {"n_nonzero": 3} if number <= 4 else {"gamma": oracles.gamma_for(A, number, 0.6)}
        best = oracles.optimum(A, number, limit.get("n_nonzero"), limit.get("gamma"))
        result = am.solve(A, number, random_state=seed, **limit)
        assert result.objective[0] == pytest.approx(best, rel=1e-7)
        assert result.upper_bound[0] >= best


def test_a_support_hidden_among_the_smallest_of_many_columns():
    generator = np.random.default_rng(0)
    A = generator.normal(size=(200, 1500))
    A[:, 700:706] = 0.7 * generator.normal(size=(200, 1)) + 0.1 * A[:, 700:706]
    assert list(am.solve(A, n_nonzero=6, random_state=0).components.indices) == [*range(700, 706)]


@pytest.mark.parametrize("method", ["plain", "auto"])
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("chunks", LAYOUTS.values())
def test_passes_are_what_the_store_counts(chunks, number, method, streamed, as_if_large):
    array, reads = counted(correlated(40, 400), chunks if chunks != (20, 150) else (20, 100))
    options = {"method": method, "n_starts": 4, "random_state": 0, "tol": 1e-3}
    result = am.solve(array, number, n_components=2, **options)
    assert result.passes == pytest.approx(len(reads) / array.nchunks)


@pytest.mark.parametrize("method", ["plain", "auto"])
def test_a_streamed_iteration_reads_once_and_a_resident_matrix_once_in_all(method, small_tiles):
    array, reads = counted(correlated(40, 400), (40, 20))
    options = {"method": method, "n_starts": 8, "random_state": 0}
    am.solve(array, **options)
    assert len(reads) == array.nchunks
    with dask.config.set({"am24.resident-memory": 0}):
        result = am.solve(array, **options)
    # The plain method also reads for the statistics, two ends, and the reconstructed variance.
    assert result.passes <= result.starts["iterations"].max() + (4 if method == "plain" else 2.5)


def test_tall_data_is_read_for_its_statistics_and_its_gram_matrix_only(streamed):
    array, reads = counted(correlated(600, 20), (100, 20))
    am.solve(array, n_nonzero=3, n_components=3)
    assert len(reads) == 2 * array.nchunks


def test_near_equal_singular_values_give_a_fixed_point():
    left = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 8)))[0]
    right = np.linalg.qr(np.random.default_rng(1).normal(size=(8, 8)))[0]
    A = left * [1, 1 - 1e-7, 0.9, 0.5, 0.4, 0.3, 0.2, 0.1] @ right
    assert_fixed_point(am.solve(A, n_nonzero=8, center=False, random_state=0), A, 1, 8)


def test_what_has_not_converged_says_so():
    with pytest.warns(UserWarning, match="not converged"):
        result = am.solve(correlated(30, 50), method="plain", max_iter=1, random_state=0)
    assert not result.converged[0]


def test_the_best_known_answers_on_public_data(data, monkeypatch):
    monkeypatch.setenv("AM24_DATA", str(data))
    rows = list(reference_rows())
    assert len(rows) >= 14
    for name, A, options, best in rows:
        result = am.solve(A, random_state=0, **options)
        assert result.objective[0] >= 0.999 * best, (name, options)


@pytest.mark.parametrize("number", range(1, 7))
def test_standardised_wide_data_against_many_plain_starts(number):
    A, options = expression(40, 1200, 10, seed=number), {"n_nonzero": 5, "scale": True}
    plain = am.solve(A, number, method="plain", n_starts=256, random_state=0, **options)
    result = am.solve(A, number, random_state=0, **options)
    assert merit(result, A) >= merit(plain, A) * (1 - 1e-5)
    assert number > 4 or result.starts["objective"].max() == pytest.approx(result.objective[0])


def test_a_given_gamma_finds_a_weak_factor_that_many_columns_share():
    generator = np.random.default_rng(0)
    A = generator.normal(size=(1000, 3000))
    A[:, :10] += generator.normal(size=(1000, 1))
    A[:, 2000:] += 0.2 * generator.normal(size=(1000, 1))
    B = oracles.prepared(A)
    x = np.r_[np.zeros(2000), np.linalg.svd(B[:, 2000:], full_matrices=False)[2][0]]
    result = am.solve(A, formulation=5, gamma=20, random_state=0)
    assert result.objective[0] >= oracles.objective(B, x, 5, 20) > 15_000


def test_starts_that_agreed_at_one_sparsity_do_not_vouch_for_another():
    problems = [Options(n_nonzero=s).for_columns(9).problem(0) for s in (2, 2, 3)]
    request = Request(Options(), problems, [], False, print)
    end = Start.at((np.arange(2), np.ones(2)), 0, 0)._replace(numbers=[0, 4, 5])
    assert [request.retargeted(end, k).numbers for k in (1, 2)] == [[0, 4, 5], [0]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_under_l1_variance_the_search_goes_on_while_few_starts_agree():
    shares = []
    for seed in range(8):
        A = np.random.default_rng(seed).standard_t(3, (100, 60))
        options = {"n_nonzero": 5, "random_state": 0}
        plain = am.solve(A, 2, method="plain", n_starts=512, **options)
        shares.append(am.solve(A, 2, **options).objective[0] / plain.objective[0])
    assert min(shares) > 0.995
