"""Groups that only their correlations give away, and the reads that finding them takes."""

from math import prod

import dask
import numpy as np
import pytest
from scipy import sparse

import am24_dask as am
from am24_dask.kernels.sketching import BITS, signatures
from am24_dask.search.seeds.all_pairs import largest_products
from am24_dask.search.seeds.hashing import _similar_pairs
from benchmarks.planted import TEN, groups, planted, recovered
from tests.stores import counted

STANDARDISED = {"n_nonzero": 20, "scale": True, "random_state": 0}
LAYOUTS = {
    "wide": ((300, 6000), (300, 500), 3, 6),
    "tall": ((2400, 1500), (200, 1500), 4, 8),
    "grid": ((600, 3000), (150, 500), 6, 8),
}


@pytest.fixture(params=["all pairs", "signatures"])
def either_sketch(request, monkeypatch):
    if request.param == "signatures":
        monkeypatch.setattr("am24_dask.search.seeds.neighbours._ALL_PAIRS", 4e7)
        monkeypatch.setattr("am24_dask.search.seeds.seeding._MOST_COMPARED", 0)
        monkeypatch.setattr("am24_dask.matrix.sketch._ENTRIES", 2**19)
        monkeypatch.setattr("am24_dask.matrix.sketch._ALL_ROWS", 0)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [1, 10])
def test_planted_groups_in_few_reads(layout, count, either_sketch):
    shape, chunks, *most = LAYOUTS[layout]
    lazy, supports = planted(*shape, chunks, strengths=TEN[:count])
    array, reads = counted(lazy.compute() + 100, chunks)
    with dask.config.set({"am24.tile-size": 8 * prod(chunks), "am24.resident-memory": 0}):
        result = am.solve(array, n_components=count, **STANDARDISED)
    assert recovered(result, supports) == count
    assert result.passes == pytest.approx(len(reads) / array.nchunks)
    assert result.passes <= most[count > 1]
    assert (result.n_agreeing > 1).all()


@pytest.mark.parametrize("number", range(1, 9))
def test_every_formulation_finds_a_hidden_group(number, either_sketch):
    lazy, (support,) = planted(400, 8000, (400, 8000), strengths=groups(0.7))
    found = am.solve(lazy.compute(), number, **STANDARDISED).to_frame()["index"]
    assert set(found[:20]) == set(support)


def with_weak_groups(size, correlation):
    generator = np.random.default_rng(0)
    A = generator.standard_normal((400, 5000))
    members = generator.permutation(5000)[: 4 * size].reshape(4, size)
    for columns in members:
        A[:, columns] += (correlation / (1 - correlation)) ** 0.5 * generator.normal(size=(400, 1))
    return A, members


@pytest.mark.parametrize(("size", "correlation"), [(2, 0.5), (5, 0.35)])
@pytest.mark.parametrize("is_streamed", [False, True])
def test_groups_too_weak_for_signatures_are_found(size, correlation, is_streamed, monkeypatch):
    monkeypatch.setattr("am24_dask.search.seeds.neighbours._ALL_PAIRS", 4e7)
    A, members = with_weak_groups(size, correlation)
    with dask.config.set({"am24.resident-memory": 0} if is_streamed else {}):
        source = counted(A, (400, 500))[0] if is_streamed else A
        result = am.solve(source, n_components=4, **STANDARDISED | {"n_nonzero": size})
    assert recovered(result, members) == 4


def test_a_weak_group_is_found_where_a_penalty_leaves_other_starts_one_column(monkeypatch):
    monkeypatch.setattr("am24_dask.search.seeds.neighbours._ALL_PAIRS", 4e7)
    A, members = with_weak_groups(2, 0.55)
    result = am.solve(A, "L2var_L0pen", gamma=0.3 * len(A), scale=True, random_state=0)
    assert recovered(result, members) == 1


