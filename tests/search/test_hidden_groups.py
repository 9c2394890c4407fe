"""Groups that only their correlations give away, and the reads that finding them takes."""

from math import prod

import dask
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

import am24_dask as am
from am24_dask.neighbours import index
from am24_dask.search import on_sketch
from am24_dask.search.first_steps import FirstSteps
from benchmarks import tight
from benchmarks.planted import TEN, groups, planted, recovered
from benchmarks.yardstick import Covariances, best_variance
from tests.stores import counted

STANDARDISED = {"n_nonzero": 20, "scale": True, "random_state": 0}
LAYOUTS = {
    "wide": ((300, 6000), (300, 500), 3, 6),
    "tall": ((2400, 1500), (200, 1500), 4, 8),
    "grid": ((600, 3000), (150, 500), 6, 8),
}


@pytest.fixture(params=["all columns", "a shortlist"])
def either_sketch(request, monkeypatch):
    if request.param == "a shortlist":
        monkeypatch.setattr("am24_dask.matrix.sketch._ENTRIES", 2**19)
        monkeypatch.setattr("am24_dask.matrix.sketch._ALL_ROWS", 0)


def test_a_shortlist_has_whole_blocks_for_pivots_that_are_not_compared_with_all(monkeypatch):
    monkeypatch.setattr("am24_dask.matrix.sketch._ENTRIES", 2**20)
    monkeypatch.setattr("am24_dask.matrix.sketch._ALL_ROWS", 0)
    monkeypatch.setattr("am24_dask.search.shortlist._COMPARED", 4)
    generator, choose, chosen = np.random.default_rng(0), on_sketch.shortlist, []
    monkeypatch.setattr(
        on_sketch, "shortlist", lambda *a: (chosen.append(choose(*a)), chosen[-1])[1]
    )
    A = np.hstack([grouped(generator, 400, 10, 0.6) for _ in range(2000)]).astype("f4")
    am.solve(A, n_nonzero=10, scale=True, random_state=0)
    assert len(chosen[0].columns) == 2**20 // 400
    assert np.count_nonzero(np.bincount(chosen[0].columns // 10) == 10) > 100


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
def test_small_weak_groups_are_found(size, correlation, is_streamed):
    A, members = with_weak_groups(size, correlation)
    with dask.config.set({"am24.resident-memory": 0} if is_streamed else {}):
        source = counted(A, (400, 500))[0] if is_streamed else A
        result = am.solve(source, n_components=4, **STANDARDISED | {"n_nonzero": size})
    assert recovered(result, members) == 4


def test_a_weak_group_is_found_where_a_penalty_leaves_other_starts_one_column():
    A, members = with_weak_groups(2, 0.55)
    result = am.solve(A, "L2var_L0pen", gamma=0.3 * len(A), scale=True, random_state=0)
    assert recovered(result, members) == 1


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


def test_little_memory_for_columns_still_finds_the_groups():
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


@pytest.mark.parametrize("rivals", [0, 1.5])
def test_a_group_of_small_columns_beats_the_largest_ones(rivals):
    generator = np.random.default_rng(0)
    A = generator.normal(size=(500, 2000)) * np.linspace(1.5, 1, 2000) ** 2
    A[:, -6:] = 1.4 * generator.normal(size=(500, 1)) + 0.1 * A[:, -6:]
    A[:, :6] = 0.5 * A[:, :6] + 0.8 * rivals * generator.normal(size=(500, 1))
    result = am.solve(A, n_nonzero=6, random_state=0)
    assert result.components.indices.tolist() == list(range(1994, 2000))


def grouped(generator, n, size, correlation):
    shared, own = generator.normal(size=(n, 1)), generator.normal(size=(n, size))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


@pytest.mark.parametrize("seed", range(3))
def test_blocks_do_not_crowd_out_a_factor_whose_pivots_are_weak(seed, monkeypatch):
    generator, s = np.random.default_rng(seed), 30
    shares = np.linspace(0.8, 0.1, 3000)
    factor, own = generator.choice([-1, 1], (400, 1)), generator.normal(size=(400, len(shares)))
    blocks = [grouped(generator, 400, s, 0.74) for _ in range(200)]
    A = np.hstack([np.sqrt(shares) * factor + np.sqrt(1 - shares) * own, *blocks])
    pivots = len(shares) + s * np.arange(200)
    pivots[::8] = len(shares) - 1 - np.arange(25)
    monkeypatch.setattr(on_sketch, "ranked_pivots", lambda *_: pivots)
    result = am.solve(A, n_nonzero=s, scale=True, random_state=0)
    planted_variance = np.linalg.eigvalsh(np.corrcoef(A[:, :s].T))[-1]
    assert result.explained_variance[0] >= 0.999 * planted_variance


@pytest.mark.parametrize("seed", range(3))
def test_a_tight_group_beats_broad_ones(seed):
    generator = np.random.default_rng(seed)
    parts = [grouped(generator, 200, *group) for group in [(32, 0.8), *[(400, 0.6)] * 5, (4000, 0)]]
    result = am.solve(np.hstack(parts), n_nonzero=32, scale=True, random_state=seed)
    assert result.components.indices.tolist() == list(range(32))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("s", "correlation", "rivals"),
    [
        (32, 0.8, [(400, 0.6)] * 5),
        (32, 0.55, [(400, 0.35)] * 5),
        (16, 0.85, [(12, 0.999)] * 330),  # more tight groups than there are pivots
        (32, 0.78, [(100, 0.68)] * 40),
        (100, 0.85, [(72, 0.97)] * 10),
    ],
)
def test_the_best_group_beats_broader_and_tighter_ones(seed, s, correlation, rivals):
    generator = np.random.default_rng(seed)
    groups = [(s, correlation), *rivals, (4100 - sum(size for size, _ in rivals), 0)]
    A = np.hstack([grouped(generator, 300, *group) for group in groups])
    best = np.linalg.eigvalsh(np.corrcoef(A[:, :s].T))[-1]
    result = am.solve(generator.permutation(A, axis=1), n_nonzero=s, scale=True, random_state=seed)
    assert result.explained_variance[0] >= best * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_large_columns_are_completed_by_small_ones(seed):
    generator = np.random.default_rng(seed)
    best = grouped(generator, 500, 8, 0.99) * np.sqrt([19] * 3 + [9] * 5)
    loose = [grouped(generator, 500, 16, 0.5) * generator.uniform(3.5, 4.4, 16) for _ in range(16)]
    A = np.hstack([best, *loose, grouped(generator, 500, 1700, 0)])
    found = am.solve(A, n_nonzero=8, random_state=seed).explained_variance[0]
    assert found >= np.linalg.eigvalsh(np.cov(best.T))[-1] * (1 - 1e-9)


@pytest.mark.parametrize("case", [0, 1, 2, 4, 6])
def test_a_group_in_a_crowd_of_close_rivals(case):
    s, correlation, count, *rival = tight.CASES[case]
    for seed in range(3):
        A, group = tight.shuffled_groups([(s, correlation), *[rival] * count], seed)
        found = am.solve(A, n_nonzero=s, random_state=seed).objective[0]
        assert found >= np.linalg.norm(A[:, group], 2) * (1 - 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_crowd_gets_complete_lists_and_not_all_pairs(seed, monkeypatch):
    compared, pairs = index.compared, []

    def counted_pairs(signatures, columns, card, part):
        pairs.append((part.last - part.first) * min(2 * part.reach, len(columns)))
        return compared(signatures, columns, card, part)

    monkeypatch.setattr(index, "compared", counted_pairs)
    monkeypatch.setattr(tight, "SHAPE", (300, 20_000))
    A, group = tight.shuffled_groups([(16, 0.8), *[(16, 0.72)] * 150], seed)
    found = am.solve(A, n_nonzero=16, random_state=seed).objective[0]
    assert found >= np.linalg.norm(A[:, group], 2) * (1 - 1e-4)
    assert 2 * 512 < sum(pairs) / 20_000 < 20_000 / 4  # more than the two rounds that all get


@pytest.mark.parametrize("seed", range(3))
def test_a_loose_group_is_not_ranked_behind_tight_pairs(seed, monkeypatch):
    """After a plain first step a pair shows all of its variance, 2, and the group 1.7 of 2.35."""
    monkeypatch.setattr("am24_dask.search.proposals.Proposals.broad", lambda _: [])
    monkeypatch.setattr("am24_dask.search.proposals.Proposals.crosses", lambda *_: [])
    monkeypatch.setattr("am24_dask.search.race._QUIET_WAVES", 1)
    blocks = [np.full((10, 10), 0.15), *[np.full((2, 2), 0.99)] * 300]
    C, order = block_diag(*blocks), np.random.default_rng(seed).permutation(610)
    np.fill_diagonal(C, 1)
    result = am.solve(C[np.ix_(order, order)], n_nonzero=10, covariance=True, random_state=seed)
    assert result.explained_variance[0] == pytest.approx(1 + 9 * 0.15)


def test_later_races_reuse_first_steps_and_find_the_same(monkeypatch):
    A, n_stepped = planted(1000, 3000, (1000, 3000), strengths=TEN)[0].compute(), []
    keep = FirstSteps.keep

    def counted_keep(steps, starts, left):
        n_stepped.append(len(starts))
        keep(steps, starts, left)

    monkeypatch.setattr(FirstSteps, "keep", counted_keep)
    reusing = am.solve(A, n_components=6, **STANDARDISED)
    with_reuse = sum(n_stepped)
    monkeypatch.setattr("am24_dask.search.first_steps._UNCHANGED", -1)
    afresh = am.solve(A, n_components=6, **STANDARDISED)
    assert with_reuse < (sum(n_stepped) - with_reuse) / 2
    assert reusing.explained_variance == pytest.approx(afresh.explained_variance, rel=1e-9)


@pytest.mark.parametrize(("deflation", "size"), [("schur", 100), ("disjoint", 1000)])
def test_steps_towards_much_larger_columns_are_not_reused_once_those_are_gone(deflation, size):
    for seed in range(8):
        generator = np.random.default_rng(seed)
        best, large = grouped(generator, 600, 5, 0.5), grouped(generator, 600, 1, 0) * size
        rivals = [grouped(generator, 600, 5, 0.35) for _ in range(39)]
        A = np.hstack([best, *[large] * 5, *rivals, grouped(generator, 600, 2300, 0)])
        options = {"n_components": 2, "deflation": deflation, "random_state": seed}
        found = am.solve(generator.permutation(A, axis=1), n_nonzero=5, **options)
        assert found.explained_variance[1] >= 0.98 * np.linalg.eigvalsh(np.cov(best.T))[-1]


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_among_countless_fixed_points_the_race_matches_one_on_exact_covariances(seed):
    A = np.random.default_rng(seed).standard_normal((600, 9000))
    A[:, :30] *= 1.25
    result = am.solve(A, n_nonzero=20, random_state=0)
    assert result.explained_variance[0] >= 0.9999 * best_variance(Covariances(A, False), 20)


@pytest.mark.parametrize("seed", [0, 1])
def test_without_ascent_noise_gives_two_fixed_points_that_are_alike(seed):
    A = np.random.default_rng(4).standard_normal((200, 1500))
    result = am.solve(A, 7, n_nonzero=10, n_components=2, random_state=seed)
    assert result.converged.all()
    assert result.explained_variance.min() >= 0.95 * result.explained_variance.max()


def test_a_group_that_only_a_later_race_finds_still_comes_first(monkeypatch):
    lazy, supports = planted(200, 600, (200, 600), strengths=TEN[:3])
    A, race, raced = lazy.compute(), on_sketch._race, []
    expected = am.solve(A, n_components=3, **STANDARDISED)

    def blind_at_first(*given):
        found, reserve = race(*given)
        if not raced:
            best = expected.components[[0]].indices
            found.ends = [end for end in found.ends if not np.isin(end.columns, best).any()]
        raced.append(found.target)
        return found, reserve

    monkeypatch.setattr(on_sketch, "_race", blind_at_first)
    result = am.solve(A, n_components=3, **STANDARDISED)
    assert raced[:3] == [0, 1, 0]
    assert recovered(result, supports) == 3
    np.testing.assert_allclose(result.objective, expected.objective)


@pytest.mark.filterwarnings("ignore")
def test_projection_that_leaves_nothing_of_the_sampled_columns():
    A = np.random.default_rng(0).normal(size=(40, 1024))
    A[:, ::2] = np.r_[8, -8, np.zeros(38)][:, None]
    result = am.solve(A, n_nonzero=[512, 3], deflation="projection", random_state=0)
    assert result.objective[0] == pytest.approx(np.sqrt(512 * 128))
    assert result.detection_limit[1] == 1


def test_the_best_block_is_a_start_though_no_ranking_of_pivots_has_it(monkeypatch):
    monkeypatch.setattr("am24_dask.matrix.sketch._ENTRIES", 2**20)
    monkeypatch.setattr("am24_dask.matrix.sketch._ALL_ROWS", 0)
    generator, ranked_pivots = np.random.default_rng(0), on_sketch.ranked_pivots
    monkeypatch.setattr(on_sketch, "ranked_pivots", lambda *given: ranked_pivots(*given)[300:])
    A = np.hstack([grouped(generator, 400, 10, 0.85 if k == 700 else 0.6) for k in range(2000)])
    result = am.solve(A, n_nonzero=10, scale=True, random_state=0)
    assert set(result.components.indices // 10) == {700}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("size", "fills"),
    [(1e100, [0]), (1, [9.96921e36]), (1, [1e20, -1e20]), (1, np.arange(1, 81) * 1e15)],
)
def test_huge_entries_and_those_in_rows_of_weight_0_change_nothing(size, fills, either_sketch):
    generator, weights = np.random.default_rng(0), np.arange(400) % 5 > 0
    A = generator.normal(size=(400, 6000))
    A[:, 3000:3012] = grouped(generator, 400, 12, 0.6)
    A[~weights] = np.resize(fills, 80)[:, None]
    result = am.solve(A * size, n_nonzero=12, sample_weight=weights, random_state=0)
    block = A[weights, 3000:3012]
    expected = np.linalg.eigvalsh(np.cov(block.T))[-1]
    assert result.explained_variance[0] / size**2 == pytest.approx(expected, rel=1e-9)
