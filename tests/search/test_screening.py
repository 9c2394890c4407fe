"""A sweep is spared only where it could have changed nothing."""

import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.matrix.tiled import TiledMatrix
from am24_dask.search import largest, screening
from tests import oracles
from tests.oracles import assert_same, correlated, loadings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", range(8))
def test_no_column_above_the_bar_is_left_out(seed, streamed, as_if_large, monkeypatch):
    generator, forecast, spared = np.random.default_rng(seed), screening.Screen._forecast, []
    A = correlated(80, 1500, seed) * np.exp(0.3 * generator.normal(size=1500))
    B, is_nonnegative = oracles.prepared(A), seed % 4 > 1

    def checked(screen, y, probe, row, slack):
        found = forecast(screen, y, probe, row, slack)
        if found and found.is_complete and slack:
            v, (columns, bounds) = y @ B if is_nonnegative else abs(y @ B), found.best.vector(0)
            assert (v[columns] <= bounds).all()
            assert np.delete(v, columns).max() <= probe.bars[row]
            spared.append(row)
        return found

    monkeypatch.setattr(screening.Screen, "_forecast", checked)
    options = {"n_nonzero": 6, "n_components": 3, "nonnegative": is_nonnegative}
    am.solve(da.from_array(A, (80, 500)), 1 + seed % 2, random_state=seed, **options)
    assert spared


def test_groups_that_stand_out_take_one_sweep(streamed, as_if_large, monkeypatch):
    generator, explore, sweeps = np.random.default_rng(0), TiledMatrix.explore, []
    A = generator.normal(size=(300, 2000))
    A[:, :15] += (generator.normal(size=(300, 3)) * [4, 3, 2]).repeat(5, axis=1)
    monkeypatch.setattr(TiledMatrix, "explore", lambda *a: (sweeps.append(1), explore(*a))[1])
    options = {"n_nonzero": 5, "n_components": 3, "scale": True, "random_state": 0}
    result = am.solve(da.from_array(A, (300, 500)), **options)
    assert result.components.indices.tolist() == list(range(15))
    assert len(sweeps) == 1
    B = oracles.prepared(A) / A.std(axis=0, ddof=1)
    q = np.linalg.qr(B @ loadings(result).T)[0]
    expected = ((q.T @ B) ** 2).sum(axis=1) / (B**2).sum()
    np.testing.assert_allclose(result.reconstructed_variance_ratio, expected, rtol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_largest_columns_give_what_all_columns_give(seed, monkeypatch):
    A = correlated(60, 2000, seed) * np.exp(np.random.default_rng(seed).normal(size=2000))
    options, suffice, verdicts = {"n_nonzero": 3, "n_components": 3}, largest.Largest.suffice, []
    monkeypatch.setattr(
        largest.Largest, "suffice", lambda *a: (verdicts.append(suffice(*a)), verdicts[-1])[1]
    )
    result = am.solve(A, random_state=0, **options)
    assert verdicts[0]
    monkeypatch.setattr(largest, "_FEW", 0)
    assert_same(result, am.solve(A, random_state=0, **options))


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
def test_a_tight_group_beats_broad_ones(seed):
    generator = np.random.default_rng(seed)
    parts = [grouped(generator, 200, *group) for group in [(32, 0.8), *[(400, 0.6)] * 5, (4000, 0)]]
    result = am.solve(np.hstack(parts), n_nonzero=32, scale=True, random_state=seed)
    assert result.components.indices.tolist() == list(range(32))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("s", "correlation", "rivals"),
    [
        (32, 0.8, [(400, 0.6)] * 5),  # found by pivots
        (32, 0.55, [(400, 0.35)] * 5),  # by all pairs
        (16, 0.85, [(12, 0.999)] * 330),  # more tight groups than there are pivots
        (32, 0.78, [(100, 0.68)] * 40),  # whose lists are whole, while the best lacks members
        (100, 0.85, [(72, 0.97)] * 10),  # whose first 64 neighbours are nearer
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
