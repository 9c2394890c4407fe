"""A sweep is spared only where it could have changed nothing."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.core.selection import Pick
from am24_dask.first_read.packed_copy import PackedCopy
from am24_dask.matrix.tiled import TiledMatrix
from am24_dask.search import screening
from tests import oracles
from tests.oracles import correlated, loadings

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


@pytest.mark.parametrize("unit", [None, 0.25])
@pytest.mark.parametrize("seed", range(3))
def test_the_last_sweep_of_a_tall_copy_bounds_the_products_of_loadings_near_by(
    seed, unit, streamed, as_if_large, monkeypatch
):
    generator = np.random.default_rng(seed)
    A = generator.normal(size=(2400, 1100))
    A[:, :15] += (generator.normal(size=(2400, 3)) * [4, 3, 2]).repeat(5, axis=1)
    A = np.round(A / unit) if unit else A  # whose copy is exact
    B, widened, explore, sweeps, checks = (
        oracles.prepared(A),
        PackedCopy.widened,
        TiledMatrix.explore,
        [],
        [],
    )

    def checked(copy, probe, slack):
        for size in (1e-3, 0):
            moved = probe.x.value * (1 + size * generator.uniform(-1, 1, probe.x.value.shape))
            x = replace(probe.x, value=moved)
            found = widened(copy, replace(probe, x=x, pick=Pick(1100)), slack)
            products = x.to_matrix(1100) @ B.T @ B
            checks.append((np.abs(products) <= np.abs(found.best.value)).all())
        return widened(copy, probe, slack)

    def counted(matrix, *given):
        sweeps.extend([1] * (matrix.last_sweep is not None))
        return explore(matrix, *given)

    monkeypatch.setattr(PackedCopy, "widened", checked)
    monkeypatch.setattr(TiledMatrix, "explore", counted)
    result = am.solve(da.from_array(A, (600, 1100)), n_nonzero=5, n_components=3, random_state=seed)
    assert result.components.indices.tolist() == list(range(15))
    assert checks
    assert all(checks)
    assert len(sweeps) == 1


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
