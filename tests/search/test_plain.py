import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from tests import oracles
from tests.oracles import EIGHT, assert_same, correlated, loadings

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")
CHUNKS = {"wide": (40, 9), "tall": (7, 60), "grid": (13, 17)}


@pytest.mark.parametrize("layout", CHUNKS)
@pytest.mark.parametrize("number", EIGHT)
def test_iterates_are_the_papers_and_never_fall(number, layout, small_tiles):
    A = correlated(40, 60)
    B, x = oracles.prepared(A), np.random.default_rng(1).normal(size=60)
    limit, start, values = oracles.sparsity(B, number), x, []
    for k in range(1, 5):
        x = oracles.step(B, x, number, *((4,) if number <= 4 else (None, limit["gamma"])))
        options = {"method": "plain", "init": start, "max_iter": k, "tol": 0}
        result = am.solve(da.from_array(A, CHUNKS[layout]), number, **limit, **options)
        np.testing.assert_allclose(
            loadings(result)[0], x * np.sign(x[np.abs(x).argmax()]), atol=1e-7
        )
        values.append(result.objective[0])
        assert values[-1] == pytest.approx(oracles.objective(B, x, number, limit.get("gamma")))
    assert (np.diff(values) >= -1e-9 * values[0]).all()


@pytest.mark.parametrize("number", EIGHT)
def test_strategy_batch_and_chunks_do_not_change_where_a_start_ends(number, small_tiles):
    A = correlated(40, 60)
    options = {"n_nonzero": 4, "method": "plain", "n_starts": 7, "random_state": 3, "max_iter": 15}
    expected = am.solve(A, number, strategy="sfa", **options)
    runs = [("nai", None, "tall"), ("bat", 3, "wide"), ("otf", 3, "grid"), ("otf", 2, "tall")]
    for strategy, size, layout in runs:
        array = da.from_array(A, CHUNKS[layout])
        result = am.solve(array, number, strategy=strategy, batch_size=size, **options)
        np.testing.assert_allclose(result.starts.astype(float), expected.starts.astype(float))
        assert_same(result, expected)


def test_on_the_fly_refills_slots_and_so_sweeps_less():
    A, options = (
        correlated(300, 40, factors=8),
        {"method": "plain", "n_starts": 48, "batch_size": 8},
    )
    otf, bat = (am.solve(A, strategy=s, random_state=0, **options) for s in ("otf", "bat"))
    iterations = otf.starts["iterations"]
    assert otf.passes < 0.85 * bat.passes
    assert otf.passes <= 2 + 48 / 8 + iterations.sum() / 8 + iterations.max()


def test_an_l1_constraint_with_a_support_far_beyond_s(small_tiles):
    A = np.random.default_rng(0).normal(size=(30, 400)) * np.r_[90, np.ones(399)]
    result = am.solve(A, 3, n_nonzero=4, method="plain", n_starts=2, random_state=0, tol=1e-12)
    x = loadings(result)[0]
    assert np.count_nonzero(x) > 100
    np.testing.assert_allclose(oracles.step(oracles.prepared(A), x, 3, 4), x, atol=1e-5)


@pytest.mark.parametrize("method", ["plain", "auto"])
@pytest.mark.parametrize("shape", [(50, 12), (12, 70)])
def test_without_sparsity_it_is_the_leading_singular_vector(method, shape):
    A = correlated(*shape)
    _, singular, right = np.linalg.svd(oracles.prepared(A))
    result = am.solve(A, n_nonzero=shape[1], method=method, tol=1e-14, random_state=0)
    assert result.objective[0] == pytest.approx(singular[0], rel=1e-12)
    assert abs(loadings(result)[0] @ right[0]) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("method", ["plain", "auto"])
@pytest.mark.parametrize(("s", "optimum"), [(5, 3.43978), (10, 4.59429)])
def test_wine_reaches_the_proved_optima(method, s, optimum):
    from sklearn.datasets import load_wine

    result = am.solve(load_wine().data, n_nonzero=s, scale=True, method=method, random_state=0)
    assert result.explained_variance[0] == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("method", ["plain", "auto"])
@pytest.mark.parametrize("number", [5, 6, 7, 8])
def test_gamma_at_the_edge(number, method, small_tiles):
    A = correlated(90, 20)
    edge = oracles.gamma_for(oracles.prepared(A), number, share=1)
    with pytest.raises(ValueError, match="must be below") as refusal:
        am.solve(A, number, gamma=edge * 1.0001, method=method)
    assert float(str(refusal.value).split("below ")[1].split(",")[0]) == pytest.approx(edge)
    result = am.solve(A, number, gamma=edge * 0.9999, method=method, n_starts=3, random_state=0)
    assert result.components.nnz == 1
    assert result.objective[0] == result.starts["objective"].max() > 0