def test_more_starts_find_weak_groups_among_more_columns(monkeypatch):
    monkeypatch.setattr("am24_dask.search.seeds.neighbours._ALL_PAIRS", 4e7)
    monkeypatch.setattr("am24_dask.search.seeds.seeding._MOST_COMPARED", 3000)
    A, members = with_weak_groups(2, 0.5)
    options = STANDARDISED | {"n_nonzero": 2, "n_components": 4}
    with pytest.warns(UserWarning, match="raise n_starts"):
        assert recovered(am.solve(A, **options), members) < 4
    assert recovered(am.solve(A, n_starts=128, **options), members) == 4


@pytest.mark.parametrize("trouble", ["copies", "constants", "gaps", "sparse", "small", "float32"])
def test_a_group_among_awkward_columns(trouble, either_sketch):
    lazy, supports = planted(400, 12_000, (400, 12_000), strengths=groups(0.9))
    A, options = lazy.compute(), dict(STANDARDISED)
    others = np.setdiff1d(np.arange(12_000), supports)
    if trouble == "copies":
        A[:, others[:9000]] = np.tile(A[:, others[:1000]], 9)
    elif trouble == "constants":
        A[:, others[:11_000]] = 7
    elif trouble == "gaps":
        A[np.random.default_rng(0).random(A.shape) < 0.1], options["missing"] = np.nan, "mean"
    elif trouble == "sparse":
        A = sparse.csr_array(A * (np.abs(A) > 1.6))
    elif trouble == "small":  # unscaled, with norms that point elsewhere
        A *= np.random.default_rng(0).uniform(0.3, 1.5, 12_000) / A.std(axis=0)
        A[:, supports[0]] /= A[:, supports[0]].std(axis=0)
        options["scale"] = False
    else:
        A = A.astype(np.float32) * 1e-12
    assert recovered(am.solve(A, **options), supports) == 1


@pytest.mark.parametrize("outlier", [0, 40, 100])
def test_signatures_differ_by_the_angle_even_where_one_row_makes_the_correlation(outlier):
    generator = np.random.default_rng(0)
    columns = generator.normal(size=(400, BITS)) + generator.normal(size=BITS)
    columns[:, 7] += outlier
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    bits = signatures(columns.astype(np.float32), generator.choice([-1.0, 1.0], (2, BITS)))
    differing = np.bitwise_count(bits[::2] ^ bits[1::2]).sum(axis=1) / BITS
    angles = np.arccos(np.vecdot(columns[::2], columns[1::2]))
    assert differing.mean() == pytest.approx(angles.mean() / np.pi, abs=0.015)


@pytest.mark.parametrize("number", [1, 2, 7])
@pytest.mark.parametrize("spread", [0, 0.5])
def test_extreme_units_change_nothing(number, spread):
    lazy, _ = planted(150, 4200, (150, 4200), strengths=groups(0.9, 0.88, 0.86))
    A = lazy.compute()
    A *= np.random.default_rng(0).lognormal(0, spread, 4200) / A.std(axis=0)
    usual, *others = (
        am.solve(A * unit, number, n_nonzero=20, n_components=3, random_state=0).explained_variance
        / unit**2
        for unit in (1, 2.0**-330, 2.0**330)
    )
    np.testing.assert_allclose(others, [usual, usual], rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_linkage_does_not_hide_a_scattered_group(seed):
    generator = np.random.default_rng(seed)
    A = generator.standard_normal((500, 36_000), np.float32)
    A += 3 * generator.standard_normal((500, 7200), np.float32).repeat(5, axis=1)
    group = generator.choice(36_000, 20, replace=False)
    A[:, group] = generator.normal(size=(500, 20)) + generator.normal(size=(500, 1))
    assert recovered(am.solve(A, **STANDARDISED), [group]) == 1


@pytest.mark.parametrize("n", [60, 300])
def test_broad_groups_do_not_crowd_the_best_out_of_a_sample(n):
    generator = np.random.default_rng(0)
    sizes, shared = [20] + [150] * 30, np.r_[0.6, np.full(30, 0.3 if n < 100 else 0.4)]
    factors = generator.normal(size=(n, 31)) * np.sqrt(shared)
    A = generator.normal(size=(n, 4520)) * np.sqrt(1 - shared).repeat(sizes)
    A += factors.repeat(sizes, axis=1)
    A /= A.std(axis=0, ddof=1)
    A[:, 20::150] *= 1.4  # so that the norms differ, and yet point to no good group
    best = np.linalg.eigvalsh(np.cov(A[:, :20].T))[-1]
    found = [am.solve(A, n_nonzero=20, random_state=k).explained_variance[0] for k in range(6)]
    assert min(found) >= best * (1 - 1e-6)


def test_identical_columns_do_not_make_the_pairs_quadratic():
    signatures = np.tile(np.arange(1, 9, dtype=np.uint64), (20_000, 1))
    assert 0 < len(_similar_pairs(signatures, np.ones(20_000, bool), 20, 0, 0)[0]) <= 6 * 20_000


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("p", [3, 700, 1500])
def test_the_largest_products_against_the_whole_product(p, nonnegative):
    vectors = np.random.default_rng(p).normal(size=(p, 30)).astype(np.float32)
    (index, products), whole = largest_products(vectors, 9, nonnegative), vectors @ vectors.T
    expected = np.take_along_axis(whole, index, 1) * (products != 0)
    np.testing.assert_allclose(products, expected, rtol=1e-3, atol=1e-4)
    np.fill_diagonal(whole, 0)
    sizes = whole if nonnegative else np.abs(whole)
    np.testing.assert_allclose(np.abs(products[:, 1]), sizes.max(axis=1), rtol=1e-3)


def test_a_pool_that_gives_way_still_finds_the_groups():
    lazy, supports = planted(300, 6000, (300, 500), strengths=TEN[:3])
    with dask.config.set({"am24.column-memory": "1MB", "am24.resident-memory": 0}):
        assert recovered(am.solve(lazy, n_components=3, **STANDARDISED), supports) == 3


def test_too_few_agreeing_starts_are_noticed():
    noise = np.random.default_rng(0).normal(size=(200, 3000))
    with pytest.warns(UserWarning, match="only 1 of 8 starts.*raise n_starts"):
        result = am.solve(noise, method="plain", n_starts=8, **STANDARDISED)
    assert (result.n_agreeing[0], "1 of 8 starts agree" in repr(result)) == (1, True)


def test_a_component_of_noise_is_noticed():
    with pytest.warns(UserWarning, match="no stronger than chance"):
        am.solve(planted(300, 40_000, (300, 10_000), strengths=groups(0))[0], **STANDARDISED)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("covariates", [None, np.arange(200) % 3 == 0])
def test_under_l1_variance_common_columns_beat_rare_ones_that_are_closer(covariates, seed, form):
    """Scaled copies of a rare column have the most L2 variance, but little L1 variance."""
    generator = np.random.default_rng(seed)
    rare = (generator.random((200, 500)) < 0.03).repeat(4, axis=1)
    unrelated = generator.random((200, 600)) < 0.5
    group = (generator.random((200, 1)) < 0.5) ^ (generator.random((200, 4)) < 0.08)
    A = np.c_[rare, unrelated, group] * 1.0
    result = am.solve(form(A), 2, n_nonzero=4, scale=True, covariates=covariates, random_state=seed)
    assert result.components.indices.tolist() == [2600, 2601, 2602, 2603]


@pytest.mark.parametrize("seed", range(3))
def test_under_l1_variance_the_best_few_of_many_near_copies_are_found(seed):
    generator = np.random.default_rng(seed)
    A = ((generator.random((300, 1)) < 0.08) ^ (generator.random((300, 30)) < 0.005)) * 1.0
    options = {"n_nonzero": 5, "scale": True, "random_state": seed}
    plain = am.solve(A, 2, method="plain", n_starts=1024, **options)
    assert am.solve(A, 2, **options).objective[0] >= plain.objective[0] * (1 - 1e-9)
